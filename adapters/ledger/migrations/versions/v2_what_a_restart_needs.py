"""Dated settings, counters, engine switches, the running interval, and each reading's coverage."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"

INSTANT = sa.DateTime(timezone=True)


def create_log(name: str, **columns: Any) -> None:  # noqa: ANN401
    op.create_table(
        name,
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), nullable=False, index=True),
        *(sa.Column(column, kind, nullable=False) for column, kind in columns.items()),
    )


def upgrade() -> None:
    create_log("settings_changes", since=INSTANT, settings=sa.Text)
    create_log(
        "counts", time=INSTANT, import_kwh=sa.Double, export_kwh=sa.Double, continues=sa.Boolean
    )
    create_log("switches", time=INSTANT, asset=sa.Text, on=sa.Boolean)
    create_log("meter_states", time=INSTANT, content=sa.Text)
    op.add_column("readings", sa.Column("coverage", sa.Double, nullable=False, server_default="1"))

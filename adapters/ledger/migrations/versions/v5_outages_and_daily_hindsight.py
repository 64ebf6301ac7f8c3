"""A run keeps its announced outages, and its hindsight by day."""

import sqlalchemy as sa
from alembic import op

revision = "5"
down_revision = "4"


def upgrade() -> None:
    op.add_column("runs", sa.Column("daily_hindsight_eur", sa.JSON))
    op.create_table(
        "outage_lists",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), nullable=False, index=True),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("outages", sa.JSON, nullable=False),
    )

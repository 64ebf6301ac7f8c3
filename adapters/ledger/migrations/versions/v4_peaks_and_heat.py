"""A run keeps earlier peaks, its heat, announced outages, and its hindsight by day."""

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"


def upgrade() -> None:
    op.add_column("settlements", sa.Column("earlier_peaks_kw", sa.JSON))
    op.add_column("readings", sa.Column("heat_kw", sa.Double))
    op.add_column("runs", sa.Column("daily_hindsight_eur", sa.JSON))
    op.create_table(
        "outage_lists",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), nullable=False, index=True),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("outages", sa.JSON, nullable=False),
    )

"""A run keeps the peaks that were set before it, its readings of heat, and announced outages."""

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"


def upgrade() -> None:
    op.add_column("settlements", sa.Column("earlier_peaks_kw", sa.JSON))
    op.add_column("readings", sa.Column("heat_kw", sa.Double))
    op.create_table(
        "outage_lists",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), nullable=False, index=True),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("outages", sa.JSON, nullable=False),
    )

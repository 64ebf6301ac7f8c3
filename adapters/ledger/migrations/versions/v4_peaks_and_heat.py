"""A run keeps the peaks that were set before it, and readings keep their heat."""

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"


def upgrade() -> None:
    op.add_column("settlements", sa.Column("earlier_peaks_kw", sa.JSON))
    op.add_column("readings", sa.Column("heat_kw", sa.Double))

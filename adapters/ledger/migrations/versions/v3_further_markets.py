"""Orders and trades name their market, and further lines of cost are kept by key."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    for table in ("bids", "trades"):
        op.add_column(table, sa.Column("market", sa.Text, nullable=False, server_default="da"))
    op.add_column(
        "trades", sa.Column("at_index", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.add_column("bid_curves", sa.Column("minutes", sa.Integer))
    op.add_column("bid_curves", sa.Column("reason", sa.Text, nullable=False, server_default=""))
    op.add_column("readings", sa.Column("activated_kw", sa.Double))
    op.add_column("intentions", sa.Column("planned_imbalance_kw", sa.Double))
    op.add_column(
        "settlements", sa.Column("activated_kw", sa.Double, nullable=False, server_default="0")
    )
    for table, columns in {
        "settlements": ("lines", "volumes_kw", "prices"),
        "expected_intervals": ("lines",),
        "expected_days": ("model_lines",),
        "days": ("realized_lines", "expected_lines"),
    }.items():
        for column in columns:
            op.add_column(table, sa.Column(column, sa.JSON))

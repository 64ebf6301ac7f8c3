"""A run can belong to a pool's, and a pool's shards share out its members."""

import sqlalchemy as sa
from alembic import op

revision = "7"
down_revision = "6"


def _text(name: str, **options: bool) -> sa.Column[str]:
    return sa.Column(name, sa.Text, nullable=False, **options)  # type: ignore[arg-type]


def upgrade() -> None:
    instant = sa.DateTime(timezone=True)
    op.add_column("runs", sa.Column("pool_id", sa.Integer))
    op.add_column("runs", sa.Column("daily_idle_eur", sa.JSON))
    op.create_index("ix_runs_pool_id", "runs", ["pool_id"])
    op.create_table(
        "corrections",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("start", instant, primary_key=True),
        sa.Column("power_kw", sa.Double, nullable=False),
        sa.Column("price_eur_mwh", sa.Double, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "pooled_orders",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), nullable=False, index=True),
        _text("market"),
        sa.Column("start", instant, nullable=False),
        _text("content"),
    )
    op.create_table(
        "shards",
        _text("id", primary_key=True),
        _text("pool"),
        _text("address"),
        sa.Column("beats", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "leases", _text("site", primary_key=True), _text("pool"), _text("shard", index=True)
    )
    op.create_table(
        "posts",
        _text("shard", primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True),
        sa.Column("is_down", sa.Boolean, primary_key=True),
        _text("content"),
    )

"""An offer of reserve keeps its price for energy, and a battery what calls moved to and fro."""

import json

import sqlalchemy as sa
from alembic import op

revision = "6"
down_revision = "5"


def upgrade() -> None:
    op.add_column("bid_curves", sa.Column("energy_price_eur_mwh", sa.Double))
    op.add_column("readings", sa.Column("cycled_kw", sa.Double))
    for name in ("runs", "settings_changes"):
        _state_afrr_hours(sa.table(name, sa.column("id"), sa.column("settings", sa.Text)))


def _state_afrr_hours(table: sa.TableClause) -> None:
    """These runs held one hour by default, which their reports must go on knowing."""
    connection = op.get_bind()
    for row in connection.execute(table.select()).all():
        settings = json.loads(row.settings)
        afrr = settings.get("market", {}).get("reserves", {}).get("afrr")
        if afrr is not None and afrr.get("energy_hours") is None:
            afrr["energy_hours"] = 1.0
            text = json.dumps(settings, separators=(",", ":"), ensure_ascii=False)
            connection.execute(table.update().where(table.c.id == row.id).values(settings=text))

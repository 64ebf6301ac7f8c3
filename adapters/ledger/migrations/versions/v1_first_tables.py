"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None

INSTANT = sa.DateTime(timezone=True)
ITEMS = "day_ahead_eur imbalance_eur fuel_eur starts_eur wear_eur"
ITEMS += " tariff_eur demand_eur customer_eur shortfall_eur"
TOTALS = f"{ITEMS} total_eur"

Columns = list[sa.Column[Any]]


def columns(kind: Any, names: str, *, key: bool = False, optional: bool = False) -> Columns:  # noqa: ANN401
    return [sa.Column(name, kind, primary_key=key, nullable=optional) for name in names.split()]


def create(name: str, *groups: Columns, per_run: bool = True) -> None:
    run = sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True)
    flat = [run] * per_run + [column for group in groups for column in group]
    op.create_table(name, *flat, sqlite_with_rowid=not per_run)


def log_key() -> Columns:
    run = sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), nullable=False, index=True)
    return [*columns(sa.Integer, "id", key=True), run]


def upgrade() -> None:
    create(
        "runs",
        columns(sa.Integer, "id", key=True),
        columns(sa.Text, "site mode strategy settings replayed"),
        columns(sa.Boolean, "synthetic reportable"),
        columns(sa.Date, "first_day"),
        columns(sa.Integer, "batches"),
        columns(sa.Double, "idle_cost_eur hindsight_cost_eur", optional=True),
        per_run=False,
    )
    create(
        "bids",
        columns(sa.Text, "id", key=True),
        columns(sa.Date, "day"),
        columns(INSTANT, "made_at"),
        columns(sa.Text, "method"),
        columns(sa.Integer, "product_minutes"),
    )
    create(
        "bid_curves",
        columns(sa.Text, "bid_id", key=True),
        columns(INSTANT, "start", key=True),
        columns(sa.JSON, "prices_eur_mwh volumes_kw"),
    )
    create(
        "bid_statuses",
        columns(sa.Text, "bid_id status", key=True),
        columns(INSTANT, "time"),
        columns(sa.Text, "reason"),
    )
    create(
        "expected_days",
        columns(sa.Date, "day", key=True),
        columns(sa.Double, "low_eur high_eur model_cost_eur model_deviation_eur"),
    )
    create(
        "expected_intervals",
        columns(INSTANT, "start", key=True),
        columns(sa.Date, "day"),
        columns(sa.Double, ITEMS),
    )
    create(
        "forecasts",
        columns(sa.Date, "day", key=True),
        columns(sa.Text, "name", key=True),
        columns(sa.JSON, "mean low high"),
    )
    create(
        "intentions",
        columns(INSTANT, "made_at", key=True),
        columns(sa.Text, "method"),
        columns(sa.Double, "grid_kw"),
        columns(sa.JSON, "stored_eur_mwh"),
    )
    create(
        "trades",
        columns(sa.Text, "bid_id id", key=True),
        columns(INSTANT, "start confirmed_at"),
        columns(sa.Integer, "minutes"),
        columns(sa.Double, "volume_kw price_eur_mwh"),
    )
    create(
        "setpoints",
        columns(INSTANT, "issued_at", key=True),
        columns(sa.Text, "asset", key=True),
        columns(INSTANT, "valid_until"),
        columns(sa.Double, "power_kw"),
        columns(sa.Boolean, "on", optional=True),
        columns(sa.Text, "reason"),
    )
    create(
        "readings",
        columns(INSTANT, "start", key=True),
        columns(sa.Text, "asset", key=True),
        columns(sa.Double, "power_kw running_share"),
        columns(sa.Double, "soc available_kw commanded_kw", optional=True),
        columns(sa.Boolean, "on", optional=True),
        columns(sa.Integer, "starts"),
    )
    create(
        "settlements",
        columns(INSTANT, "start", key=True),
        columns(sa.Integer, "revision", key=True),
        columns(sa.Text, "missing"),
        columns(sa.Date, "day"),
        columns(sa.Double, "da_price_eur_mwh imbalance_price_eur_mwh position_kw imbalance_kw"),
        columns(sa.Double, f"gas_price_eur_mwh {TOTALS}"),
    )
    create(
        "days",
        columns(sa.Date, "day", key=True),
        columns(sa.Integer, "revision", key=True),
        columns(sa.Integer, "intervals provisional_intervals"),
        columns(sa.Double, " ".join(f"realized_{item}" for item in TOTALS.split())),
        columns(sa.Double, " ".join(f"expected_{item}" for item in TOTALS.split())),
    )
    create(
        "events",
        log_key(),
        columns(INSTANT, "time"),
        columns(sa.Text, "kind message key"),
        per_run=False,
    )
    create(
        "arrivals",
        log_key(),
        columns(sa.Text, "series source"),
        columns(INSTANT, "start known_at"),
        columns(sa.JSON, "values"),
        columns(sa.Integer, "member"),
        per_run=False,
    )
    create(
        "overrides",
        log_key(),
        columns(INSTANT, "time until"),
        columns(sa.Text, "asset"),
        columns(sa.Double, "power_kw"),
        per_run=False,
    )

"""The ledger's tables. A change here needs a migration under `migrations/versions`."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from trader.accounting.costs import COMMON_KEYS, Forecast

VERSION_TABLE = "ledger_version"
SETTLED_BY_KEY = ("volumes_kw", "prices", "earlier_peaks_kw")
metadata = sa.MetaData()


class Instant(sa.TypeDecorator[datetime]):
    """A UTC time, also on SQLite, which keeps no zone."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


def _numbers(*names: str) -> list[sa.Column[float]]:
    return [sa.Column(name, sa.Double, nullable=False) for name in names]


def _by_key(*names: str) -> list[sa.Column[object]]:
    """JSON objects of numbers, which are NULL while they are empty."""
    return [sa.Column(name, sa.JSON(none_as_null=True)) for name in names]


def _costs(prefix: str = "") -> list[sa.Column[Any]]:
    """A column for each common line. Any other is kept by its key, and so needs no migration."""
    return [*_numbers(*(prefix + key for key in COMMON_KEYS)), *_by_key(f"{prefix}lines")]


def _market() -> sa.Column[str]:
    return sa.Column("market", sa.Text, nullable=False, server_default="da")


def _table(name: str, *columns: sa.schema.SchemaItem) -> sa.Table:
    run = sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True)
    return sa.Table(name, metadata, run, *columns, sqlite_with_rowid=False)


runs = sa.Table(
    "runs",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("site", sa.Text, nullable=False),
    sa.Column("mode", sa.Text, nullable=False),
    sa.Column("strategy", sa.Text, nullable=False),
    sa.Column("synthetic", sa.Boolean, nullable=False),
    # Those that it began with. Later ones are in `settings_changes`.
    sa.Column("settings", sa.Text, nullable=False),
    # A backtest counts only once it has ended, so one that was killed hides no earlier result.
    sa.Column("reportable", sa.Boolean, nullable=False),
    sa.Column("first_day", sa.Date, nullable=False),
    # A digest of a replay's days and data. Only the same replay is resumed.
    sa.Column("replayed", sa.Text, nullable=False),
    # Counts the batches written, which tells whether one whose answer was lost did arrive.
    sa.Column("batches", sa.Integer, nullable=False),
    sa.Column("idle_cost_eur", sa.Double),
    sa.Column("hindsight_cost_eur", sa.Double),
    sa.Column("daily_hindsight_eur", sa.JSON(none_as_null=True)),
    sa.Column("pool_id", sa.Integer, index=True),  # of a member: its pool's run
    sa.Column("daily_idle_eur", sa.JSON(none_as_null=True)),  # of a pool's backtest
)

bids = _table(
    "bids",
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("day", sa.Date, nullable=False),
    sa.Column("made_at", Instant, nullable=False),
    sa.Column("method", sa.Text, nullable=False),
    sa.Column("product_minutes", sa.Integer, nullable=False),
    _market(),
)

bid_curves = _table(
    "bid_curves",
    sa.Column("bid_id", sa.Text, primary_key=True),
    sa.Column("start", Instant, primary_key=True),
    sa.Column("prices_eur_mwh", sa.JSON, nullable=False),
    sa.Column("volumes_kw", sa.JSON, nullable=False),
    sa.Column("minutes", sa.Integer),
    sa.Column("reason", sa.Text, nullable=False, server_default=""),
    sa.Column("energy_price_eur_mwh", sa.Double),
)

bid_statuses = _table(
    "bid_statuses",
    sa.Column("bid_id", sa.Text, primary_key=True),
    sa.Column("status", sa.Text, primary_key=True),
    sa.Column("time", Instant, nullable=False),
    sa.Column("reason", sa.Text, nullable=False),
)

expected_days = _table(
    "expected_days",
    sa.Column("day", sa.Date, primary_key=True),
    *_numbers("low_eur", "high_eur", "model_cost_eur", "model_deviation_eur"),
    *_by_key("model_lines"),
)

expected_intervals = _table(
    "expected_intervals",
    sa.Column("start", Instant, primary_key=True),
    sa.Column("day", sa.Date, nullable=False),
    *_costs(),
)

forecasts = _table(
    "forecasts",
    sa.Column("day", sa.Date, primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    *(sa.Column(name, sa.JSON, nullable=False) for name in Forecast._fields),
)

trades = _table(
    "trades",
    sa.Column("bid_id", sa.Text, primary_key=True),
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("start", Instant, nullable=False),
    sa.Column("minutes", sa.Integer, nullable=False),
    *_numbers("volume_kw", "price_eur_mwh"),
    sa.Column("confirmed_at", Instant, nullable=False),
    _market(),
    sa.Column("at_index", sa.Boolean, nullable=False, server_default=sa.false()),
)

setpoints = _table(
    "setpoints",
    sa.Column("issued_at", Instant, primary_key=True),
    sa.Column("asset", sa.Text, primary_key=True),
    sa.Column("valid_until", Instant, nullable=False),
    *_numbers("power_kw"),
    sa.Column("on", sa.Boolean),
    sa.Column("reason", sa.Text, nullable=False),
)

readings = _table(
    "readings",
    sa.Column("start", Instant, primary_key=True),
    sa.Column("asset", sa.Text, primary_key=True),
    *_numbers("power_kw"),
    sa.Column("soc", sa.Double),
    sa.Column("on", sa.Boolean),
    sa.Column("available_kw", sa.Double),
    *_numbers("running_share"),
    sa.Column("starts", sa.Integer, nullable=False),
    sa.Column("commanded_kw", sa.Double),
    sa.Column("coverage", sa.Double, nullable=False, server_default="1"),
    sa.Column("activated_kw", sa.Double),
    sa.Column("heat_kw", sa.Double),
    sa.Column("cycled_kw", sa.Double),
)

intentions = _table(
    "intentions",
    sa.Column("made_at", Instant, primary_key=True),
    sa.Column("method", sa.Text, nullable=False),
    *_numbers("grid_kw"),
    sa.Column("stored_eur_mwh", sa.JSON, nullable=False),
    sa.Column("planned_imbalance_kw", sa.Double),  # NULL in the runs of earlier versions
)

settlements = _table(
    "settlements",
    sa.Column("start", Instant, primary_key=True),
    sa.Column("revision", sa.Integer, primary_key=True),
    sa.Column("missing", sa.Text, nullable=False),
    sa.Column("day", sa.Date, nullable=False),
    *_numbers("da_price_eur_mwh", "imbalance_price_eur_mwh", "position_kw", "imbalance_kw"),
    *_numbers("gas_price_eur_mwh", "total_eur"),
    *_costs(),
    sa.Column("activated_kw", sa.Double, nullable=False, server_default="0"),
    *_by_key(*SETTLED_BY_KEY),
)

days = _table(
    "days",
    sa.Column("day", sa.Date, primary_key=True),
    sa.Column("revision", sa.Integer, primary_key=True),
    sa.Column("intervals", sa.Integer, nullable=False),
    sa.Column("provisional_intervals", sa.Integer, nullable=False),
    *_numbers("realized_total_eur", "expected_total_eur"),
    *_costs("realized_"),
    *_costs("expected_"),
)


corrections = _table(
    "corrections",
    sa.Column("start", Instant, primary_key=True),
    *_numbers("power_kw", "price_eur_mwh"),
)


def _log(name: str, *columns: sa.schema.SchemaItem) -> sa.Table:
    """A table whose rows have no key but their order."""
    run = sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), nullable=False, index=True)
    return sa.Table(name, metadata, sa.Column("id", sa.Integer, primary_key=True), run, *columns)


events = _log(
    "events",
    sa.Column("time", Instant, nullable=False),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("kind", "message", "key")),
)

overrides = _log(
    "overrides",
    sa.Column("time", Instant, nullable=False),
    sa.Column("asset", sa.Text, nullable=False),
    *_numbers("power_kw"),
    sa.Column("until", Instant, nullable=False),
)

outage_lists = _log(
    "outage_lists",
    sa.Column("time", Instant, nullable=False),
    sa.Column("outages", sa.JSON, nullable=False),
)

arrivals = _log(
    "arrivals",
    sa.Column("series", sa.Text, nullable=False),
    sa.Column("start", Instant, nullable=False),
    sa.Column("values", sa.JSON, nullable=False),
    sa.Column("known_at", Instant, nullable=False),
    sa.Column("source", sa.Text, nullable=False),
    sa.Column("member", sa.Integer, nullable=False),
)

settings_changes = _log(
    "settings_changes",
    sa.Column("since", Instant, nullable=False),
    sa.Column("settings", sa.Text, nullable=False),
)

counts = _log(
    "counts",
    sa.Column("time", Instant, nullable=False),
    *_numbers("import_kwh", "export_kwh"),
    sa.Column("continues", sa.Boolean, nullable=False),
)

switches = _log(
    "switches",
    sa.Column("time", Instant, nullable=False),
    sa.Column("asset", sa.Text, nullable=False),
    sa.Column("on", sa.Boolean, nullable=False),
)

# Only a run's newest row is kept.
meter_states = _log(
    "meter_states",
    sa.Column("time", Instant, nullable=False),
    sa.Column("content", sa.Text, nullable=False),
)

pooled_orders = _log(
    "pooled_orders",
    sa.Column("market", sa.Text, nullable=False),
    sa.Column("start", Instant, nullable=False),
    sa.Column("content", sa.Text, nullable=False),
)

# The rest is how a pool's shards work together, and no part of any run.
shards = sa.Table(
    "shards",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("pool", sa.Text, nullable=False),
    sa.Column("address", sa.Text, nullable=False),
    sa.Column("beats", sa.BigInteger, nullable=False),  # the lease lasts while this keeps rising
)

leases = sa.Table(
    "leases",
    metadata,
    sa.Column("site", sa.Text, primary_key=True),
    sa.Column("pool", sa.Text, nullable=False),
    sa.Column("shard", sa.Text, nullable=False, index=True),
)

posts = sa.Table(
    "posts",
    metadata,
    sa.Column("shard", sa.Text, primary_key=True),
    sa.Column("number", sa.BigInteger, primary_key=True),
    sa.Column("is_down", sa.Boolean, primary_key=True),
    sa.Column("content", sa.Text, nullable=False),
)

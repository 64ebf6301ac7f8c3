"""The ledger's tables. A change here needs a migration under `migrations/versions`."""

from datetime import UTC, datetime

import sqlalchemy as sa

from trader.accounting.costs import Costs, Forecast

VERSION_TABLE = "ledger_version"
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
)

bids = _table(
    "bids",
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("day", sa.Date, nullable=False),
    sa.Column("made_at", Instant, nullable=False),
    sa.Column("method", sa.Text, nullable=False),
    sa.Column("product_minutes", sa.Integer, nullable=False),
)

bid_curves = _table(
    "bid_curves",
    sa.Column("bid_id", sa.Text, primary_key=True),
    sa.Column("start", Instant, primary_key=True),
    sa.Column("prices_eur_mwh", sa.JSON, nullable=False),
    sa.Column("volumes_kw", sa.JSON, nullable=False),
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
)

expected_intervals = _table(
    "expected_intervals",
    sa.Column("start", Instant, primary_key=True),
    sa.Column("day", sa.Date, nullable=False),
    *_numbers(*Costs._fields),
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
)

intentions = _table(
    "intentions",
    sa.Column("made_at", Instant, primary_key=True),
    sa.Column("method", sa.Text, nullable=False),
    *_numbers("grid_kw"),
    sa.Column("stored_eur_mwh", sa.JSON, nullable=False),
)

settlements = _table(
    "settlements",
    sa.Column("start", Instant, primary_key=True),
    sa.Column("revision", sa.Integer, primary_key=True),
    sa.Column("missing", sa.Text, nullable=False),
    sa.Column("day", sa.Date, nullable=False),
    *_numbers("da_price_eur_mwh", "imbalance_price_eur_mwh", "position_kw", "imbalance_kw"),
    *_numbers("gas_price_eur_mwh", *Costs._fields, "total_eur"),
)

days = _table(
    "days",
    sa.Column("day", sa.Date, primary_key=True),
    sa.Column("revision", sa.Integer, primary_key=True),
    sa.Column("intervals", sa.Integer, nullable=False),
    sa.Column("provisional_intervals", sa.Integer, nullable=False),
    *_numbers(*(f"realized_{item}" for item in (*Costs._fields, "total_eur"))),
    *_numbers(*(f"expected_{item}" for item in (*Costs._fields, "total_eur"))),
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

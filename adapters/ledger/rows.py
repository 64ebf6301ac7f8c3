"""Turns the agent's entries into rows of the ledger's tables."""

import math
from collections.abc import Iterator, Sequence

import sqlalchemy as sa

from adapters.ledger import schema
from trader.accounting.costs import (
    COMMON_KEYS,
    Costs,
    DayResult,
    Expectation,
    Settlement,
)
from trader.accounting.counters import Count
from trader.accounting.entries import (
    Correction,
    Entry,
    Event,
    MeterState,
    OutageList,
    Override,
    PooledOrders,
    SettingsChange,
    Switch,
)
from trader.inputs.market_time import Calendar
from trader.inputs.timeline import Arrival
from trader.markets.bids import Bid, BidStatus, Curve, Trade
from trader.site.readings import Intention, Reading, Setpoint

Row = dict[str, object]
EntryRows = Sequence[tuple[sa.Table, Row]]

_PLAIN = {
    Trade: schema.trades,
    Intention: schema.intentions,
    Override: schema.overrides,
    Event: schema.events,
    BidStatus: schema.bid_statuses,
    Count: schema.counts,
    Switch: schema.switches,
    MeterState: schema.meter_states,
    Correction: schema.corrections,
    PooledOrders: schema.pooled_orders,
}


def rows_of(entry: Entry, calendar: Calendar) -> Iterator[tuple[sa.Table, Row]]:  # noqa: C901
    match entry:
        case Reading():
            for asset, metered in entry.assets.items():
                yield schema.readings, {"start": entry.start, "asset": asset, **metered._asdict()}
        case Settlement():
            keyed = {name: getattr(entry, name) or None for name in schema.SETTLED_BY_KEY}
            yield (
                schema.settlements,
                _fields(entry, "costs") | _costs(entry.costs) | _totals(entry.costs) | keyed,
            )
        case Bid():
            yield schema.bids, _fields(entry, "curves")
            for curve in entry.curves:
                yield schema.bid_curves, {"bid_id": entry.id, **_fields(curve)}
        case Expectation():
            yield from _expected_rows(entry, calendar)
        case DayResult():
            both = _costs(entry.realized, "realized_") | _costs(entry.expected, "expected_")
            both |= _totals(entry.realized, "realized_") | _totals(entry.expected, "expected_")
            yield schema.days, _fields(entry, "realized", "expected") | both
        case Arrival():
            values = tuple(None if math.isnan(value) else value for value in entry.values)
            yield schema.arrivals, _fields(entry) | {"series": entry.series.value, "values": values}
        case Setpoint():
            yield schema.setpoints, _fields(entry, "grid_kw")
        case SettingsChange():
            settings = entry.site.model_dump_json()
            yield schema.settings_changes, {"since": entry.since, "settings": settings}
        case OutageList():
            outages = [outage.model_dump(mode="json") for outage in entry.outages]
            yield schema.outage_lists, {"time": entry.time, "outages": outages}
        case _:
            yield _PLAIN[type(entry)], _fields(entry)


def _expected_rows(entry: Expectation, calendar: Calendar) -> Iterator[tuple[sa.Table, Row]]:
    model_lines = entry.model_lines and entry.model_lines.lines()
    yield (
        schema.expected_days,
        _fields(entry, "intervals", "forecasts", "source") | {"model_lines": model_lines},
    )
    midnight = calendar.start_of(entry.day)
    for index, costs in enumerate(entry.intervals):
        when = {"start": midnight + index * calendar.step, "day": entry.day}
        yield schema.expected_intervals, when | _costs(costs)
    for name, forecast in entry.forecasts.items():
        yield schema.forecasts, {"day": entry.day, "name": str(name), **forecast._asdict()}


def _fields(record: Entry | Curve, *omitted: str) -> Row:
    return {name: getattr(record, name) for name in record.__match_args__ if name not in omitted}


def _costs(costs: Costs, prefix: str = "") -> Row:
    row: Row = {prefix + key: eur for key, eur in zip(COMMON_KEYS, costs, strict=True)}
    row[f"{prefix}lines"] = dict(costs.further) or None
    return row


def _totals(costs: Costs, prefix: str = "") -> Row:
    return {f"{prefix}total_eur": costs.total_eur}

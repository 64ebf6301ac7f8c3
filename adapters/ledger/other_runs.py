"""What carries over when a site changes mode, since each mode has a run of its own."""

from collections.abc import Iterator, Sequence

import numpy as np
import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import Query
from adapters.ledger.writer import RunLabel
from trader.accounting.book import first_remembered_day, remembered_days
from trader.accounting.entries import Event, OutageList, Switch
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Arrival, Series
from trader.markets.bids import CLOSING
from trader.site.names import GRID, LOAD
from trader.site.outages import Outage

_COMMANDING = ("control", "live")
_ON_THE_REAL_PLANT = ("shadow", *_COMMANDING)
_ON_THE_REAL_LOAD = ("trial", *_ON_THE_REAL_PLANT)


def _runs(label: RunLabel, modes: Sequence[str]) -> Query:
    runs = schema.runs.c
    return sa.select(runs.id).where(runs.site == label.site.name, runs.mode.in_(modes))


def refuse_open_position(
    connection: sa.Connection, label: RunLabel, run_id: int | None = None
) -> None:
    """`run_id` is the run to be resumed. A site has another in each pool, and one of its own."""
    others = _runs(label, ["live"]).where(schema.runs.c.id != (run_id or 0))
    if label.mode not in _COMMANDING or not connection.scalar(others):
        return
    commitment = _real_commitment(connection, label, others)
    if commitment and label.mode == "live":
        raise InputError(
            f"{commitment}, made before {label.site.name} joined or left a pool; run it as it was "
            "until then, and let its membership change on a later day"
        )
    if commitment:
        raise InputError(
            f"{commitment}, and paper trading would run the plant against that position; "
            "add --bids real until then (max_buy_kw and max_sell_kw of 0 stop new ones)"
        )


def _real_commitment(connection: sa.Connection, label: RunLabel, live: Query) -> str | None:
    trades, curves, statuses = schema.trades.c, schema.bid_curves.c, schema.bid_statuses.c
    calendar = label.site.calendar
    midnight = calendar.start_of(label.first_day)
    traded = sa.select(sa.func.max(trades.start)).where(
        trades.run_id.in_(live), trades.start >= midnight, trades.volume_kw != 0
    )
    if last := connection.scalar(traded):
        return f"real trades stand for {calendar.day_of(last)}"
    ended = sa.select(statuses.bid_id).where(
        statuses.run_id.in_(live), statuses.status.in_(CLOSING)
    )
    unanswered = schema.bid_curves.select().where(
        curves.run_id.in_(live), curves.start >= midnight, curves.bid_id.not_in(ended)
    )
    starts = [row.start for row in connection.execute(unanswered) if any(row.volumes_kw)]
    return f"a real bid is out for {calendar.day_of(max(starts))}" if starts else None


def _same_plant(run_id: int, label: RunLabel) -> Query | list[int]:
    return _runs(label, _COMMANDING) if label.mode in _COMMANDING else [run_id]


def last_switches(connection: sa.Connection, run_id: int, label: RunLabel) -> Iterator[Switch]:
    """Each engine's, so that its minimum times outlast a restart and a change of mode."""
    switches = schema.switches.c
    newest = sa.select(sa.func.max(switches.id)).where(
        switches.run_id.in_(_same_plant(run_id, label))
    )
    last = schema.switches.select().where(switches.id.in_(newest.group_by(switches.asset)))
    for row in connection.execute(last):
        yield Switch(row.time, row.asset, row.on)


def standing_pause(connection: sa.Connection, run_id: int, label: RunLabel) -> Iterator[Event]:
    """The switch's last use. A real plant's holds in every mode that commands it."""
    events = schema.events.c
    switched = schema.events.select().where(
        events.run_id.in_(_same_plant(run_id, label)), events.kind.in_(["paused", "resumed"])
    )
    for row in connection.execute(switched.order_by(events.id.desc()).limit(1)):
        yield Event(row.time, row.kind, row.message, row.key)


def standing_outages(
    connection: sa.Connection, run_id: int, label: RunLabel
) -> Iterator[OutageList]:
    """Like the pause, a real plant's hold in every mode that commands it."""
    lists = schema.outage_lists.c
    own = schema.outage_lists.select().where(lists.run_id.in_(_same_plant(run_id, label)))
    for row in connection.execute(own.order_by(lists.id.desc()).limit(1)):
        yield OutageList(row.time, tuple(map(Outage.model_validate, row.outages)))


def inherited_entries(connection: sa.Connection, run_id: int, label: RunLabel) -> Iterator[Arrival]:
    """What the real plant's meters showed in its other modes, to learn from."""
    site, readings = label.site, schema.readings.c
    calendar = site.calendar
    start = calendar.start_of(label.first_day - remembered_days(site) * DAY)
    others = schema.readings.select().where(
        readings.run_id.in_(_runs(label, _ON_THE_REAL_LOAD)),
        readings.run_id != run_id,
        readings.start >= start,
    )
    for name, series in site.ambient.items() if label.mode in _ON_THE_REAL_LOAD else ():
        rows = connection.execute(
            others.where(readings.asset == name).order_by(readings.start)
        ).all()
        if rows:
            values = np.full(calendar.count(start, rows[-1].start) + 1, np.nan)
            for row in rows:
                values[calendar.count(start, row.start)] = (
                    row.power_kw if name == LOAD else row.available_kw
                )
            yield Arrival(
                series, start, tuple(values.tolist()), rows[-1].start + calendar.step, "meter"
            )


def inherited_imports(connection: sa.Connection, run_id: int, label: RunLabel) -> Iterator[Arrival]:
    """What the grid meter showed only in the real plant's other modes. It has set the peaks."""
    site, calendar, settled = label.site, label.site.calendar, schema.settlements.c
    if not (site.demand_charges and label.mode in _ON_THE_REAL_PLANT):
        return
    start = calendar.start_of(first_remembered_day(site, label.first_day))
    own = sa.select(schema.readings.c.start).where(
        schema.readings.c.run_id == run_id, schema.readings.c.asset == GRID
    )
    others = schema.settlements.select().where(
        settled.run_id.in_(_runs(label, _ON_THE_REAL_PLANT)),
        settled.run_id != run_id,
        settled.start >= start,
        settled.start.not_in(own),
    )
    grid_kw = {
        calendar.count(start, row.start): row.position_kw + row.imbalance_kw - row.activated_kw
        for row in connection.execute(others.order_by(settled.revision))
        if GRID not in row.missing.split(", ")
    }
    if grid_kw:
        values = tuple(grid_kw.get(number, np.nan) for number in range(max(grid_kw) + 1))
        yield Arrival(Series.GRID, start, values, start + len(values) * calendar.step, "meter")

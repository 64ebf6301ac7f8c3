"""What carries over when a site changes mode, since each mode has a run of its own."""

from collections.abc import Iterator, Sequence

import numpy as np
import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import Query
from adapters.ledger.writer import RunLabel
from trader.assets import LOAD
from trader.book import remembered_days
from trader.entries import Event
from trader.errors import InputError
from trader.market_time import DAY
from trader.timeline import Arrival

_COMMANDING = ("control", "live")
_ON_THE_REAL_PLANT = ("shadow", *_COMMANDING)


def _runs(label: RunLabel, modes: Sequence[str]) -> Query:
    runs = schema.runs.c
    return sa.select(runs.id).where(runs.site == label.site.name, runs.mode.in_(modes))


def refuse_open_position(connection: sa.Connection, label: RunLabel) -> None:
    if label.mode != "control":
        return
    trades = schema.trades.c
    real = sa.select(trades.start).where(
        trades.run_id.in_(_runs(label, ["live"])), trades.volume_kw != 0
    )
    last = connection.scalar(real.order_by(trades.start.desc()).limit(1))
    if last and (day := label.site.calendar.day_of(last)) >= label.first_day:
        raise InputError(
            f"real trades stand for {day}, and paper trading would run the plant against them; "
            "add --bids real until then (max_buy_kw and max_sell_kw of 0 stop new ones)"
        )


def standing_pause(connection: sa.Connection, run_id: int, label: RunLabel) -> Iterator[Event]:
    """The switch's last use. A real plant's holds in every mode that commands it."""
    events = schema.events.c
    runs = _runs(label, _COMMANDING) if label.mode in _COMMANDING else [run_id]
    switched = schema.events.select().where(
        events.run_id.in_(runs), events.kind.in_(["paused", "resumed"])
    )
    for row in connection.execute(switched.order_by(events.id.desc()).limit(1)):
        yield Event(row.time, row.kind, row.message, row.key)


def inherited_entries(connection: sa.Connection, run_id: int, label: RunLabel) -> Iterator[Arrival]:
    """What the real plant's meters showed in its other modes, to learn from."""
    site, readings = label.site, schema.readings.c
    calendar = site.calendar
    start = calendar.start_of(label.first_day - remembered_days(site) * DAY)
    others = schema.readings.select().where(
        readings.run_id.in_(_runs(label, _ON_THE_REAL_PLANT)),
        readings.run_id != run_id,
        readings.start >= start,
    )
    for name, series in site.uncertain.items() if label.mode in _ON_THE_REAL_PLANT else ():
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

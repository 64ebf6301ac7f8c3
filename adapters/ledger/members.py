"""Reads what a pool needs of its members' runs, for all of them at once."""

import json
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import Query, Record
from trader.accounting.costs import OWN_KEYS
from trader.arrays import Floats
from trader.inputs.market_time import Calendar
from trader.inputs.timeline import Series
from trader.pool.posts import Totals

_SIGNS = {Series.LOAD: 1, Series.EV: 1, Series.PV: -1, Series.WIND: -1}
_runs, _settled = schema.runs.c, schema.settlements.c
_GRID_KW = _settled.position_kw + _settled.imbalance_kw - _settled.activated_kw


def member_ids(pool_id: int) -> Query:
    return sa.select(_runs.id).where(_runs.pool_id == pool_id)


def member_runs(connection: sa.Connection, pool_id: int) -> dict[str, int]:
    """Each member's run, in the order of their names."""
    rows = connection.execute(member_ids(pool_id).add_columns(_runs.site))
    return dict(sorted((row.site, row.id) for row in rows))


def _current(pool_id: int, *columns: sa.ColumnElement[Any]) -> Query:
    later = schema.settlements.alias()
    is_corrected = sa.exists().where(
        later.c.run_id == _settled.run_id,
        later.c.start == _settled.start,
        later.c.revision > _settled.revision,
    )
    return sa.select(*columns).where(_settled.run_id.in_(member_ids(pool_id)), ~is_corrected)


def _line_eur(key: str) -> sa.ColumnElement[float]:
    if key in _settled:
        return _settled[key]
    return sa.func.coalesce(_settled.lines[key].as_float(), 0.0)


def member_totals(
    connection: sa.Connection, pool_id: int, calendar: Calendar, day: date
) -> dict[datetime, Totals]:
    start, end = calendar.start_of(day), calendar.end_of(day)
    parts = (
        _settled.position_kw,
        _GRID_KW,
        _settled.activated_kw,
        *map(_line_eur, OWN_KEYS),
    )
    provisional = sa.func.count(sa.func.nullif(_settled.missing, ""))
    query = _current(
        pool_id, _settled.start, sa.func.count(), provisional, *map(sa.func.sum, parts)
    )
    query = query.where(_settled.start >= start, _settled.start < end).group_by(_settled.start)
    return {row[0]: Totals._make([*row[1:6], tuple(row[6:])]) for row in connection.execute(query)}


def corrected_days(connection: sa.Connection, pool_id: int, since: date) -> dict[date, int]:
    """The days that members have closed again, each with how often."""
    days = schema.days.c
    query = sa.select(days.day, sa.func.count()).where(
        days.run_id.in_(member_ids(pool_id)), days.day >= since, days.revision > 0
    )
    return {day: count for day, count in connection.execute(query.group_by(days.day))}  # noqa: C416


def resting_forecasts(connection: sa.Connection, pool_id: int, since: date) -> dict[str, Floats]:
    """Each member's last forecast of its grid power with nothing dispatched."""
    forecasts = schema.forecasts.c
    query = (
        sa.select(_runs.site, forecasts.day, forecasts.name, forecasts.mean)
        .join_from(schema.runs, schema.forecasts)
        .where(_runs.pool_id == pool_id, forecasts.day >= since, forecasts.name.in_(_SIGNS))
    )
    found: dict[str, tuple[date, Floats]] = {}
    for site, day, name, mean in connection.execute(query.order_by(forecasts.day)):
        before_kw = found[site][1] if site in found and found[site][0] == day else 0.0
        found[site] = day, before_kw + _SIGNS[Series(name)] * np.array(mean)
    return {site: kw for site, (_, kw) in found.items()}


def member_overview(connection: sa.Connection, pool_id: int) -> Sequence[Record]:
    """By member: its run and settings, what its settlements add up to, and its grid's extremes."""
    totals = (
        _current(
            pool_id,
            _settled.run_id,
            sa.func.sum(_settled.total_eur).label("cost_eur"),
            sa.func.sum(sa.func.abs(_settled.imbalance_kw)).label("imbalance_kw"),
            sa.func.count(sa.func.nullif(_settled.missing, "")).label("provisional"),
            sa.func.min(_GRID_KW).label("lowest_kw"),
            sa.func.max(_GRID_KW).label("highest_kw"),
        )
        .group_by(_settled.run_id)
        .subquery()
    )
    query = sa.select(_runs.site, _runs.settings, _runs.idle_cost_eur, totals)
    return connection.execute(query.where(_runs.id == totals.c.run_id).order_by(_runs.site)).all()


def member_events(connection: sa.Connection, pool_id: int) -> Iterator[tuple[str, str, int]]:
    """Each kind and message with how often it came, and in the message whose it was."""
    events = schema.events.c
    whose = sa.func.min(_runs.site), sa.func.count(_runs.id.distinct())
    query = (
        sa.select(events.kind, events.message, sa.func.count(), *whose)
        .join_from(schema.runs, schema.events)
        .where(_runs.pool_id == pool_id, events.kind != "cleared")
        .group_by(events.kind, events.message)
    )
    rows = sorted(connection.execute(query), key=lambda row: (-row[4], row[3], row[1]))
    for kind, message, count, first, members in rows:
        others = f" and {members - 1} more" * (members > 1)
        yield kind, f"{first}{others}: {message}", count


def newest_run(connection: sa.Connection, site: str, mode: str) -> int | None:
    """Of a pool in this mode."""
    query = sa.select(_runs.id, _runs.settings).where(_runs.site == site, _runs.mode == mode)
    rows = connection.execute(query.order_by(_runs.id.desc())).all()
    return next((row.id for row in rows if json.loads(row.settings).get("pool")), None)

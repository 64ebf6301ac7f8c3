"""Reads a run's recent entries back, so that an agent can carry on where it stopped."""

import math
from collections.abc import Iterator
from dataclasses import fields
from datetime import date, datetime
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import Record, costs_of, current, curve_of, rows_of_run
from trader.accounting.book import first_remembered_day
from trader.accounting.costs import Costs, DayResult, Expectation, Settlement
from trader.accounting.counters import Count
from trader.accounting.entries import Entry, Event, MeterState, Override, PooledOrders
from trader.inputs.market_time import DAY
from trader.inputs.timeline import DAYS_AHEAD, Arrival, Series
from trader.markets.bids import Bid, BidStatus, Trade
from trader.pool.desk import SHARED_DAYS
from trader.site import Site
from trader.site.readings import Metered, Reading, Setpoint

Kind = TypeVar("Kind", bound=Entry)


def recent_entries(
    connection: sa.Connection, run_id: int, site: Site, is_brief: bool = False
) -> Iterator[Entry]:
    """In an order in which a `Book` can take them. With `is_brief`, of only the last days."""
    run = _Run(connection, run_id)
    last = run.newest(schema.settlements, "start")
    first_day = first_remembered_day(site, last[0].day - DAY) if last else date(1980, 1, 1)
    since = site.calendar.start_of(first_day)

    arrived = schema.arrivals.c
    # An ensemble's members are many, and of no use once their day has passed.
    current_since = last[0].start - (DAYS_AHEAD + 1) * DAY if last else since
    is_remembered = arrived.known_at >= since - DAYS_AHEAD * DAY  # prices come before their day
    in_use = (arrived.known_at >= current_since) | is_remembered & (arrived.member == 0)
    yield from map(arrival_of, run.rows(schema.arrivals, in_use, "id"))

    if is_brief and last:
        first_day = first_brief_day(site, last[0].day)
        since = site.calendar.start_of(first_day)
    yield from _days(run, site, first_day, date(2200, 1, 1))

    if site.pool:
        pooled_since = last[0].start - SHARED_DAYS * DAY if last else since
        pooled = run.rows(schema.pooled_orders, schema.pooled_orders.c.start >= pooled_since, "id")
        yield from (_build(PooledOrders, row) for row in pooled)
    overrides = run.rows(schema.overrides, schema.overrides.c.until >= since, "id")
    yield from (_build(Override, row) for row in overrides)
    vouched = run.rows(schema.events, schema.events.c.kind == "vouched", "id")
    yield from (_build(Event, row) for row in vouched)
    for one in run.newest(schema.setpoints, "issued_at"):
        is_with_it = schema.setpoints.c.issued_at == one.issued_at
        together = run.rows(schema.setpoints, is_with_it, "asset")
        yield from (_build(Setpoint, row, grid_kw=None) for row in together)

    counts = run.newest(schema.counts, "time", schema.counts.c.time < since)
    counts += run.rows(schema.counts, schema.counts.c.time >= since, "id")
    yield from (_build(Count, row) for row in counts)
    yield from (_build(MeterState, row) for row in run.newest(schema.meter_states, "id"))


def first_brief_day(site: Site, settled_day: date) -> date:
    """Control needs the running billing periods, and little else of the past."""
    return site.first_counted_day(settled_day) - DAY


def older_entries(
    connection: sa.Connection, run_id: int, site: Site, settled_day: date
) -> Iterator[Entry]:
    """What a brief recall has left out, if this was the last day with a settlement then."""
    run, calendar = _Run(connection, run_id), site.calendar
    first_day, end_day = (
        first_remembered_day(site, settled_day - DAY),
        first_brief_day(site, settled_day),
    )
    yield from _days(run, site, first_day, end_day)
    is_older = schema.counts.c.time.between(
        calendar.start_of(first_day), calendar.start_of(end_day)
    )
    yield from (_build(Count, row) for row in run.rows(schema.counts, is_older, "id"))


class _Run(NamedTuple):
    connection: sa.Connection
    id: int

    def rows(self, table: sa.Table, condition: sa.ColumnElement[bool], *order: str) -> list[Record]:
        query = rows_of_run(table, self.id).where(condition).order_by(*(table.c[n] for n in order))
        return list(self.connection.execute(query))

    def newest(
        self, table: sa.Table, order: str, *conditions: sa.ColumnElement[bool]
    ) -> list[Record]:
        query = rows_of_run(table, self.id).where(*conditions).order_by(table.c[order].desc())
        return list(self.connection.execute(query.limit(1)))


def _days(run: _Run, site: Site, first_day: date, end_day: date) -> Iterator[Entry]:
    """The orders, trades, readings and costs from the first day to before the other."""
    since, until = map(site.calendar.start_of, (first_day, end_day))

    def within(table: sa.Table) -> sa.ColumnElement[bool]:
        if "start" in table.c:
            return (table.c.start >= since) & (table.c.start < until)
        return (table.c.day >= first_day) & (table.c.day < end_day)

    def rows(table: sa.Table, *order: str) -> list[Record]:
        return run.rows(table, within(table), *order)

    curves = groupby(rows(schema.bid_curves, "bid_id", "start"), lambda row: row.bid_id)
    curves_by_bid = {bid_id: tuple(map(curve_of, own)) for bid_id, own in curves}
    for row in rows(schema.bids, "made_at", "id"):
        yield _build(Bid, row, curves=curves_by_bid[row.id])
    for row in run.rows(schema.bid_statuses, schema.bid_statuses.c.time >= since - DAY, "time"):
        yield _build(BidStatus, row)

    expected = groupby(rows(schema.expected_intervals, "start"), lambda row: row.day)
    expected_by_day = {day: tuple(map(costs_of, own)) for day, own in expected}
    for row in rows(schema.expected_days, "day"):
        lines, intervals = row.model_lines and Costs(**row.model_lines), expected_by_day[row.day]
        yield _build(
            Expectation, row, intervals=intervals, forecasts={}, model_lines=lines, source=None
        )

    for row in rows(schema.trades, "confirmed_at", "id"):
        yield _build(Trade, row)
    yield from _readings(rows(schema.readings, "start"))
    settlements = current(schema.settlements, "start", run.id).where(within(schema.settlements))
    for row in run.connection.execute(settlements):
        keyed = {name: getattr(row, name) or {} for name in schema.SETTLED_BY_KEY}
        yield _build(Settlement, row, costs=costs_of(row), **keyed)
    for row in run.connection.execute(
        current(schema.days, "day", run.id).where(within(schema.days))
    ):
        yield _build(
            DayResult, row, realized=costs_of(row, "realized_"), expected=costs_of(row, "expected_")
        )


def _build(kind: type[Kind], row: Record, **given: Any) -> Kind:  # noqa: ANN401
    stored = {f.name: getattr(row, f.name) for f in fields(kind) if f.name not in given}
    return kind(**stored, **given)


def arrival_of(row: Record) -> Arrival:
    values = tuple(math.nan if value is None else value for value in row.values)
    return _build(Arrival, row, series=Series(row.series), values=values)


def _readings(rows: list[Record]) -> Iterator[Reading]:
    start: datetime
    for start, group in groupby(rows, lambda row: row.start):
        yield Reading(
            start, {r.asset: Metered(*(getattr(r, n) for n in Metered._fields)) for r in group}
        )

"""Reads a run's recent entries back, so that an agent can carry on where it stopped."""

import math
from collections.abc import Iterator
from dataclasses import fields
from datetime import date, datetime
from itertools import groupby
from typing import Any, TypeVar

import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import Record, costs_of, current, curve_of, rows_of_run
from trader.accounting.book import first_remembered_day
from trader.accounting.costs import Costs, DayResult, Expectation, Settlement
from trader.accounting.counters import Count
from trader.accounting.entries import Entry, Event, MeterState, Override
from trader.inputs.market_time import DAY
from trader.inputs.timeline import DAYS_AHEAD, Arrival, Series
from trader.markets.bids import Bid, BidStatus, Trade
from trader.site import Site
from trader.site.readings import Metered, Reading, Setpoint

Kind = TypeVar("Kind", bound=Entry)


def recent_entries(connection: sa.Connection, run_id: int, site: Site) -> Iterator[Entry]:
    """In an order in which a `Book` can take them."""

    def rows(table: sa.Table, condition: sa.ColumnElement[bool], *order: str) -> list[Record]:
        query = rows_of_run(table, run_id).where(condition).order_by(*(table.c[n] for n in order))
        return list(connection.execute(query))

    def newest(table: sa.Table, order: str, *conditions: sa.ColumnElement[bool]) -> list[Record]:
        query = rows_of_run(table, run_id).where(*conditions).order_by(table.c[order].desc())
        return list(connection.execute(query.limit(1)))

    last = newest(schema.settlements, "start")
    first_day = first_remembered_day(site, last[0].day - DAY) if last else date(1980, 1, 1)
    since = site.calendar.start_of(first_day)

    arrived = schema.arrivals.c
    # An ensemble's members are many, and of no use once their day has passed.
    current_since = last[0].start - (DAYS_AHEAD + 1) * DAY if last else since
    is_remembered = arrived.known_at >= since - DAYS_AHEAD * DAY  # prices come before their day
    in_use = (arrived.known_at >= current_since) | is_remembered & (arrived.member == 0)
    yield from map(arrival_of, rows(schema.arrivals, in_use, "id"))
    curves = rows(schema.bid_curves, schema.bid_curves.c.start >= since, "bid_id", "start")
    curves_by_bid = {
        bid_id: tuple(map(curve_of, of)) for bid_id, of in groupby(curves, lambda r: r.bid_id)
    }
    for row in rows(schema.bids, schema.bids.c.day >= first_day, "made_at", "id"):
        yield _build(Bid, row, curves=curves_by_bid[row.id])
    for row in rows(schema.bid_statuses, schema.bid_statuses.c.time >= since - DAY, "time"):
        yield _build(BidStatus, row)
    expected = rows(schema.expected_intervals, schema.expected_intervals.c.start >= since, "start")
    expected_by_day = {
        day: tuple(map(costs_of, of)) for day, of in groupby(expected, lambda r: r.day)
    }
    for row in rows(schema.expected_days, schema.expected_days.c.day >= first_day, "day"):
        lines, intervals = row.model_lines and Costs(**row.model_lines), expected_by_day[row.day]
        yield _build(
            Expectation, row, intervals=intervals, forecasts={}, model_lines=lines, source=None
        )
    for row in rows(schema.trades, schema.trades.c.start >= since, "confirmed_at", "id"):
        yield _build(Trade, row)
    yield from _readings(rows(schema.readings, schema.readings.c.start >= since, "start"))

    settlements = current(schema.settlements, "start", run_id)
    for row in connection.execute(settlements.where(schema.settlements.c.start >= since)):
        keyed = {name: getattr(row, name) or {} for name in schema.SETTLED_BY_KEY}
        yield _build(Settlement, row, costs=costs_of(row), **keyed)
    for row in connection.execute(
        current(schema.days, "day", run_id).where(schema.days.c.day >= first_day)
    ):
        yield _build(
            DayResult, row, realized=costs_of(row, "realized_"), expected=costs_of(row, "expected_")
        )
    yield from (
        _build(Override, row)
        for row in rows(schema.overrides, schema.overrides.c.until >= since, "id")
    )
    vouched = rows(schema.events, schema.events.c.kind == "vouched", "id")
    yield from (_build(Event, row) for row in vouched)
    for one in newest(schema.setpoints, "issued_at"):
        together = rows(schema.setpoints, schema.setpoints.c.issued_at == one.issued_at, "asset")
        yield from (_build(Setpoint, row, grid_kw=None) for row in together)
    counts = newest(schema.counts, "time", schema.counts.c.time < since)
    counts += rows(schema.counts, schema.counts.c.time >= since, "id")
    yield from (_build(Count, row) for row in counts)
    yield from (_build(MeterState, row) for row in newest(schema.meter_states, "id"))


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

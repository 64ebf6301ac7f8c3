"""Reads a month of a run as a statement. Late data are in it as soon as they are in the ledger."""

import math
import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.members import member_runs
from adapters.ledger.queries import rows_of_run
from adapters.ledger.reader import RunReader
from trader.accounting.costs import OWN_KEYS
from trader.accounting.frame import Frame
from trader.accounting.idle import idle_as_it_was, idle_grid_kw
from trader.accounting.statement import Bill, Deviations, Line, deviations, own_lines, shared_out
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.site import Site


@dataclass(frozen=True)
class Statement:
    site: Site
    mode: str
    synthetic: bool
    first_day: date
    last_day: date
    cents: int  # of the whole
    party_lines: list[Line]  # what the trading party bills
    bills: list[Bill]
    provisional_intervals: int

    @property
    def account_cents(self) -> int:
        return self.cents - sum(bill.cents for bill in self.bills)


def read_statement(connection: sa.Connection, run_id: int, month: str | None = None) -> Statement:
    """By default for the last month that has a settlement."""
    reader = RunReader(connection, run_id)
    first_day, last_day = _days(connection, reader, month)
    frame, span = _frame(reader, first_day, last_day)
    site, hours = frame.site, frame.site.market.interval_hours
    party_lines = own_lines(frame, span, without=OWN_KEYS)
    if site.pool:
        bills, members = _members(connection, reader.run_id, first_day, last_day)
        party_eur = (float(np.nansum(frame[key])) for key in frame.cost_keys if key not in OWN_KEYS)
        cents = round(100 * math.fsum([*party_eur, *(one.own_eur for one in members.values())]))
        bills = bills and shared_out(bills, members, cents, site.pool.fee_share, hours)
    else:
        bills = [_bill(reader, frame, span)]
        cents = bills[0].cents
    provisional, run = int(np.nansum(frame["provisional"][span])), reader.run
    return Statement(
        site, run.mode, run.synthetic, first_day, last_day, cents, party_lines, bills, provisional
    )


def _days(connection: sa.Connection, reader: RunReader, month: str | None) -> tuple[date, date]:
    day = schema.settlements.c.day
    ends = rows_of_run(schema.settlements, reader.run_id, sa.func.min(day), sa.func.max(day))
    earliest, latest = connection.execute(ends).one()
    if not latest:
        raise InputError(f"{reader.site.name} has no settled interval yet; ask again later")
    if not (found := re.fullmatch(r"([12]\d{3})-(0[1-9]|1[0-2])", month or f"{latest:%Y-%m}")):
        raise InputError(f"{month!r} is no month; write it like 2025-06")
    first_day = date(int(found[1]), int(found[2]), 1)
    last_day = (first_day + 31 * DAY).replace(day=1) - DAY
    if last_day < earliest or latest < first_day:
        raise InputError(
            f"{reader.site.name} has nothing settled in {month}; choose from {earliest:%Y-%m} to "
            f"{latest:%Y-%m}"
        )
    return max(first_day, earliest), min(last_day, latest)


def _frame(reader: RunReader, first_day: date, last_day: date) -> tuple[Frame, slice]:
    """From the start of any billing period, since an idle plant's peak depends on all of it."""
    site = reader.site
    since = min([first_day, *(charge.first_day(first_day) for charge in site.demand_charges)])
    frame = reader.frame(since, last_day)
    return frame, slice(site.calendar.count(frame.start, site.calendar.start_of(first_day)), None)


def _bill(reader: RunReader, frame: Frame, span: slice) -> Bill:
    lines, is_settled = own_lines(frame, span), ~np.isnan(frame["total_eur"][span])
    grid_kw = frame["position_kw"] + frame["imbalance_kw"] - frame["activated_kw"]
    return Bill(
        site=frame.site.name,
        lines=tuple(lines),
        alone_cents=sum(line.cents for line in lines),
        idle_eur=float(np.nansum(idle_as_it_was(frame, reader.settings)[span][is_settled])),
        peak_kw=float(grid_kw[span][is_settled].max(initial=0.0)),
        idle_peak_kw=float(idle_grid_kw(frame)[span][is_settled].max(initial=0.0)),
        intervals=int(is_settled.sum()),
        provisional_intervals=int(np.nansum(frame["provisional"][span])),
    )


def _members(
    connection: sa.Connection, pool_id: int, first_day: date, last_day: date
) -> tuple[list[Bill], dict[str, Deviations]]:
    bills, members, calls = [], {}, schema.corrections.c
    for name, run_id in member_runs(connection, pool_id).items():
        reader = RunReader(connection, run_id)
        (frame, span), calendar = _frame(reader, first_day, last_day), reader.site.calendar
        if not (bill := _bill(reader, frame, span)).intervals:
            continue
        start, end = calendar.start_of(first_day), calendar.end_of(last_day)
        called = np.zeros((2, calendar.count(start, end)))
        query = rows_of_run(schema.corrections, run_id).where(
            calls.start >= start, calls.start < end
        )
        for row in connection.execute(query):
            called[:, calendar.count(start, row.start)] = row.power_kw, row.price_eur_mwh
        bills.append(bill)
        members[name] = deviations(frame, span, called[0], called[1])
    return bills, members

"""Reads some days of a run as a statement, with any late data that the ledger has."""

import math
import re
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.members import member_runs
from adapters.ledger.queries import rows_of_run
from adapters.ledger.reader import RunReader
from trader.accounting.bill import Bill, Line, bill_lines, bill_of
from trader.accounting.costs import OWN_KEYS
from trader.accounting.frame import Frame
from trader.accounting.idle import idle_frame
from trader.accounting.sharing import Deviations, deviations, shared_out
from trader.errors import InputError
from trader.inputs.market_time import DAY, Period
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


def read_statement(
    connection: sa.Connection, run_id: int, month: str | None = None, days: Period | None = None
) -> Statement:
    """By default for the last month that has a settlement. Days go by the site's own clock."""
    reader = RunReader(connection, run_id)
    first_day, last_day = _days(connection, reader, month, days)
    clock = reader.site.calendar if reader.site.pool else reader.site.contract.local
    start, end = clock.start_of(first_day), clock.end_of(last_day)
    frame, span = reader.billing_frame(start, end)
    site, hours = frame.site, frame.site.market.interval_hours
    party_lines = bill_lines(frame, frame.settled_in(span), without=OWN_KEYS)
    if site.pool:
        bills, members = _members(connection, reader.run_id, start, end)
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


def _days(
    connection: sa.Connection, reader: RunReader, month: str | None, days: Period | None
) -> tuple[date, date]:
    start, site = schema.settlements.c.start, reader.site
    query = rows_of_run(schema.settlements, reader.run_id, sa.func.min(start), sa.func.max(start))
    if not (ends := connection.execute(query).one())[0]:
        raise InputError(f"{site.name} has no settled interval yet; ask again later")
    earliest, latest = map((site.calendar if site.pool else site.contract.local).day_of, ends)
    if days and month:
        raise InputError("give either a month or a range of days")
    if days:
        first_day, last_day = days.first_day, days.last_day or latest
        asked, choice = f"from {first_day} to {last_day}", f"{earliest} to {latest}"
    else:
        month = month or f"{site.calendar.day_of(ends[1]):%Y-%m}"
        if not (found := re.fullmatch(r"([12]\d{3})-(0[1-9]|1[0-2])", month)):
            raise InputError(f"{month!r} is no month; write it like 2025-06")
        first_day = date(int(found[1]), int(found[2]), 1)
        last_day = (first_day + 31 * DAY).replace(day=1) - DAY
        asked, choice = f"in {month}", f"{earliest:%Y-%m} to {latest:%Y-%m}"
    if last_day < earliest or latest < first_day:
        raise InputError(f"{site.name} has nothing settled {asked}; choose from {choice}")
    return max(first_day, earliest), min(last_day, latest)


def _bill(reader: RunReader, frame: Frame, span: slice) -> Bill:
    return bill_of(frame, idle_frame(frame, reader.settings), span, reader.settings)


def _members(
    connection: sa.Connection, pool_id: int, start: datetime, end: datetime
) -> tuple[list[Bill], dict[str, Deviations]]:
    bills, members, calls = [], {}, schema.corrections.c
    for name, run_id in member_runs(connection, pool_id).items():
        reader = RunReader(connection, run_id)
        (frame, span), calendar = reader.billing_frame(start, end), reader.site.calendar
        if not (bill := _bill(reader, frame, span)).intervals:
            continue
        called = np.zeros((2, calendar.count(start, end)))
        query = rows_of_run(schema.corrections, run_id).where(
            calls.start >= start, calls.start < end
        )
        for row in connection.execute(query):
            called[:, calendar.count(start, row.start)] = row.power_kw, row.price_eur_mwh
        bills.append(bill)
        members[name] = deviations(frame, span, called[0], called[1])
    return bills, members

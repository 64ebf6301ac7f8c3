"""What a pool's agents read from the ledger and from files once they are in control."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TypeVar

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from adapters.clocks import run_together
from adapters.feeds.catalogue import PRICE_SERVICES, open_feeds
from adapters.feeds.feed import Feed
from adapters.feeds.own_data import FirstHistory
from adapters.feeds.poller import FeedPoller
from adapters.files.data_file import merge_files
from adapters.files.gaps import DEFAULT_FILL_MINUTES
from adapters.formats.document import Document
from adapters.ledger.members import corrected_days, member_totals, resting_forecasts
from adapters.ledger.other_runs import inherited_entries
from adapters.ledger.recall import older_entries
from adapters.ledger.writer import RunLabel
from adapters.processes.solvers import SolverError
from plant_trader.inputs.site_file import SiteFile
from plant_trader.service.hosting import Hosting
from plant_trader.service.service import Service
from plant_trader.service.wiring import feed_link
from trader.accounting.book import Book, first_remembered_day
from trader.accounting.costs import Settlement
from trader.accounting.entries import Entry
from trader.accounting.totals import Outcome
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Arrival, Timeline
from trader.pool.agent import PoolAgent
from trader.pool.member import MemberAgent

log = logging.getLogger(__name__)

Result = TypeVar("Result")
_RETRY_S = 5.0
_READ_FILES_S = 300.0
_UNTIL_STORED = timedelta(seconds=10)  # a member posts a settlement before its ledger has it
_SWEEP = timedelta(hours=1)  # for corrections whose posts were lost with a shard
_RESTING_DAYS = 14


async def _read(host: Hosting, work: Callable[[sa.Connection], Result]) -> Result:
    """Waits for as long as the database is away."""

    def read() -> Result:
        with host.database.connect().execution_options(brief=True) as connection:
            return work(connection)

    while True:
        try:
            return await asyncio.to_thread(read)
        except DBAPIError:  # the ledger's alarm tells of it
            await asyncio.sleep(_RETRY_S)


async def catch_up(
    host: Hosting, service: Service, settings: SiteFile, data: Sequence[Path]
) -> None:
    """A member takes control with its last days alone, so that a takeover is quick.

    Here it recalls the rest, reads its history, and then follows its own feeds.
    """
    agent, site, until = service.agent, service.agent.site, service.agent.book.settled_until
    assert isinstance(agent, MemberAgent)
    label = RunLabel(site, host.choices.mode, "", site.calendar.day_of(host.now()))
    settled_day = site.calendar.day_of(until - site.calendar.step) if until else None
    has_history = any(arrival.source == FirstHistory.NAME for arrival in service.arrivals)
    unpriced = _unpriced(s for r in agent.book.records.values() for s in r.settlements.values())
    feeds: list[Feed] = []
    async with host.reading_turn:
        await host.all_started.wait()
        older, inherited, starts = await _read(
            host, partial(_recall_older, label, service.ledger.run_id, settled_day)
        )
        agent.book.take_older(older)
        for entry in inherited:
            agent.book.recall(entry)
        agent.settle_again([*starts, *unpriced])
        if data and not has_history:
            feeds += await _first_history(host, agent, settings, data)
    # The pool brings the prices.
    listed = [entry for entry in settings.feeds if entry.source not in PRICE_SERVICES]
    connect = partial(feed_link, settings, host.choices.broker, host.choices.mode)
    async with AsyncExitStack() as stack:
        if listed:
            opening = open_feeds(site, listed, connect, settings.exchange_rates)
            feeds = [*await stack.enter_async_context(opening), *feeds]
        poller = FeedPoller(agent, feeds, service.delivered, service.arrivals)
        service.arrivals.clear()

        async def allow_orders() -> None:
            await poller.first_round.wait()
            agent.control.knows_its_past = True

        await run_together([poller.run(), allow_orders()])


def _unpriced(entries: Iterable[Entry]) -> list[datetime]:
    return [one.start for one in entries if isinstance(one, Settlement) and "_eur_" in one.missing]


def _recall_older(
    label: RunLabel, run_id: int, settled_day: date | None, connection: sa.Connection
) -> tuple[Book, list[Arrival], list[datetime]]:
    site = label.site
    older = Book(site, Timeline(site.calendar), Outcome(site))
    entries = list(older_entries(connection, run_id, site, settled_day)) if settled_day else []
    for entry in entries:
        older.recall(entry)
    return older, list(inherited_entries(connection, run_id, label)), _unpriced(entries)


async def _first_history(
    host: Hosting, agent: MemberAgent, settings: SiteFile, data: Sequence[Path]
) -> list[Feed]:
    """Read in a worker, as that takes longer than control may wait."""
    since = agent.site.calendar.start_of(first_remembered_day(agent.site, host.now().date()))
    try:
        document = await host.file_reader.call(
            partial(_merged, settings, since), data, _READ_FILES_S
        )
    except SolverError as error:
        agent.ports.alarms.set("data", f"its history cannot be read: {error}")
        return []
    return [FirstHistory(document, agent.site)]


def _merged(settings: SiteFile, since: datetime, data: Sequence[Path]) -> Document:
    whole = merge_files(settings.site, data, settings.hints, DEFAULT_FILL_MINUTES)
    return replace(whole, tracks=[t.where(t.ends_s > since.timestamp()) for t in whole.tracks])


async def follow_totals(host: Hosting, agent: PoolAgent, run_id: int) -> None:
    """Settles the pool's days again whenever its members' settlements have changed."""
    calendar, clock, roll = agent.site.calendar, agent.ports.clock, agent.roll
    today = calendar.day_of(clock.now())
    since = today - _RESTING_DAYS * DAY
    known_kw = await _read(host, lambda c: resting_forecasts(c, run_id, since))
    roll.resting_kw = known_kw | roll.resting_kw
    due: dict[date, datetime] = {}
    corrected, swept_at = dict[date, int](), clock.now() - _SWEEP
    while True:
        now, until = clock.now(), agent.book.settled_until
        for start in [start for start in roll.settled if until and start < until]:
            if roll.settled.pop(start):
                due[calendar.day_of(start)] = now + _UNTIL_STORED
        if now - swept_at >= _SWEEP:
            today, before, swept_at = calendar.day_of(now), corrected, now
            first_day = first_remembered_day(agent.site, today)
            corrected = await _read(host, partial(corrected_days, pool_id=run_id, since=first_day))
            changed = (day for day, count in corrected.items() if count != before.get(day))
            due = dict.fromkeys((*changed, today - DAY, today), now) | due
        for day in sorted(day for day, time in due.items() if time <= now):
            del due[day]
            reading = partial(member_totals, pool_id=run_id, calendar=calendar, day=day)
            await agent.take_totals(await _read(host, reading))
        await asyncio.sleep(_RETRY_S)

"""The agent as a long-running service: start-up, background jobs and shutdown."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import partial

import aiohttp
import sqlalchemy as sa

from adapters.clocks import WallClock, run_together
from adapters.dashboard.api import Dashboard
from adapters.dashboard.view import LedgerView
from adapters.feeds.catalogue import open_feeds
from adapters.feeds.own_data import FirstHistory
from adapters.feeds.poller import FeedPoller
from adapters.handover.routes import Route
from adapters.ledger.durable import DurableLedger
from adapters.ledger.writer import RunLabel
from adapters.mqtt.operator_topics import OperatorTopics, keep_alive
from adapters.mqtt.reserve_topics import ReserveTopics
from adapters.processes.solvers import ProcessSolver, SolverGroup, ThreadSolver
from adapters.settings import revealed
from adapters.status import alarm_object
from adapters.steady_clock import SteadyClock
from adapters.web.access import Access
from adapters.web.client import AlarmWebhook
from adapters.web.server import Endpoints, serving
from plant_trader.inputs.site_file import SiteFile
from plant_trader.service.modes import DESCRIPTIONS, Choices
from plant_trader.service.real_time import keep_real_time, leave_the_plant, trade_in_real_time
from plant_trader.service.roles import Makings, Role
from plant_trader.service.warm_up import warm_up
from plant_trader.service.wiring import Job, Wiring, feed_link, replay_clock
from trader.accounting.book import Book
from trader.accounting.entries import MeterState
from trader.agent import Agent
from trader.alarms import Alarms
from trader.errors import InputError
from trader.inputs.market_time import Period
from trader.inputs.timeline import Arrival, Timeline
from trader.ports import Clock, Solver
from trader.strategy import Strategy

log = logging.getLogger(__name__)

DEFAULT_LISTEN = "127.0.0.1:8480"
# How long control waits for the feeds. After a restart, the ledger has what they brought.
_FIRST_FEEDS_S, _FEEDS_AFTER_RESTART_S = 30.0, 3.0
_LAST_WRITE_S = 5.0
_BID_NICENESS = 10


@dataclass(frozen=True)
class Service:
    agent: Agent
    ledger: DurableLedger
    period: Period
    jobs: list[Job]
    delivered: dict[str, datetime | None] = field(default_factory=dict)  # by feed
    arrivals: list[Arrival] = field(default_factory=list)  # recalled, for feeds that start later

    async def run(self, stop: asyncio.Event) -> bool:
        """Until the period ends or `stop` is set. Returns whether every entry was stored."""
        # The writer stands apart, so that it outlives the failure of any other job.
        writing = asyncio.create_task(self.ledger.keep_writing())
        support = asyncio.create_task(run_together(job() for job in (*self.jobs, stop.wait)))
        trading = asyncio.create_task(self._trade())
        stopping = asyncio.create_task(stop.wait())
        try:
            done, _ = await asyncio.wait(
                [writing, support, trading, stopping], return_when="FIRST_COMPLETED"
            )
            for task in done:
                task.result()
        finally:
            ended_by_itself = trading.done() and not trading.exception()
            for task in (trading, stopping):
                task.cancel()
            await asyncio.gather(trading, return_exceptions=True)
            if not ended_by_itself:
                await leave_the_plant(self.agent)
            self.ledger.patience_s = _LAST_WRITE_S
            stored = await self.ledger.commit()
            support.cancel()
            writing.cancel()
            await asyncio.gather(support, writing, return_exceptions=True)
            if not stored:
                self.ledger.log_unstored()
        return stored

    async def _trade(self) -> None:
        if isinstance(clock := self.agent.ports.clock, SteadyClock):
            await trade_in_real_time(self.agent, clock, self.period)
        else:
            await self.agent.run(self.period)


@asynccontextmanager
async def start_service(
    database: sa.Engine,
    settings: SiteFile,
    strategy: Strategy,
    choices: Choices,
    wall_clock: Clock | None = None,
    solvers: Sequence[Solver] = (),
    role: Role | None = None,
) -> AsyncIterator[Service]:
    choices.check(settings)
    role = role or Role()
    replay, clock = choices.replay, wall_clock or WallClock()
    _refuse_present_replay(settings, choices, clock)
    site = replay.history.site if replay else settings.site
    first_day = replay.period.first_day if replay else site.calendar.day_of(clock.now())
    first_day = max(first_day, role.period.first_day) if role.period else first_day
    synthetic = replay.synthetic if replay else choices.mode == "paper"
    label = RunLabel(
        site, choices.mode, strategy.name, first_day, synthetic, replay.digest if replay else ""
    )
    async with AsyncExitStack() as stack:
        ledger = await role.open_ledger(stack, database, label, choices.spool)
        timeline = (
            replay.history.timeline(site.calendar.start_of(first_day))
            if replay
            else Timeline(site.calendar, site.holiday_place)
        )
        book = Book(site, timeline, ledger)
        for entry in ledger.recalled:
            book.recall(entry)
        arrivals = [entry for entry in ledger.recalled if isinstance(entry, Arrival)]
        metered = next((e for e in ledger.recalled if isinstance(e, MeterState)), None)
        system_clock = clock
        if replay:
            clock, ledger.patience_s = replay_clock(replay, book), None
        else:
            clock = SteadyClock(system_clock, proof_s=site.control.stale_seconds / 2)
        solvers = solvers or ([ThreadSolver()] * 2 if replay else await start_solvers(stack))
        alarms = Alarms(clock.now)
        ledger.on_problem = partial(alarms.set, "ledger")
        ledger.on_set_aside = partial(alarms.set, "set-aside")
        book.date_settings(clock.now())
        wiring = Wiring(settings, site, choices, clock, alarms, book, system_clock=system_clock)
        session = role.host.session if role.host else await _open_session(stack)
        route = wiring.route(session) if choices.real_bids and not role.is_member else None
        made = Makings(wiring, strategy, timeline, ledger, ledger.recalled, solvers, route)
        agent = role.agent(made)
        ledger.recalled.clear()
        wiring.give_calls(agent)
        if isinstance(clock, SteadyClock):
            keep_real_time(wiring, agent, clock, metered)
        if route:
            _add_handover(wiring, route, agent)
        _connect_operator(wiring, agent, session)
        if not role.host:
            await _serve_http(stack, wiring, agent, ledger, database)
        for link in wiring.links:
            link.may_speak = partial(role.host.holds, site.name) if role.host else link.may_speak
            await stack.enter_async_context(link.running())

        _announce(choices, book, ledger)
        if not replay:
            if not role.is_member:  # whose feeds can wait until it is in control
                await _start_feeds(stack, wiring, agent, ledger, arrivals)
                arrivals.clear()
            wiring.jobs.append(ledger.commit_regularly)
        period = replay.period if replay else Period(ledger.first_day)
        if role.period:
            period = replace(role.period, first_day=max(role.period.first_day, period.first_day))
        yield Service(agent, ledger, period, wiring.jobs, wiring.delivered, arrivals)


def _refuse_present_replay(settings: SiteFile, choices: Choices, clock: Clock) -> None:
    """A real controller that overheard its setpoints would not see them as expired."""
    last_day = (choices.replay.period.last_day or date.max) if choices.replay else date.min
    if choices.plant == "mqtt" and settings.calendar.day_of(clock.now()) <= last_day:
        raise InputError("a replay with --plant mqtt must lie in the past; choose an earlier --to")


def _add_handover(wiring: Wiring, route: Route, agent: Agent) -> None:
    wiring.jobs.append(partial(route.listen, agent))
    if (handover := wiring.settings.handover) and handover.schedule:
        wiring.jobs.append(partial(route.send_schedules, agent, handover.schedule))


async def _open_session(stack: AsyncExitStack) -> aiohttp.ClientSession:
    return await stack.enter_async_context(aiohttp.ClientSession())


async def start_solvers(stack: AsyncExitStack, count: int = 1) -> list[Solver]:
    """So many processes for bids, and as many for plans."""
    groups = [[ProcessSolver(warm_up, nice) for _ in range(count)] for nice in (_BID_NICENESS, 0)]
    every = [await stack.enter_async_context(one.running()) for own in groups for one in own]
    await run_together(solver.start() for solver in every)
    return [SolverGroup(own) for own in groups]


def _connect_operator(wiring: Wiring, agent: Agent, session: aiohttp.ClientSession) -> None:
    settings, choices = wiring.settings, wiring.choices
    if wiring.links:
        topics = OperatorTopics(agent, choices.mode, settings.mqtt, wiring.link)
        wiring.jobs += [topics.publish_state, topics.obey_pause]
    has_reserves = agent.site.reserve_names or any(
        d.has_reserves for d in agent.book.summaries().values()
    )
    if has_reserves and choices.mode in ("control", "live") and not agent.site.pool:
        reserves = ReserveTopics(agent, wiring.topics, wiring.link, is_paper=not choices.real_bids)
        wiring.jobs.append(reserves.publish)
    if choices.mode not in ("replay", "paper"):
        wiring.jobs += [
            partial(keep_alive, entry, wiring.link) for entry in settings.mqtt.keepalives
        ]
    if settings.alarms.webhook_url:
        webhook = AlarmWebhook(session, settings.alarms.webhook_url.reveal())
        wiring.alarms.listeners.append(lambda event: webhook.post(alarm_object(agent.site, event)))
        wiring.jobs.append(webhook.deliver)


def listen_address(settings: SiteFile, choices: Choices) -> str | None:
    return choices.listen or settings.http.listen or (None if choices.replay else DEFAULT_LISTEN)


async def _serve_http(
    stack: AsyncExitStack, wiring: Wiring, agent: Agent, ledger: DurableLedger, database: sa.Engine
) -> None:
    settings, choices = wiring.settings, wiring.choices
    if listen := listen_address(settings, choices):
        access = Access(revealed(settings.http.token), listen)
        application = Endpoints(agent, choices.mode, lambda: ledger.backlog, access).application()
        view = LedgerView(database, ledger.run_id)
        Dashboard(view, access, agent, choices.mode, wiring.delivered).add_to(application)
        await stack.enter_async_context(serving(application, listen))
        log.info("serving the dashboard, /healthz, /readyz and /metrics on http://%s/", listen)


async def _start_feeds(
    stack: AsyncExitStack,
    wiring: Wiring,
    agent: Agent,
    ledger: DurableLedger,
    recalled: Sequence[Arrival],
) -> None:
    settings, choices = wiring.settings, wiring.choices
    connect = partial(feed_link, settings, choices.broker, choices.mode)
    feeds = await stack.enter_async_context(
        open_feeds(wiring.site, settings.feeds, connect, settings.exchange_rates)
    )
    if not feeds and settings.price_series:
        log.warning("the site file has no [[feeds]]: without prices, it cannot trade")
    feeds += [FirstHistory(choices.history, wiring.site)] if choices.history else []
    poller = FeedPoller(agent, feeds, wiring.delivered, recalled)
    # The writer is not running yet, so there is no point in waiting for it.
    patience_s, ledger.patience_s = ledger.patience_s, 0.0
    polling = asyncio.create_task(poller.run())
    stack.callback(polling.cancel)
    with suppress(TimeoutError):
        async with asyncio.timeout(_FEEDS_AFTER_RESTART_S if recalled else _FIRST_FEEDS_S):
            await poller.first_round.wait()
    ledger.patience_s = patience_s
    wiring.jobs.append(lambda: polling)


def _announce(choices: Choices, book: Book, ledger: DurableLedger) -> None:
    log.info("%s mode: %s", choices.mode, DESCRIPTIONS[choices.mode])
    if book.settled_until:
        log.info("resuming run %d, settled until %s", ledger.run_id, book.settled_until.isoformat())
    if book.paused:
        log.warning("still paused from before the restart")

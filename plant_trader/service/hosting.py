"""What the agents in one process of a pool share: a lock, a ledger writer, solvers and HTTP."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from functools import partial

import aiohttp
import sqlalchemy as sa

from adapters.clocks import WallClock
from adapters.dashboard.pool import PoolDashboard, Running
from adapters.ledger.durable import DurableLedger, LedgerWriter
from adapters.ledger.resuming import resumed_ledger
from adapters.ledger.site_lock import SiteLock
from adapters.ledger.writer import RunLabel
from adapters.processes.solvers import InlineSolver
from adapters.settings import revealed
from adapters.status import alarm_object
from adapters.web.access import Access, Owners
from adapters.web.client import AlarmWebhook
from adapters.web.metrics import AgentMetrics, ShardMetrics
from adapters.web.server import Endpoints, serving
from adapters.web.settings import AlarmRouting
from plant_trader.inputs.pool_file import Pool
from plant_trader.inputs.site_file import SiteFile
from plant_trader.service.modes import Choices
from plant_trader.service.roles import Role
from plant_trader.service.service import Service, listen_address, start_service
from plant_trader.service.wiring import Job
from trader.accounting.entries import Event
from trader.errors import InputError
from trader.pool.agent import PoolAgent
from trader.pool.posts import THE_POOLS_ALARMS
from trader.ports import Clock, Solver
from trader.site import Site
from trader.strategy import Strategy

log = logging.getLogger(__name__)

_GATHER_S = 0.1  # between transactions, so that each stores many members' entries


class Hosting:
    def __init__(
        self,
        database: sa.Engine,
        pool: Pool,
        strategy: Strategy,
        choices: Choices,
        clock: Clock | None,
    ) -> None:
        self.database, self.strategy, self.choices, self.clock = database, strategy, choices, clock
        self.pool, self.now = pool, (clock or WallClock()).now
        self.pool_id: int | None = None
        self.lock = SiteLock(database, pool.name, for_shards=not choices.replay)
        self.writer = LedgerWriter(self.lock, 0.0 if choices.replay else _GATHER_S)
        self.services: dict[str, Service] = {}
        self.solvers: Sequence[Solver] = ()
        self.jobs: list[Job] = [self.writer.run]
        self.owners = Owners()
        self.file_reader: Solver = InlineSolver()
        self.reading_turn = asyncio.Lock()  # members catch up one by one, beside those in control
        self.all_started = asyncio.Event()  # and only while no plant waits for its agent
        self._endpoints: Endpoints | None = None
        self._metrics = ShardMetrics(pool.name, lambda: [s.agent for s in self.services.values()])
        self._webhook: AlarmWebhook | None = None
        self.adopt(pool)

    @property
    def desk(self) -> PoolAgent | None:
        service = self.services.get(self.pool.name)
        return service.agent if service and isinstance(service.agent, PoolAgent) else None

    def adopt(self, pool: Pool) -> None:
        """An owner whose token cannot be read is kept out, and the site still runs."""
        tokens, problems = [], pool.shared_tokens
        for name, stints in ((n, own) for n, own in pool.members.items() if n not in problems):
            try:
                tokens += [(name, revealed(one.settings.http.token)) for one in stints]
            except InputError as error:
                problems[name] = f"http.token: {error}"
        self.pool = pool.model_copy(update={"problems": problems | pool.problems})
        self.owners.know(tokens)
        if desk := self.desk:
            desk.roll.enrol(self.pool.periods, self.pool.problems)

    async def open(self, stack: AsyncExitStack) -> None:
        stack.callback(self.lock.release)
        with self.lock.transaction():
            pass  # so that a second process on SQLite is turned away at once
        self.session = await stack.enter_async_context(aiohttp.ClientSession())
        if url := revealed(self.pool.alarms.webhook_url):
            self._webhook = AlarmWebhook(self.session, url)
            self.jobs.append(self._webhook.deliver)
        if listen := listen_address(self.pool, self.choices):
            access, mode = Access(revealed(self.pool.http.token), listen), self.choices.mode
            dashboard = PoolDashboard(self.database, access, self, mode)
            self._endpoints = Endpoints(None, mode, self._backlog, access, self._metrics)
            self._endpoints.forward, self._endpoints.problems = dashboard.forward, self.problems
            application = self._endpoints.application()
            dashboard.add_to(application)
            await stack.enter_async_context(serving(application, listen))
            log.info("serving the dashboard, /healthz, /readyz and /metrics on http://%s/", listen)

    async def open_ledger(self, stack: AsyncExitStack, label: RunLabel) -> DurableLedger:
        is_member, spool = bool(label.site.member_of), self.choices.spool
        label = replace(label, pool_id=self.pool_id if is_member else None)
        is_brief = is_member and not self.choices.replay
        ledger = await asyncio.to_thread(
            resumed_ledger, self.lock, label, spool, self.writer, is_brief
        )
        stack.callback(self.writer.forget, ledger)
        self.pool_id = self.pool_id if is_member else ledger.run_id
        return ledger

    @asynccontextmanager
    async def service(
        self, settings: SiteFile, role: Role, choices: Choices, solvers: Sequence[Solver] = ()
    ) -> AsyncIterator[Service]:
        """One agent, which the dashboard and the metrics know of while it lasts."""
        name, strategy = settings.name, self.strategy
        if role.is_member and strategy.refusal and (why := strategy.refusal(settings.site)):
            raise InputError(f"{strategy.name} cannot serve it: {why}")
        if not role.is_member:  # the pool's assets are sums, and its alarms are posted from here
            mqtt = settings.mqtt.model_copy(update={"home_assistant": False, "keepalives": ()})
            settings = settings.model_copy(update={"mqtt": mqtt, "alarms": AlarmRouting()})
        parts = self.database, settings, strategy, choices, self.clock, solvers or self.solvers
        async with start_service(*parts, role) as service:
            agent = service.agent
            agent.ports.alarms.listeners.append(partial(self._post_alarm, agent.site))
            self.services[name] = service
            if isinstance(agent, PoolAgent):
                agent.roll.enrol(self.pool.periods, self.pool.problems)
                self._attach(agent)
            try:
                yield service
            finally:
                del self.services[name]
                if not role.is_member:
                    self._attach(None)

    def holds(self, site: str) -> bool:
        return True

    def address_of(self, site: str) -> str | None:
        """Of the shard that runs it, if that is another."""
        return None

    def problems(self) -> list[str]:
        """Why this process is not ready."""
        return []

    def running(self, site: str) -> Running | None:
        service = self.services.get(site)
        return Running(service.agent, service.ledger.run_id, service.delivered) if service else None

    @property
    def name(self) -> str:
        return self.pool.name

    def _attach(self, desk: PoolAgent | None) -> None:
        self._metrics.of_the_pool = (
            AgentMetrics(desk, self.choices.mode, self._backlog) if desk else None
        )
        if self._endpoints:
            self._endpoints.agent = desk

    def _backlog(self) -> int:
        return sum(service.ledger.backlog for service in self.services.values())

    def _post_alarm(self, site: Site, event: Event) -> None:
        if self._webhook and not (site.member_of and event.key in THE_POOLS_ALARMS):
            self._webhook.post(alarm_object(site, event))

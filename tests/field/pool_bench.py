"""The bench, with its site as a member of the pool "test", in a real shard."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

import numpy as np
import sqlalchemy as sa

from adapters.ledger.database import open_database
from adapters.processes.solvers import InlineSolver
from adapters.simulation.realistic.behaviour import Behaviour
from adapters.simulation.realistic.plant import RealisticPlant
from adapters.status import BLOCKING_ALARMS
from plant_trader.inputs.pool_data import METERED
from plant_trader.inputs.site_file import SiteFile, load_site_file
from plant_trader.service.shard import Shard
from tests.field.bench import Bench
from tests.field.virtual import MemoryLink
from tests.support import as_toml
from trader.pool.posts import Order
from trader.pool.stack import ANY_PRICE

_THE_POOLS = ("market", "bidding", "limits", "handover", "http")


class PoolBench(Bench):
    """`agent` is that of the member "member". `others` has further members' changes to it."""

    run_id = 2

    def __init__(self, folder, *arguments, others=None, pool=None, **changes):
        super().__init__(folder, *arguments, **changes | {"name": "member"})
        self.others, self.pool_changes = others or {}, pool or {}
        self.listed = {}  # further keys of `[[members]]`, by name
        self.plants, self.loads_kw, self.shard, self._known = {}, {}, None, set()

    @property
    def agent(self):
        return self.agent_of("member")

    @agent.setter
    def agent(self, _):
        """It is whichever the shard is running."""

    @property
    def alarms(self):
        agents = filter(None, (self.shard.desk, self.agent))
        return {key: text for agent in agents for key, text in agent.ports.alarms.active.items()}

    def agent_of(self, name):
        running = self.shard and self.shard.running(name)
        return running.agent if running else None

    async def is_ready(self):
        """As the member would be alone."""
        is_blocked = any(key.startswith(BLOCKING_ALARMS) for key in self.alarms)
        return await super().is_ready() and self.agent.dispatcher.has_started and not is_blocked

    def write_files(self):
        feeds = self.settings.get("feeds", [])
        own = {k: v for k, v in self.settings.items() if k not in _THE_POOLS} | {"feeds": feeds[1:]}
        members = {"member": {}} | self.others
        for name, changes in members.items():
            (self.folder / f"{name}.toml").write_text(as_toml(own | {"name": name} | changes))
        pool = {name: self.settings.get(name) for name in (*_THE_POOLS, "timezone")}
        listed = [{"site": f"{name}.toml"} | self.listed.get(name, {}) for name in members]
        pool |= {"name": "test", "feeds": feeds[:1], "members": listed} | self.pool_changes
        (self.folder / "pool.toml").write_text(as_toml(pool))
        return self.folder / "pool.toml"

    @asynccontextmanager
    async def plant_of(self, name):
        """Of one of the `others`, whose load is `loads_kw[name]` or else the member's."""
        settings = self.settings | {"name": name} | self.others[name]
        site = SiteFile.model_validate({k: v for k, v in settings.items() if v is not None}).site
        link = MemoryLink(self.broker)

        def ambient(_):
            return self.loads_kw.get(name, self.load_kw) * site.has_load, 0.0, 0.0, 0.0

        self.plants[name] = RealisticPlant(site, Behaviour(), ambient, link, self.now)
        async with link.running():
            running = asyncio.create_task(self.plants[name].run())
            try:
                yield self.plants[name]
            finally:
                running.cancel()
                await asyncio.wait([running])

    async def start_agent(self, **changes):
        self.settings |= changes
        self._stack, self._links, self._stop = AsyncExitStack(), [], asyncio.Event()
        database = self._stack.enter_context(open_database(self.ledger, create=True))
        sa.event.listen(database, "before_cursor_execute", self._fail_if_away)
        pool = load_site_file(self.write_files(), despite_members=True)
        shard = Shard(database, pool, self.strategy, self.choices, self.clock, [InlineSolver()] * 2)
        self.shard = self.with_the_past(shard)
        self._running = asyncio.create_task(shard.run(self._stop))
        while not (self.agent and shard.desk):
            await asyncio.sleep(0.25)
            assert not self._running.done(), self._running.result()

    async def stop_agent(self):
        if self.shard:
            self._stop.set()
            try:
                await self._running
            finally:
                await self._stack.aclose()
                self.shard = None

    def with_the_past(self, shard):
        service = shard.service

        @asynccontextmanager
        async def meeting(*arguments):
            async with service(*arguments) as started:
                self._meet(started.agent)
                yield started

        shard.service = meeting
        return shard

    def _meet(self, agent):
        agent.ports.alarms.listeners.append(lambda e: self.events.append((self.second, e)))
        if agent.site.name not in self._known:
            self._known.add(agent.site.name)
            is_member, position_kw = bool(agent.site.member_of), self.position_kw
            if not is_member and position_kw is not None:
                steps = range(96), [ANY_PRICE] * 96, np.broadcast_to(position_kw, 96).tolist()
                for name in ("member", *self.others):
                    agent.roll.take(Order(name, "da", self.midnight, *map(tuple, steps)))
                agent.desk.stack(("da", self.midnight))
                position_kw = position_kw * (1 + len(self.others))
            self._enter_the_past(agent, position_kw, lambda a: (a.series in METERED) == is_member)

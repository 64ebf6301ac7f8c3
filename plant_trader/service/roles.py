"""What differs between the agent of a site, that of a pool and that of a pool's member."""

from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import aiohttp
import sqlalchemy as sa

from adapters.ledger.durable import DurableLedger
from adapters.ledger.resuming import service_ledger
from adapters.ledger.writer import RunLabel
from adapters.simulation.market import SimulatedExchange
from plant_trader.service.wiring import Wiring
from trader.accounting.entries import Entry, PooledOrders
from trader.agent import Agent
from trader.inputs.market_time import Period
from trader.inputs.timeline import Timeline
from trader.pool.agent import PoolAgent
from trader.pool.coming import Coming
from trader.pool.member import MemberAgent, PoolExchange, RealPoolExchange
from trader.pool.meters import SummedPlant
from trader.pool.posts import Members, Up
from trader.pool.roll import Roll
from trader.ports import Clock, Exchange, Ledger, Plant, Ports, Solver
from trader.strategy import Strategy


class Host(Protocol):
    """The process of a pool, which serves HTTP for all its agents and lends them these."""

    session: aiohttp.ClientSession

    def holds(self, site: str) -> bool: ...

    async def open_ledger(self, stack: AsyncExitStack, label: RunLabel) -> DurableLedger: ...


@dataclass(frozen=True)
class Makings:
    """What every agent is made of."""

    wiring: Wiring
    strategy: Strategy
    timeline: Timeline
    ledger: Ledger
    recalled: Sequence[Entry]
    solvers: Sequence[Solver]
    route: Exchange | None

    def ports(self, plant: Plant, exchange: Exchange | None = None) -> Ports:
        wiring = self.wiring
        exchange = (
            exchange or self.route or SimulatedExchange(self.timeline, wiring.clock, wiring.site)
        )
        parts = wiring.clock, self.timeline, exchange, plant, self.ledger, wiring.alarms
        return Ports(*parts, *self.solvers)


class Role:
    """That of a site of its own, which has a process, a lock and a dashboard to itself."""

    is_member = False

    def __init__(self, host: Host | None = None, period: Period | None = None) -> None:
        self.host, self.period = host, period

    async def open_ledger(
        self, stack: AsyncExitStack, database: sa.Engine, label: RunLabel, spool: Path | None
    ) -> DurableLedger:
        if self.host:
            return await self.host.open_ledger(stack, label)
        return stack.enter_context(service_ledger(database, label, spool))

    def agent(self, made: Makings) -> Agent:
        wiring = made.wiring
        return Agent(wiring.site, made.strategy, made.ports(wiring.plant()), wiring.book)


class PoolRole(Role):
    def __init__(self, host: Host, reach: Callable[[Clock, Roll], Members]) -> None:
        super().__init__(host)
        self._reach = reach

    def agent(self, made: Makings) -> PoolAgent:
        site, clock = made.wiring.site, made.wiring.clock
        roll = Roll(site, clock.now, streams=not made.wiring.choices.replay)
        ports = made.ports(SummedPlant(site, clock, roll, self._reach(clock, roll)))
        pooled = (entry for entry in made.recalled if isinstance(entry, PooledOrders))
        return PoolAgent(site, made.strategy, ports, made.wiring.book, pooled)


class MemberRole(Role):
    is_member = True

    def __init__(
        self, host: Host, period: Period, post: Callable[[Up], None], coming: Coming | None
    ) -> None:
        super().__init__(host, period)
        self._post, self._coming = post, coming

    def agent(self, made: Makings) -> MemberAgent:
        site, book, choices = made.wiring.site, made.wiring.book, made.wiring.choices
        kind = RealPoolExchange if choices.real_bids else PoolExchange
        ports = made.ports(made.wiring.plant(), kind(site, book, self._post, self._coming))
        if choices.replay:
            ports = replace(ports, ledger=_WithTheOthers(made.ledger))
        return MemberAgent(site, made.strategy, ports, book, in_step=bool(choices.replay))


@dataclass(frozen=True)
class _WithTheOthers:
    """In a replay, all members' entries are stored together after each step."""

    ledger: Ledger

    def add(self, entry: Entry) -> None:
        self.ledger.add(entry)

    async def commit(self) -> bool:
        return True

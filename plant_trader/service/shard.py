"""One process of a pool in real time: it holds a lease, and runs the agents that this covers."""

import asyncio
import logging
import socket
import sqlite3
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from datetime import timedelta
from urllib.parse import urlsplit

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from adapters.clocks import run_until_first
from adapters.ledger.database import transaction
from adapters.ledger.leases import COMMANDS_S, Holders, Leases
from adapters.ledger.members import newest_run
from adapters.ledger.post_box import PostBox
from adapters.ledger.queries import Record
from adapters.ledger.site_lock import end_when_frozen
from adapters.processes.cluster_solver import ClusterSolver
from adapters.processes.jobs import local_cores
from plant_trader.inputs.pool_file import Pool, coming_after, in_force
from plant_trader.service.hosting import Hosting
from plant_trader.service.modes import Choices
from plant_trader.service.pool_watch import PoolWatch
from plant_trader.service.post_office import PostOffice
from plant_trader.service.service import listen_address, start_solvers
from plant_trader.service.supervised import Supervised, Wish
from trader.inputs.market_time import DAY
from trader.pool.posts import Down, Failed, Up
from trader.ports import Clock, Solver
from trader.strategy import Strategy

log = logging.getLogger(__name__)

_BEAT_S = 1.0
_MOST_STARTING, _MOST_LEAVING = 60, 10  # at once, so that those that run are not starved
_DAY_ENDS_AFTER = timedelta(minutes=1)  # by when its last interval is settled
_MOST_SOLVERS = 8


class Shard(Hosting):
    def __init__(
        self,
        database: sa.Engine,
        pool: Pool,
        strategy: Strategy,
        choices: Choices,
        clock: Clock | None = None,
        solvers: Sequence[Solver] = (),
    ) -> None:
        super().__init__(database, pool, strategy, choices, clock)
        self.solvers = solvers
        self._leases = Leases(pool.name, _address(listen_address(pool, choices)))
        self._holders = Holders("", 0, {}, {}, {}, 0, {})
        self._valid_until_s, self._is_cut_off = 0.0, False
        self._is_stopping, self._is_stored = False, True
        self._box, self._watch = PostBox(), PoolWatch(self.pool)
        self.office = PostOffice(self)
        self._agents: dict[str, Supervised] = {}
        self.writer.held = self._leases.held

    def holds(self, site: str) -> bool:
        """On SQLite the process's lock is the lease, and it lasts even while the disk is full."""
        is_valid = not self.lock.is_shared or _seconds() < self._valid_until_s
        return is_valid and self._holders.of_site.get(site) == self._holders.shard

    def address_of(self, site: str) -> str | None:
        shard = self._holders.of_site.get(site, self._holders.shard)
        return None if shard == self._holders.shard else self._holders.addresses.get(shard)

    def problems(self) -> list[str]:
        is_starting = not self._holders.shard or any(a.is_starting for a in self._agents.values())
        return ["lease"] * self._is_cut_off + ["starting"] * is_starting

    async def run(self, stop: asyncio.Event) -> bool:
        """Until `stop` is set. Returns whether every entry was stored."""
        async with AsyncExitStack() as stack:
            await self.open(stack)
            if not self.solvers:
                self.solvers = await start_solvers(
                    stack, min(max(2, local_cores() // 2), _MOST_SOLVERS)
                )
            self.file_reader = self.solvers[0]
            if self.choices.scheduler:
                cluster = ClusterSolver(self.choices.scheduler, self.solvers[0])
                self.solvers = [await stack.enter_async_context(cluster.running()), self.solvers[1]]
            jobs = (job() for job in (*self.jobs, self._follow_files, self._keep_beating))
            try:
                await run_until_first([self._stop_when(stop), *jobs])
            finally:
                await asyncio.gather(*(agent.cancel() for agent in self._agents.values()))
                with suppress(SQLAlchemyError, sqlite3.Error):
                    await asyncio.to_thread(self._leave)
        return self._is_stored

    async def _stop_when(self, stop: asyncio.Event) -> None:
        """If another shard is there to go on, the plants are left running for it."""
        await stop.wait()
        self._is_stopping, agents = True, list(self._agents.values())
        for agent in agents:
            agent.stop(is_handed_over=bool(self._holders.others))
        await asyncio.gather(*(agent.ended() for agent in agents))
        self._is_stored = all(agent.is_stored for agent in agents)

    def _leave(self) -> None:
        with transaction(self.database) as connection:
            self._leases.leave(connection)

    async def _follow_files(self) -> None:
        while True:
            if pool := await self._watch.changed():
                self.adopt(pool)
            if desk := self.desk:
                desk.ports.alarms.restate("pool-file", self._watch.problem)

    async def _keep_beating(self) -> None:
        while True:
            began_s, wishes = _seconds(), self._wishes()
            self.office.collect_standings()
            outgoing = self.office.outgoing()
            starting = sum(agent.is_starting for agent in self._agents.values())
            most_new = 0 if self._is_stopping else _MOST_STARTING - starting
            try:
                parts = began_s, list(wishes), set(self._agents), most_new, outgoing
                holders, incoming, arrivals = await asyncio.to_thread(self._beat, *parts)
            except (SQLAlchemyError, sqlite3.Error) as error:
                self._fall_silent(error)
            else:
                if self._is_cut_off:
                    log.warning("the lease can be renewed again")
                self._tell_of_others(holders)
                self._holders, self._is_cut_off = holders, False
                self._valid_until_s = began_s + COMMANDS_S
                self.office.after_beat(incoming, arrivals, bool(holders.others))
                if not self._is_stopping:
                    self._supervise(wishes)
            await asyncio.sleep(max(began_s + _BEAT_S - _seconds(), _BEAT_S / 10))

    def _beat(
        self,
        now_s: float,
        wanted: list[str],
        kept: set[str],
        most_new: int,
        outgoing: Sequence[Up | Down],
    ) -> tuple[Holders, list[Up | Down], list[Record]]:
        with transaction(self.database) as connection:
            if self.lock.is_shared:
                end_when_frozen(connection)
            self.pool_id = self.pool_id or newest_run(connection, self.name, self.choices.mode)
            # A member's run belongs to the pool's, which must be there first.
            wanted = wanted if self.pool_id else wanted[:1]
            holders = self._leases.beat(connection, now_s, wanted, kept, most_new)
            leads = holders.of_site.get(self.name) == holders.shard
            incoming = self._box.exchange(connection, holders, outgoing, leads)
            arrivals = self.office.read_arrivals(connection, self.pool_id)
        self._box.mark_as_read(holders)
        return holders, incoming, arrivals

    def _tell_of_others(self, holders: Holders) -> None:
        before = self._holders
        for shard in before.others.keys() - holders.others.keys():
            count = sum(holder == shard for holder in before.of_site.values())
            name = before.addresses[shard] or shard
            log.warning("the shard %s is gone, and its %d agents are taken over", name, count)
        for shard in holders.others.keys() - before.others.keys():
            log.info("sharing the pool with the shard %s", holders.addresses[shard] or shard)

    def _fall_silent(self, error: Exception) -> None:
        if not self._is_cut_off:
            outcome = (
                f"; within {COMMANDS_S:g} s, this shard commands nothing" * self.lock.is_shared
            )
            problem = str(getattr(error, "orig", None) or error).strip().splitlines()[0]
            log.warning("the lease cannot be renewed (%s)%s", problem, outcome)
        self._is_cut_off = True
        self._leases.lose_sight()

    def _wishes(self) -> dict[str, Wish]:
        """What should be running anywhere, the pool's own agent first."""
        calendar = self.pool.calendar
        day = calendar.day_of(self.now() - _DAY_ENDS_AFTER)
        wishes = {self.name: Wish(self._watch.terms(self.pool), None, ())}
        for name, stints in self.pool.members.items():
            # A member starts on the eve of its first day, to bid for that.
            if (found := in_force(stints, day)) and found[1].first_day <= day + DAY:
                member, period = found
                coming = coming_after(stints, member)
                wishes[name] = Wish(member.settings, period, member.listing.data, coming)
        return wishes

    def _supervise(self, wishes: dict[str, Wish]) -> None:
        holders = self._holders
        held = {site for site, shard in holders.of_site.items() if shard == holders.shard}
        for name, agent in list(self._agents.items()):
            if agent.refusal:  # of the pool's own agent, without which nothing is traded
                raise agent.refusal
            if agent.has_ended:
                del self._agents[name]
                held.discard(name)  # the next beat gives it up
            elif name not in held or name not in wishes:
                agent.stop(is_handed_over=name not in held)
            else:
                agent.follow(wishes[name])
        for name in (name for name in wishes if name in held and name not in self._agents):
            self._agents[name] = Supervised(self, self.office, wishes[name])
        is_starting = any(agent.is_starting for agent in self._agents.values())
        (self.all_started.clear if is_starting else self.all_started.set)()
        members = [agent for name, agent in sorted(self._agents.items()) if name != self.name]
        leaving = sum(agent.is_leaving for agent in members)
        surplus = min(len(self._agents) - holders.quota, _MOST_LEAVING) - leaving
        for agent in [agent for agent in members if not agent.is_leaving][::-1][: max(surplus, 0)]:
            agent.stop(is_handed_over=True)
        for name, problem in holders.elsewhere.items():
            self.office.post(Failed(name, problem))


def _seconds() -> float:
    return asyncio.get_running_loop().time()


def _address(listen: str | None) -> str:
    """At which the other shards can reach this one."""
    parts = urlsplit(f"//{listen or ''}")
    is_everywhere = parts.hostname in ("0.0.0.0", "::")
    return f"{socket.gethostname()}:{parts.port}" if is_everywhere else listen or ""

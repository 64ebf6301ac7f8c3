"""A pool's replay as a service: one process, in which the members keep step with the pool."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import datetime
from hashlib import sha256

import sqlalchemy as sa

from adapters.clocks import run_together, run_until_first
from adapters.processes.solvers import InlineSolver
from plant_trader.inputs.pool_data import PoolData, Stint
from plant_trader.inputs.pool_file import Pool
from plant_trader.runs.lockstep import Lockstep, SteppedMembers
from plant_trader.service.hosting import Hosting
from plant_trader.service.modes import Choices, Replay
from plant_trader.service.roles import MemberRole, PoolRole
from trader.errors import InputError
from trader.pool.member import MemberAgent
from trader.pool.posts import Timed, Up
from trader.strategy import Strategy


class PoolReplay(Hosting):
    def __init__(
        self, database: sa.Engine, pool: Pool, strategy: Strategy, choices: Choices, data: PoolData
    ) -> None:
        self._stints, problems = {}, {}
        for name, own in pool.members.items():
            try:
                self._stints[name] = data.stints(own)
            except InputError as error:
                problems[name] = str(error)
        digest = sha256()
        for stint in (stint for own in self._stints.values() for stint in own):
            parts = stint.history.digest, stint.history.site.model_dump_json(), stint.days
            digest.update(repr(parts).encode())
        assert choices.replay
        choices = replace(choices, replay=replace(choices.replay, members=digest.hexdigest()[:16]))
        pool = pool.model_copy(update={"problems": pool.problems | problems})
        super().__init__(database, pool, strategy, choices, None)
        self.solvers = [InlineSolver()] * 2  # each solve is short, and they share one memo

    async def run(self, stop: asyncio.Event) -> bool:
        """Until the period ends or `stop` is set. Returns whether every entry was stored."""
        stored = False
        role = PoolRole(self, lambda clock, roll: Lockstep(clock, roll, self._step))

        async def trade() -> None:
            nonlocal stored
            async with self.service(self.pool, role, self.choices) as service:
                until = service.agent.book.settled_until
                stints = {name: _from(own, until) for name, own in self._stints.items()}
                self._members = SteppedMembers(stints, self._run_member)
                try:
                    stored = await service.run(stop)
                finally:
                    await self._members.stop()

        async with AsyncExitStack() as stack:
            await self.open(stack)
            await run_until_first([trade(), *(job() for job in self.jobs)])
        return stored

    async def _step(self, posts: Sequence[Timed], until: datetime) -> list[Up]:
        """The members' entries are stored before the pool's, so that it never resumes ahead."""
        posted = await self._members.step(posts, until)
        ledgers = [one.ledger for name, one in self.services.items() if name != self.name]
        await run_together(ledger.commit() for ledger in ledgers if ledger.backlog)
        return posted

    async def _run_member(self, stint: Stint, hand_over: Callable[[MemberAgent], None]) -> None:
        assert self.choices.replay
        replay = Replay(stint.history, stint.membership, None, self.choices.replay.synthetic)
        role = MemberRole(self, stint.membership, self._members.post, stint.coming)
        choices = replace(self.choices, replay=replay)
        async with self.service(stint.member.settings, role, choices) as service:
            assert isinstance(service.agent, MemberAgent)
            hand_over(service.agent)
            await service.run(asyncio.Event())


def _from(stints: Sequence[Stint], until: datetime | None) -> Sequence[Stint]:
    """For a replay that is resumed."""
    if not (until and stints):
        return stints
    day = stints[0].history.site.calendar.day_of(until)
    return [one for one in stints if day <= (one.days.last_day or day)] or stints[-1:]

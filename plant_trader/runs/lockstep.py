"""Keeps the members of a replayed pool in step with it.

Each member has a clock of its own, which runs only up to the pool's time. So the result is the
same however the members are spread over processes.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from datetime import datetime

from plant_trader.inputs.pool_data import Stint
from plant_trader.output.console import speaking_for
from trader.errors import InputError
from trader.pool.member import MemberAgent
from trader.pool.posts import Down, Failed, Share, Timed, Up
from trader.pool.roll import Roll
from trader.ports import Clock

log = logging.getLogger(__name__)

# Runs a member's agent until it is cancelled, and hands that over as soon as it is made.
RunMember = Callable[[Stint, Callable[[MemberAgent], None]], Awaitable[None]]
Step = Callable[[Sequence[Timed], datetime], Awaitable[Sequence[Up]]]


def why_failed(error: BaseException | None) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, InputError):
        return str(error)
    return f"its agent has failed ({type(error).__name__}: {error})"


class Lockstep:
    """The pool's side."""

    streams = False

    def __init__(self, clock: Clock, roll: Roll, step: Step) -> None:
        self._clock, self._roll, self._step = clock, roll, step
        self._waiting: list[Timed] = []
        self._until: datetime | None = None

    def send(self, post: Down) -> None:
        self._waiting.append((self._clock.now(), post))

    async def catch_up(self) -> None:
        has_shares = any(isinstance(post, Share) for _, post in self._waiting)
        if has_shares or self._clock.now() != self._until:
            waiting, self._waiting, self._until = self._waiting, [], self._clock.now()
            for post in await self._step(waiting, self._until):
                self._roll.take(post)


class _Stepped:
    def __init__(self, stints: Sequence[Stint], run: RunMember) -> None:
        self.stints, self._run = list(stints), run
        self.agent: MemberAgent | None = None
        self.task: asyncio.Task[None] | None = None

    @property
    def changes_at(self) -> datetime | None:
        first = self.stints[0]
        last_day = first.days.last_day
        return (
            first.history.site.calendar.end_of(last_day) if self.stints[1:] and last_day else None
        )

    async def start(self) -> None:
        made = asyncio.get_running_loop().create_future()

        async def run() -> None:
            speaking_for.set(self.stints[0].history.site.name)
            await self._run(self.stints[0], made.set_result)

        self.task = asyncio.create_task(run())
        await asyncio.wait([made, self.task], return_when="FIRST_COMPLETED")
        self.agent = made.result() if made.done() else None

    async def stop(self) -> BaseException | None:
        """Returns what it has failed of, if anything."""
        if not (task := self.task):
            return None
        task.cancel()
        await asyncio.wait([task])
        self.agent = self.task = None
        return None if task.cancelled() else task.exception()


class SteppedMembers:
    """The members' side. One that fails is left behind, and stops nobody else."""

    def __init__(self, stints: Mapping[str, Sequence[Stint]], run: RunMember) -> None:
        self.members = {name: _Stepped(own, run) for name, own in stints.items() if own}
        self._posted: list[Up] = []

    def post(self, post: Up) -> None:
        self._posted.append(post)

    async def step(self, posts: Sequence[Timed], until: datetime) -> list[Up]:
        for_all, own = list[tuple[int, Timed]](), defaultdict[str, list[tuple[int, Timed]]](list)
        for rank, (time, post) in enumerate(posts):
            (own[post.member] if isinstance(post, Share) else for_all).append((rank, (time, post)))
        common = [timed for _, timed in for_all]
        for name, member in list(self.members.items()):
            left = [timed for _, timed in sorted(own[name] + for_all)] if name in own else common
            await self._begin(member, left, until)
        for name, member in list(self.members.items()):
            if not (member.agent and await member.agent.end_step()):
                await self._drop(name)
        posted, self._posted = self._posted, []
        return posted

    async def _begin(self, member: _Stepped, posts: Sequence[Timed], until: datetime) -> None:
        if not member.task:
            await member.start()
        while member.agent and (change := member.changes_at) and change <= until:
            member.agent.begin_step([timed for timed in posts if timed[0] < change], change)
            if not await member.agent.end_step():
                member.agent = None
                return
            await member.stop()
            del member.stints[0]
            posts = [timed for timed in posts if timed[0] >= change]
            await member.start()
        if member.agent:
            member.agent.begin_step(posts, until)

    async def _drop(self, name: str) -> None:
        member = self.members.pop(name)
        if member.task:
            await asyncio.wait([member.task])
        error = await member.stop()
        log.error("the agent of %s has failed", name, exc_info=error)
        self.post(Failed(name, why_failed(error)))

    async def stop(self) -> None:
        for member in self.members.values():
            await member.stop()

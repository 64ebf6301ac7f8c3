"""The real clock, and that of a replay."""

import asyncio
import heapq
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from contextvars import ContextVar
from datetime import UTC, datetime

from trader.ports import Routine

_rank: ContextVar[int] = ContextVar("rank")


async def run_together(jobs: Iterable[Awaitable[object]]) -> None:
    """Until all have ended, or one fails: then the others are cancelled and its error raised."""
    async with _as_tasks(jobs) as tasks:
        await asyncio.gather(*tasks)


async def run_until_first(jobs: Iterable[Awaitable[object]]) -> None:
    """Until one has ended or failed. The others are cancelled."""
    async with _as_tasks(jobs) as tasks:
        for task in (await asyncio.wait(tasks, return_when="FIRST_COMPLETED"))[0]:
            task.result()


@asynccontextmanager
async def _as_tasks(
    jobs: Iterable[Awaitable[object]],
) -> AsyncIterator[list[asyncio.Future[object]]]:
    tasks: list[asyncio.Future[object]] = [asyncio.ensure_future(job) for job in jobs]
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


class WallClock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    async def sleep_until(self, instant: datetime) -> None:
        # In short naps, since the system's time can be stepped and the machine suspended.
        await asyncio.sleep(0)
        while (left_s := (instant - self.now()).total_seconds()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(min(left_s, 0.25))

    async def run(self, routines: Sequence[Routine]) -> None:
        await run_together(routine() for routine in routines)


class ReplayClock:
    """Time stands still while a routine works, then jumps to the next one due.

    Only one routine runs at a time, so the order of events never depends on the machine.
    """

    def __init__(
        self, start: datetime, on_advance: Callable[[datetime], None] | None = None
    ) -> None:
        self._now = start
        self._on_advance = on_advance
        self._sleepers: list[tuple[datetime, int, asyncio.Future[None]]] = []
        self._pace: tuple[float, datetime] | None = None
        self._advanced_at_s = 0.0

    def pace(self, speed: float, since: datetime) -> None:
        """From `since` on, run at most `speed` times faster than life."""
        self._pace = speed, since

    def now(self) -> datetime:
        return self._now

    async def sleep_until(self, instant: datetime) -> None:
        turn = self._queue(max(instant, self._now), _rank.get())
        self._wake_next()
        await turn

    async def run(self, routines: Sequence[Routine]) -> None:
        async def take_turns(rank: int, routine: Routine, first_turn: asyncio.Future[None]) -> None:
            _rank.set(rank)
            await first_turn
            await routine()
            self._wake_next()

        jobs = [
            take_turns(n, routine, self._queue(self._now, n)) for n, routine in enumerate(routines)
        ]
        self._advanced_at_s = asyncio.get_running_loop().time()
        self._wake_next()
        await run_together(jobs)

    def _queue(self, instant: datetime, rank: int) -> asyncio.Future[None]:
        turn: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        heapq.heappush(self._sleepers, (instant, rank, turn))
        return turn

    def _wake_next(self) -> None:
        if not self._sleepers:
            return
        instant, _, turn = heapq.heappop(self._sleepers)
        if self._pace and instant > max(self._now, self._pace[1]):
            loop = asyncio.get_running_loop()
            due_s = self._advanced_at_s + (instant - self._now).total_seconds() / self._pace[0]
            self._advanced_at_s = max(due_s, loop.time())
            loop.call_at(due_s, self._advance, instant, turn)
        else:
            self._advance(instant, turn)

    def _advance(self, instant: datetime, turn: asyncio.Future[None]) -> None:
        if not turn.done():
            self._now = instant
            if self._on_advance:
                self._on_advance(instant)
            turn.set_result(None)

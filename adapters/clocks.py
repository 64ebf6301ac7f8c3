"""The clock of a backtest or replay."""

import asyncio
import heapq
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from datetime import datetime

from trader.ports import Routine

_rank: ContextVar[int] = ContextVar("rank")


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

        tasks = [
            asyncio.create_task(take_turns(rank, routine, self._queue(self._now, rank)))
            for rank, routine in enumerate(routines)
        ]
        self._wake_next()
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _queue(self, instant: datetime, rank: int) -> asyncio.Future[None]:
        turn: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        heapq.heappush(self._sleepers, (instant, rank, turn))
        return turn

    def _wake_next(self) -> None:
        if self._sleepers:
            self._now, _, turn = heapq.heappop(self._sleepers)
            if self._on_advance:
                self._on_advance(self._now)
            if not turn.done():
                turn.set_result(None)

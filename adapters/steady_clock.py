"""The system's time, less its steps. A step is followed only once it has proved to be right."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from adapters.clocks import run_together
from trader.arrays import clip
from trader.ports import Clock, Routine

_STEP_S = 2.0  # a smaller difference is drift
_SLEW = 0.01  # of the time that passes
_LONGEST_NAP_S = 10.0
_PROOFS_WITHOUT_A_WITNESS = 10


class SteadyClock:
    """Runs on the event loop's monotonic time, and is kept near the system's by `watch`."""

    def __init__(self, system: Clock, proof_s: float) -> None:
        """A step must last `proof_s` if the witness agrees, and ten times that without one."""
        self._system, self._proof_s = system, proof_s
        self._seconds = asyncio.get_running_loop().time
        self._latest = system.now()
        self._origin = self._latest - timedelta(seconds=self._seconds())
        self._suspected: tuple[float, float] | None = None  # a step's size, and since when
        self._set = asyncio.Event()
        # How far another clock is ahead of this one, in seconds, if one can be seen.
        self.witness: Callable[[], float | None] = lambda: None
        self.on_problem: Callable[[str | None], None] = lambda _: None
        self.on_step: list[Callable[[timedelta], None]] = []

    def now(self) -> datetime:
        self._latest = max(self._latest, self._origin + timedelta(seconds=self._seconds()))
        return self._latest

    async def sleep_until(self, instant: datetime) -> None:
        await asyncio.sleep(0)
        while (left_s := (instant - self.now()).total_seconds()) > 0:
            with suppress(TimeoutError):
                async with asyncio.timeout(min(left_s, _LONGEST_NAP_S)):
                    await self._set.wait()

    async def run(self, routines: Sequence[Routine]) -> None:
        await run_together(routine() for routine in routines)

    async def watch(self) -> None:
        pause_s = min(1.0, self._proof_s / 4)
        while True:
            ahead_s = (self._system.now() - self.now()).total_seconds()
            if abs(ahead_s) < _STEP_S:
                slew_s = clip(ahead_s, -_SLEW * pause_s, _SLEW * pause_s)
                self._origin += timedelta(seconds=slew_s)
                self._suspected = None
                self.on_problem(None)
            elif self._is_proved(ahead_s):
                self._follow(timedelta(seconds=ahead_s))
            else:
                self.on_problem(
                    f"the system's clock has stepped by {ahead_s:+.0f} s; "
                    "the agent keeps its own time until that proves right"
                )
            await asyncio.sleep(pause_s)

    def _is_proved(self, ahead_s: float) -> bool:
        if not self._suspected or abs(ahead_s - self._suspected[0]) >= _STEP_S:
            self._suspected = ahead_s, self._seconds()
        lasted_s, witness_s = self._seconds() - self._suspected[1], self.witness()
        # A witness cannot tell a step of a few seconds from the time that its messages take.
        if witness_s is None or abs(ahead_s) < self._proof_s:
            return lasted_s >= _PROOFS_WITHOUT_A_WITNESS * self._proof_s
        return lasted_s >= self._proof_s and abs(witness_s - ahead_s) < abs(witness_s)

    def _follow(self, step: timedelta) -> None:
        self._origin += step
        self._latest += step
        self._suspected = None
        for listener in self.on_step:
            listener(step)
        self._set.set()
        self._set = asyncio.Event()

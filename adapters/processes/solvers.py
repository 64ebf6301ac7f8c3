"""Where a strategy's methods run."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import partial
from typing import Self

from adapters.processes.worker import Worker, WorkerDiedError
from trader.memo import Memo
from trader.ports import Answer, Request

_WARM_UP_S = 120.0


class InlineSolver:
    """On the spot. For a backtest, whose clock waits and whose solves are limited by work."""

    def __init__(self) -> None:
        self._memo = Memo()

    async def call(
        self, method: Callable[[Request], Answer], request: Request, deadline_s: float
    ) -> Answer:
        return self._memo.call(method, request)


class ThreadSolver(InlineSolver):
    """Likewise without a deadline, but leaving a replaying service free to answer."""

    async def call(
        self, method: Callable[[Request], Answer], request: Request, deadline_s: float
    ) -> Answer:
        return await asyncio.to_thread(self._memo.call, method, request)


class SolverError(Exception):
    """The method failed, crashed its process, or overran its deadline."""


class ProcessSolver:
    """In a process of its own, which is killed at the deadline and replaced."""

    def __init__(self, warm_up: Callable[[None], object], niceness: int = 0) -> None:
        self._warm_up, self._niceness = warm_up, niceness
        self._worker: Worker | None = None
        # Its own thread, so that a solve never queues behind a database that hangs.
        self._thread = ThreadPoolExecutor(1)
        self._turn = asyncio.Lock()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        try:
            yield self
        finally:
            self._kill()
            await asyncio.wrap_future(self._thread.submit(lambda: None))  # until it is closed

    async def start(self) -> None:
        """Imports and compiling happen here, so that they count towards no deadline."""
        if self._worker and self._worker.is_alive:
            return
        self._kill()
        self._worker = Worker(self._niceness)
        await self._ask(partial(self._warm_up, None), _WARM_UP_S)

    async def call(
        self, method: Callable[[Request], Answer], request: Request, deadline_s: float
    ) -> Answer:
        async with self._turn:  # or one call's deadline would kill another's work
            await self.start()
            return await self._ask(partial(method, request), deadline_s)

    async def _ask(self, job: Callable[[], Answer], deadline_s: float) -> Answer:
        assert self._worker
        try:
            async with asyncio.timeout(deadline_s) as deadline:
                return await asyncio.wrap_future(self._thread.submit(self._worker.run, job))
        except asyncio.CancelledError:
            self._kill()  # or the next call would be given this one's answer
            raise
        except WorkerDiedError:
            self._kill()
            raise SolverError("its process crashed") from None
        except Exception as error:  # noqa: BLE001 - reported to the agent, which falls back
            if not deadline.expired():
                raise SolverError(f"{type(error).__name__}: {error}") from None
            self._kill()
            raise SolverError(f"killed at its deadline of {deadline_s:g} s") from None

    def _kill(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker.kill()
            self._thread.submit(worker.close)  # freeing its memory takes a while


class SolverGroup:
    """Several processes for many sites, so that one site's hanging method holds up no other's."""

    def __init__(self, solvers: Sequence[ProcessSolver]) -> None:
        self._idle = asyncio.Queue[ProcessSolver]()
        for solver in solvers:
            self._idle.put_nowait(solver)

    async def call(
        self, method: Callable[[Request], Answer], request: Request, deadline_s: float
    ) -> Answer:
        solver = await self._idle.get()
        try:
            return await solver.call(method, request, deadline_s)
        finally:
            self._idle.put_nowait(solver)

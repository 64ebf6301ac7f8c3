"""Runs the burst of a pool's bids on a Dask cluster, and on this machine if that fails."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, Self, cast
from uuid import uuid4

from threadpoolctl import threadpool_limits

from adapters.processes.jobs import dask_client_class
from adapters.processes.solvers import SolverError
from adapters.processes.worker import Result
from trader.ports import Answer, Request, Solver

log = logging.getLogger(__name__)

DaskClient = Any  # an optional package, which is loaded only when it is used
_CONNECT_S, _REST_S = 5.0, 60.0
_QUEUED_PER_THREAD = 2


class ClusterSolver:
    def __init__(self, address: str, local: Solver) -> None:
        self._address, self._local, self._client_class = address, local, dask_client_class()
        self._client: DaskClient = None
        self._connecting, self._places = asyncio.Lock(), asyncio.Semaphore()
        self._rests_until_s = 0.0  # after a failure, so that not every member waits for it anew

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        try:
            await self._connected()
            yield self
        finally:
            await self._disconnect()

    async def call(
        self, method: Callable[[Request], Answer], request: Request, deadline_s: float
    ) -> Answer:
        client = await self._connected()
        async with self._places:  # or the wait in the queue would count towards the deadline
            outcome = await self._ask(client, partial(_solve, method, request), deadline_s)
        if outcome is None:
            return await self._local.call(method, request, deadline_s)
        problem, answer = outcome
        if problem:
            raise SolverError(problem)
        return cast("Answer", answer)

    async def _ask(
        self, client: DaskClient, job: Callable[[], Result], deadline_s: float
    ) -> Result | None:
        if not client or client is not self._client:
            return None
        try:
            future = client.submit(job, pure=False, key=f"bid-{uuid4().hex}")
            return cast("Result", await asyncio.wait_for(future.result(), deadline_s / 2))
        except (Exception, asyncio.CancelledError) as error:  # a bid must not depend on the cluster
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            await self._give_up(client, error)
            return None

    async def _connected(self) -> DaskClient:
        async with self._connecting:
            if not self._client and asyncio.get_running_loop().time() >= self._rests_until_s:
                options = {"asynchronous": True, "timeout": _CONNECT_S, "set_as_default": False}
                try:
                    self._client = await self._client_class(self._address, **options)
                    if not (threads := sum((await self._client.nthreads()).values())):
                        raise ConnectionError("it has no workers")
                    self._places = asyncio.Semaphore(_QUEUED_PER_THREAD * threads)
                except (OSError, ValueError) as error:
                    await self._give_up(self._client, error)
            return self._client

    async def _give_up(self, client: object, error: BaseException) -> None:
        if client is self._client:
            log.warning(
                "the cluster at %s failed (%r); bidding on this machine", self._address, error
            )
            self._rests_until_s = asyncio.get_running_loop().time() + _REST_S
            await self._disconnect()

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError):
                await asyncio.wait_for(client.close(), _CONNECT_S)


def _solve(
    method: Callable[[Request], Answer], request: Request
) -> tuple[str | None, Answer | None]:
    """A method's own error is an answer, and no fault of the cluster."""
    try:
        with threadpool_limits(1):  # as in a local worker: more threads could change rounding
            return None, method(request)
    except Exception as error:  # noqa: BLE001 - reported to the agent, which falls back
        return f"{type(error).__name__}: {error}", None

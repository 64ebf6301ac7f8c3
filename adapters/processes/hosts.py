"""Keeps an object in this process, in another or on a Dask worker, and awaits its methods there."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, Generic, TypeVar
from uuid import uuid4

from threadpoolctl import threadpool_limits

from adapters.processes.jobs import dask_client
from adapters.processes.worker import Result, Worker, WorkerDiedError
from trader.errors import InputError

Kept = TypeVar("Kept")
Job = Callable[[Kept], Awaitable[Result]]
# In a worker. A job can find what an earlier one left only by a name.
_kept: dict[str, tuple[asyncio.AbstractEventLoop, Any]] = {}


class Host(Generic[Kept]):
    """In this process."""

    def __init__(self, make: Callable[[], Kept]) -> None:
        self._object = make()

    async def ask(self, job: Job[Kept, Result]) -> Result:
        return await job(self._object)


class _RemoteHost(Host[Kept]):
    def __init__(self, make: Callable[[], Kept], run: Callable[[Callable[[], Any]], Any]) -> None:
        self._make, self._run, self._name = make, run, uuid4().hex
        self._thread, self._is_first = ThreadPoolExecutor(1), True

    async def ask(self, job: Job[Kept, Result]) -> Result:
        make, self._is_first = self._make if self._is_first else None, False
        work = partial(_ask, self._name, make, job)
        try:
            answer: Result = await asyncio.wrap_future(self._thread.submit(self._run, work))
        except WorkerDiedError:
            raise InputError(
                "a worker was lost with its members, perhaps for want of memory; run it again"
            ) from None
        return answer

    def forget(self) -> None:
        with suppress(WorkerDiedError):
            self._run(partial(_forget, self._name))


def _ask(name: str, make: Callable[[], Kept] | None, job: Job[Kept, Result]) -> Result:
    if make:
        # The matrices are small: more threads only add waiting, and could change rounding.
        threadpool_limits(1)
        _kept[name] = asyncio.new_event_loop(), make()
    if name not in _kept:
        raise WorkerDiedError
    loop, kept = _kept[name]
    return loop.run_until_complete(job(kept))


def _forget(name: str) -> None:
    if found := _kept.pop(name, None):
        loop, tasks = found[0], asyncio.all_tasks(found[0])
        for task in tasks:
            task.cancel()
        if tasks:
            loop.run_until_complete(asyncio.wait(tasks))
        loop.close()


@contextmanager
def hosts(
    make: Callable[[], Kept], count: int, scheduler: str | None = None
) -> Iterator[list[Host[Kept]]]:
    """So many on this machine, or else one on each of the cluster's workers."""
    with ExitStack() as stack:
        if scheduler:
            client = stack.enter_context(dask_client(scheduler))
            found = [_RemoteHost(make, partial(_on_dask, client, a)) for a in client.nthreads()]
            if not found:
                raise InputError(f"the Dask scheduler at {scheduler} has no workers; start some")
            for host in found:
                stack.callback(host.forget)
            yield list(found)
        elif count > 1:
            workers = [Worker() for _ in range(count)]
            for worker in workers:
                stack.callback(worker.close)
            yield [_RemoteHost(make, worker.run) for worker in workers]
        else:
            yield [Host(make)]


def _on_dask(client: Any, address: str, job: Callable[[], Result]) -> Result:  # noqa: ANN401
    """A task that is tied to a lost worker would wait for it for ever."""
    future = client.submit(job, workers=[address], pure=False, key=f"pool-{uuid4().hex}")
    while True:
        with suppress(TimeoutError):
            answer: Result = future.result(timeout=5)
            return answer
        if address not in client.nthreads():
            raise WorkerDiedError

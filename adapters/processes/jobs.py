"""Runs jobs on this machine's cores or on a Dask cluster, and outlasts a lost worker."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar

from adapters.processes.pool import WorkerPool
from adapters.processes.worker import Result, WorkerDiedError
from trader.errors import InputError

Key = TypeVar("Key")

_ATTEMPTS = 3
_QUEUED_PER_WORKER = 2


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_jobs(
    jobs: Iterable[tuple[Key, Callable[[], Result]]],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[Key, Result]]:
    """In the order in which they end. Jobs are taken from `jobs` only as workers need them."""
    waiting, running = iter(jobs), dict[Future[Result], Key]()
    with _cluster(scheduler) if scheduler else _pool(workers or local_cores()) as (executor, size):
        while True:
            for key, job in islice(waiting, max(0, _QUEUED_PER_WORKER * size() - len(running))):
                running[executor.submit(job)] = key
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


@dataclass(frozen=True)
class BackgroundJob(Generic[Result]):
    function: Callable[[], Result]
    future: Future[Result]

    @classmethod
    def on(cls, pool: Executor, function: Callable[[], Result]) -> "BackgroundJob[Result]":
        return cls(function, pool.submit(function))

    def __call__(self) -> Result:
        """Waits for its result. If it has not begun, or its worker has died, it is done here."""
        with suppress(WorkerDiedError):  # perhaps there was no memory for a second process
            if not self.future.cancel():
                return self.future.result()
        return self.function()

    def if_done(self) -> Result | None:
        return self.future.result() if self.future.done() and not self.future.exception() else None


@contextmanager
def in_background(function: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Yields a function that waits for the result. Leaving the block ends the work."""
    with WorkerPool(1) as pool:
        yield BackgroundJob.on(pool, function)


@contextmanager
def _pool(workers: int) -> Iterator[tuple[Executor, Callable[[], int]]]:
    try:
        with WorkerPool(workers, _ATTEMPTS) as pool:
            yield pool, lambda: workers
    except WorkerDiedError:
        raise InputError(
            "worker processes keep dying, perhaps for want of memory; use fewer --workers"
        ) from None


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    with dask_client(address) as client:
        yield client.get_executor(pure=False), lambda: max(1, sum(client.nthreads().values()))


def dask_client_class() -> Any:  # noqa: ANN401
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install the extra `cluster`") from None
    return Client


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    try:
        client = dask_client_class()(address, timeout=10)
    except (OSError, ValueError):
        raise InputError(f"no Dask scheduler answers at {address}; check --scheduler") from None
    with client:
        yield client

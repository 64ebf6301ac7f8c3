"""Runs jobs on this machine's cores or on a Dask cluster, and outlasts a lost worker."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import chain, islice
from typing import TypeVar

from adapters.processes.solvers import die_with
from trader.errors import InputError

Key = TypeVar("Key")
Result = TypeVar("Result")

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
    waiting = iter(jobs)
    for _ in range(_ATTEMPTS):
        unfinished: dict[int, tuple[Key, Callable[[], Result]]] = {}
        running: dict[Future[Result], int] = {}
        numbered = enumerate(waiting)
        with (
            _cluster(scheduler) if scheduler else _pool(workers or local_cores()) as (
                executor,
                size,
            )
        ):
            try:
                while True:
                    for number, job in islice(
                        numbered, max(0, _QUEUED_PER_WORKER * size() - len(running))
                    ):
                        unfinished[number] = job
                        running[executor.submit(job[1])] = number
                    if not running:
                        return
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        result = future.result()
                        yield unfinished.pop(running.pop(future))[0], result
            except BrokenProcessPool:  # Dask sees to a lost worker by itself
                waiting = chain(unfinished.values(), waiting)
    raise InputError("worker processes keep dying, perhaps for want of memory; use fewer --workers")


@contextmanager
def _pool(workers: int) -> Iterator[tuple[Executor, Callable[[], int]]]:
    before = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        workers, multiprocessing.get_context("spawn"), _start_worker, (os.getpid(),)
    )
    try:
        yield pool, lambda: workers
    except BaseException:
        for process in set(multiprocessing.active_children()) - before:
            process.kill()  # an interruption should not wait for a year's backtest
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    die_with(parent)


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install the extra `cluster`") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError):
        raise InputError(f"no Dask scheduler answers at {address}; check --scheduler") from None
    with client:
        yield client.get_executor(pure=False), lambda: max(1, sum(client.nthreads().values()))

"""Several workers behind the standard `Executor` interface."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from typing import ParamSpec

from adapters.processes.worker import Result, Worker, WorkerDiedError

Arguments = ParamSpec("Arguments")


class WorkerPool(Executor):
    """Leaving its `with` block kills what still runs, so Ctrl-C need not wait for a backtest."""

    def __init__(self, size: int, attempts: int = 1) -> None:
        """A job whose worker dies is given to a new one, up to `attempts` times in all."""
        self._threads, self._attempts = ThreadPoolExecutor(size), attempts
        self._workers: dict[int, Worker] = {}  # by the thread that waits for it
        self._lock, self._is_shut = threading.Lock(), False

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        return self._threads.submit(self._run, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        with self._lock:
            self._is_shut = True
            workers = list(self._workers.values())
        for worker in workers:
            worker.close()
        self._threads.shutdown(wait, cancel_futures=cancel_futures)

    def _run(self, job: Callable[[], Result]) -> Result:
        for _ in range(self._attempts):
            worker = self._own_worker()
            try:
                return worker.run(job)
            except WorkerDiedError:
                worker.close()
        raise WorkerDiedError

    def _own_worker(self) -> Worker:
        with self._lock:
            if self._is_shut:
                raise WorkerDiedError
            thread = threading.get_ident()
            if thread not in self._workers or not self._workers[thread].is_alive:
                self._workers[thread] = Worker()
            return self._workers[thread]

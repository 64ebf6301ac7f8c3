"""Runs a function on another core while this one does something else."""

import logging
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection
from typing import TypeVar

Result = TypeVar("Result")


@contextmanager
def in_background(function: partial[Result]) -> Iterator[Callable[[], Result]]:
    """Yields a function that waits for the result. Leaving the block ends the work."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(function, sender), daemon=True)
    process.start()
    sender.close()

    def result() -> Result:
        try:
            answer: Result = receiver.recv()
        except EOFError:
            return function()  # so that whatever went wrong there is raised here
        return answer

    try:
        yield result
    finally:
        process.kill()
        process.join()
        receiver.close()


def _work(function: partial[object], sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable()  # its messages could be taken for those of the work in the foreground
    sender.send(function())

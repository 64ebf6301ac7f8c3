"""The one way of running another process: a fresh interpreter that runs the jobs sent to it.

Unlike `multiprocessing`, it never imports the caller's main script again, it takes functions that
were defined in a notebook, and it can be killed in the middle of a job.
"""

import gc
import os
import pickle
import struct
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeVar

import cloudpickle

from trader.memo import Memo

Result = TypeVar("Result")

_LENGTH = struct.Struct("!Q")


class WorkerDiedError(Exception):
    """The process crashed or was killed before it answered."""


class Worker:
    """Runs one job at a time. It ends with `close`, or else with the process that started it."""

    def __init__(self, niceness: int = 0) -> None:
        paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(os.getpid()), str(niceness)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # The matrices are small: more threads only add waiting, and could change rounding.
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": paths},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
        )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(self, job: Callable[[], Result]) -> Result:
        """Blocks until the job is done, and raises what the job raised."""
        assert self._process.stdin
        assert self._process.stdout
        request = cloudpickle.dumps(job)
        try:
            _send(self._process.stdin, request)
            reply = _receive(self._process.stdout)
        except (OSError, ValueError):  # the pipe is broken, or `close` has closed it
            reply = None
        if reply is None:
            raise WorkerDiedError
        result: Result
        error, result = pickle.loads(reply)
        if error is not None:
            raise error
        return result

    def kill(self) -> None:
        """Returns at once. A thread that waits in `run` then gets `WorkerDiedError`."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()


def _send(pipe: IO[bytes], body: bytes) -> None:
    pipe.write(_LENGTH.pack(len(body)))
    pipe.write(body)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes | None:
    """None if the other side has gone."""
    if len(header := pipe.read(_LENGTH.size)) < _LENGTH.size:
        return None
    (size,) = _LENGTH.unpack(header)
    return body if len(body := pipe.read(size)) == size else None


def die_with(parent: int) -> None:
    """Ends this process when its parent has gone, even by SIGKILL."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _answer(request: bytes) -> bytes:
    try:
        return bytes(cloudpickle.dumps((None, pickle.loads(request)())))
    except Exception as error:  # noqa: BLE001 - raised again in the parent
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        try:
            pickle.loads(reply := cloudpickle.dumps((error, None)))
        except Exception:  # noqa: BLE001 - not every exception survives pickling
            reply = pickle.dumps((RuntimeError(f"{type(error).__name__}: {error}"), None))
        return bytes(reply)


def _serve(parent: int, niceness: int) -> None:
    # On Windows, a virtual environment's launcher stands between the two processes.
    die_with(parent if os.name == "posix" else os.getppid())
    if niceness and hasattr(os, "nice"):
        os.nice(niceness)
    gc.set_threshold(50_000)  # as the command does
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a job prints must not end up among the replies
    with Memo().in_use():
        while (request := _receive(sys.stdin.buffer)) is not None:
            _send(replies, _answer(request))


if __name__ == "__main__":
    _serve(*map(int, sys.argv[1:]))

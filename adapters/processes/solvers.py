"""Where a strategy's methods run."""

import asyncio
import os
import pickle
import struct
import sys
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, Self

from trader.ports import Answer, Request

_LENGTH = struct.Struct("!Q")
_WARM_UP_S = 120.0


class InlineSolver:
    """On the spot. For a backtest, whose clock waits and whose solves are limited by work."""

    async def call(
        self, method: Callable[[Request], Answer], request: Request, deadline_s: float
    ) -> Answer:
        return method(request)


class ThreadSolver:
    """Likewise without a deadline, but leaving a replaying service free to answer."""

    async def call(
        self, method: Callable[[Request], Answer], request: Request, deadline_s: float
    ) -> Answer:
        return await asyncio.to_thread(method, request)


class SolverError(Exception):
    """The method failed, crashed its process, or overran its deadline."""


class ProcessSolver:
    """In a process of its own, which is killed at the deadline and replaced."""

    def __init__(self, warm_up: Callable[[None], object], niceness: int = 0) -> None:
        self._warm_up, self._niceness = warm_up, niceness
        self._process: asyncio.subprocess.Process | None = None

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        try:
            yield self
        finally:
            await self._kill()

    async def start(self) -> None:
        """Imports and compiling happen here, so that they count towards no deadline."""
        if self._process and self._process.returncode is None:
            return
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", __name__, str(self._niceness)),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,
        )
        await self._ask(self._warm_up, None, _WARM_UP_S)

    async def call(
        self, method: Callable[[Request], Answer], request: Request, deadline_s: float
    ) -> Answer:
        await self.start()
        return await self._ask(method, request, deadline_s)

    async def _ask(
        self, method: Callable[[Request], Answer], request: Request, deadline_s: float
    ) -> Answer:
        assert self._process
        assert self._process.stdin
        assert self._process.stdout
        try:
            async with asyncio.timeout(deadline_s):
                self._process.stdin.write(_frame((method, request)))
                (size,) = _LENGTH.unpack(await self._process.stdout.readexactly(_LENGTH.size))
                reply: tuple[str | None, Answer] = pickle.loads(
                    await self._process.stdout.readexactly(size)
                )
        except TimeoutError:
            await self._kill()
            raise SolverError(f"killed at its deadline of {deadline_s:g} s") from None
        except asyncio.CancelledError:
            await self._kill()  # or the next call would be given this one's answer
            raise
        except asyncio.IncompleteReadError:
            await self._kill()
            raise SolverError("its process crashed") from None
        if reply[0]:
            raise SolverError(reply[0])
        return reply[1]

    async def _kill(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()


def _frame(content: object) -> bytes:
    body = pickle.dumps(content)
    return _LENGTH.pack(len(body)) + body


def die_with(parent: int) -> None:
    """Ends this process when its parent has gone, even by SIGKILL."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _serve(niceness: int) -> None:
    die_with(os.getppid())
    if niceness and hasattr(os, "nice"):
        os.nice(niceness)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a strategy prints must not end up among the replies
    while header := sys.stdin.buffer.read(_LENGTH.size):
        body = sys.stdin.buffer.read(*_LENGTH.unpack(header))
        reply: tuple[str | None, Any]
        try:
            method, request = pickle.loads(body)
            reply = None, method(request)
        except Exception as error:  # noqa: BLE001 - reported to the agent, which falls back
            reply = f"{type(error).__name__}: {error}", None
        replies.write(_frame(reply))
        replies.flush()


if __name__ == "__main__":
    _serve(int(sys.argv[1]))

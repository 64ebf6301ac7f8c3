"""Where a strategy's methods run."""

import asyncio
from collections.abc import Callable

from trader.ports import Answer, Request


class InlineSolver:
    """On the spot. Only for a replay clock, which waits, and a plant that needs no attention."""

    async def call(self, method: Callable[[Request], Answer], request: Request) -> Answer:
        await asyncio.sleep(0)  # lets an interrupt through
        return method(request)

"""Asks a strategy's methods in turn, and records each one that fails."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from trader.accounting.book import Book
from trader.accounting.entries import Event
from trader.ports import Answer, Ports, Request, Solver

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fallbacks:
    alarm: str
    solver: Solver
    ports: Ports
    book: Book

    async def first_answer(
        self,
        methods: Sequence[Callable[[Request], Answer]],
        request: Request,
        check: Callable[[Request, Answer], None],
        deadline_s: float,
    ) -> tuple[str, Answer] | None:
        """The first answer that passes `check`, with its method's name."""
        for rank, method in enumerate(methods):
            try:
                answer = await self.solver.call(method, request, deadline_s)
                check(request, answer)
            except Exception as error:  # noqa: BLE001 - no fault of a strategy may stop the plant
                message = f"{method.__name__} failed ({type(error).__name__}: {error})"
                log.info("%s; falling back", message)
                self.book.enter(Event(self.ports.clock.now(), "fallback", message))
                self.ports.alarms.set(self.alarm, message)
            else:
                if rank == 0:
                    self.ports.alarms.set(self.alarm, None)
                return method.__name__, answer
        return None

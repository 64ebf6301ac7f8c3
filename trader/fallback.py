"""Asks a strategy's methods in turn, and records each one that fails."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from trader.accounting.book import Book
from trader.accounting.entries import Event
from trader.ports import Answer, Ports, Request, Solver

log = logging.getLogger(__name__)


class RefusedError(Exception):
    """A method has answered with an order that may not leave."""


@dataclass(frozen=True)
class Fallbacks:
    alarm: str
    solver: Solver
    ports: Ports
    book: Book
    refusals: list[str] = field(default_factory=list)  # the caller raises the alarm for these

    async def first_answer(
        self,
        methods: Sequence[Callable[[Request], Answer]],
        request: Request,
        check: Callable[[Request, Answer], None],
        deadline_s: float,
        are_stand_ins: bool = False,
    ) -> tuple[str, Answer] | None:
        """The first answer that passes `check`, with its method's name."""
        for rank, method in enumerate(methods):
            try:
                answer = await self.solver.call(method, request, deadline_s)
                check(request, answer)
            except RefusedError as error:
                self.refusals.append(f"the order of {method.__name__} was refused, as {error}")
                self.book.enter(Event(self.ports.clock.now(), "fallback", self.refusals[-1]))
            except Exception as error:  # noqa: BLE001 - no fault of a strategy may stop the plant
                message = f"{method.__name__} failed ({type(error).__name__}: {error})"
                log.info("%s; falling back", message)
                self.book.enter(Event(self.ports.clock.now(), "fallback", message))
                self.ports.alarms.set(self.alarm, message)
            else:
                if rank == 0 and not are_stand_ins:
                    self.ports.alarms.set(self.alarm, None)
                return method.__name__, answer
        return None

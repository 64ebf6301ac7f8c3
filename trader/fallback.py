"""Asks a strategy's methods in turn, and records each one that fails."""

import logging
from collections.abc import Callable, Sequence

from trader.book import Book
from trader.ports import Answer, Event, Ports, Request

log = logging.getLogger(__name__)


async def first_answer(
    ports: Ports,
    book: Book,
    methods: Sequence[Callable[[Request], Answer]],
    request: Request,
    check: Callable[[Answer], None],
) -> tuple[str, Answer] | None:
    """The first answer that passes `check`, with its method's name."""
    for method in methods:
        try:
            answer = await ports.solver.call(method, request)
            check(answer)
        except Exception as error:  # noqa: BLE001 - no fault of a strategy may stop the plant
            message = f"{method.__name__} failed ({type(error).__name__}: {error})"
            log.warning("%s; falling back", message)
            book.enter(Event(ports.clock.now(), "fallback", message))
        else:
            return method.__name__, answer
    return None

"""Conditions that need the operator. Each is announced once, and once more when it ends."""

import logging
from collections.abc import Callable, Iterable
from datetime import datetime

from trader.accounting.entries import Event

log = logging.getLogger(__name__)


class Alarms:
    def __init__(self, now: Callable[[], datetime]) -> None:
        self._now = now
        self.active: dict[str, str] = {}
        self.excused: frozenset[str] = frozenset()  # keys whose problem is expected for now
        self.questions: dict[str, tuple[str, ...]] = {}  # by key: what confirming vouches for
        self.listeners: list[Callable[[Event], None]] = []

    def restate(self, key: str, problem: str | None) -> None:
        """Like `set`, but another problem under the same key takes the old one's place."""
        if self.active.get(key) != problem:
            self.set(key, None)
            self.set(key, problem)

    def question(self, key: str, problem: str | None, doubts: Iterable[str]) -> None:
        """An alarm about something that may be true after all, which the operator can confirm."""
        self.questions.pop(key, None)
        self.questions |= {key: tuple(doubts)} if problem else {}
        self.restate(key, problem)

    def set(self, key: str, problem: str | None) -> None:
        """State the problem, or None if there is none."""
        problem = None if key in self.excused else problem
        if (key in self.active) == (problem is not None):
            return
        if problem is None:
            event = Event(self._now(), "cleared", f"ended: {self.active.pop(key)}", key)
        else:
            self.active[key] = problem
            event = Event(self._now(), "alarm", problem, key)
        level = logging.INFO if problem is None else logging.WARNING
        log.log(level, "%s", event.message, extra={"alarm": key})
        for listener in self.listeners:
            listener(event)

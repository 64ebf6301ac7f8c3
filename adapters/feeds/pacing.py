"""Keeps requests within a service's rate limits, and waits as long as it asks."""

import asyncio
import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import NamedTuple

_DAY_S = 86400.0
_LONGEST_HOLD_S = _DAY_S


def now_s() -> float:
    return asyncio.get_running_loop().time()


class Allowance(NamedTuple):
    requests: int
    seconds: float


class Pacer:
    def __init__(self, allowances: Sequence[Allowance]) -> None:
        self._allowances = allowances
        self._sent_s: deque[float] = deque(maxlen=max((a.requests for a in allowances), default=0))
        self._held_until_s = 0.0

    def wait_s(self) -> float:
        """Until the next request may go."""
        sent_s = self._sent_s
        full = (a for a in self._allowances if len(sent_s) >= a.requests)
        free_at_s = max([self._held_until_s, *(sent_s[-a.requests] + a.seconds for a in full)])
        for requests, seconds in self._allowances:
            # The second half of a day's allowance is spread out, so that it never runs dry.
            if seconds >= _DAY_S and len(sent_s) >= requests // 2 > 0:
                is_half_spent = sent_s[-(requests // 2)] + seconds > now_s()
                free_at_s = max(free_at_s, is_half_spent * (sent_s[-1] + 2 * seconds / requests))
        return max(0.0, free_at_s - now_s())

    def count(self) -> None:
        self._sent_s.append(now_s())

    def refund(self) -> None:
        """For a request that the service did not serve, so that an outage spends nothing."""
        if self._sent_s:
            self._sent_s.pop()

    def hold(self, seconds: float) -> None:
        self._held_until_s = now_s() + min(seconds, _LONGEST_HOLD_S)


def seconds_until(text: str | None) -> float | None:
    """From a number of seconds, an HTTP date or an ISO time."""
    with suppress(ValueError, TypeError):
        seconds = float(text or "")
        return seconds if math.isfinite(seconds) else None
    for parse in (parsedate_to_datetime, datetime.fromisoformat):
        with suppress(ValueError, TypeError):
            return (parse(text or "") - datetime.now(UTC)).total_seconds()
    return None

"""When a changed setpoint is worth a write to a device's flash."""

import math
from collections.abc import Callable
from datetime import datetime, timedelta

from adapters.devices.memory import Memory
from trader.inputs.market_time import DAY, Calendar

# A difference of this share of the rating is put right once it has lasted so long. The agent
# raises an alarm at a tenth, after two minutes, which leaves time for two attempts.
_LASTING_S = {0.08: 54.0, 0.5: 5.0}
_OPENING_S, _OPENING_SHARE = 3.0, 0.08  # by then, an interval's plan has come
_CLOSING_S, _CLOSING_SHARE = 62.0, 0.1
_SHARES_OF_THE_CAP = {timedelta(hours=6): 0.5, DAY: 0.8}  # beyond which writes are spared


class Pace:
    """The agent's setpoint makes up whatever its interval has missed so far.

    So it is enough to write as an interval opens, for its last minute, and on a lasting difference.
    """

    def __init__(
        self, calendar: Calendar, now: Callable[[], datetime], memory: Memory, cap: int
    ) -> None:
        self._calendar, self._now, self._memory, self._cap = calendar, now, memory, cap
        self._since: dict[float, datetime] = {}
        self._passed: tuple[datetime, bool] | None = None  # the last interval, and if it is closing

    def is_due(self, share: float) -> bool:
        """For a difference of this share of the rating. It is asked at least at every reading."""
        now = self._now()
        start = self._calendar.interval_of(now)
        share = share if share > max(_LASTING_S) else share / self._haste()
        is_closing = (start + self._calendar.step - now).total_seconds() <= _CLOSING_S
        self._since = {least: self._since.get(least, now) for least in _LASTING_S if share > least}
        if self._passed != (start, is_closing) and (now - start).total_seconds() >= _OPENING_S:
            self._passed = start, is_closing
            if share > (_CLOSING_SHARE if is_closing else _OPENING_SHARE):
                return True
        waits_s = (
            abs((now - since).total_seconds()) - _LASTING_S[k] for k, since in self._since.items()
        )
        return max(waits_s, default=-math.inf) >= 0

    def settle(self) -> None:
        """There is no difference any more."""
        self._since = {}

    def _haste(self) -> float:
        """Small differences count for less and less as the cap comes near."""
        used = (
            self._memory.writes_within(span) / max(share * self._cap, 1.0)
            for span, share in _SHARES_OF_THE_CAP.items()
        )
        return max(1.0, *used) ** 8

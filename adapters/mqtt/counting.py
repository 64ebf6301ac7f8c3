"""Picks the counts worth storing from the grid meter's stream of counters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from trader.counters import Count, between
from trader.market_time import Calendar

_HOUR = timedelta(hours=1)
_ROUNDING_KWH = 1.0
_JITTER_KWH = 0.001


@dataclass
class CounterMemory:
    last: Count | None = None
    last_kw: float = 0.0
    recorded_until: datetime | None = None


class CounterWatch:
    """Records a count at the edge of each interval, and on both sides of a gap or a reset."""

    def __init__(
        self, calendar: Calendar, hold: timedelta, max_kw: float, record: Callable[[Count], None]
    ) -> None:
        self._calendar, self._hold, self._max_kw, self._record = calendar, hold, max_kw, record
        self.memory = CounterMemory()
        self._doubted: Count | None = None

    def take(self, count: Count, power_kw: float) -> None:
        """One impossible count is ignored. If the next continues from it, the meter was reset."""
        last, doubted, self._doubted = self.memory.last, self._doubted, None
        if last and self._can_follow(last, count):
            edge = self._calendar.interval_of(count.time)
            if count.time - last.time > self._hold:
                self._note(last, count)
            elif last.time < edge:
                self._note(between(last, count, at=edge))
        elif last is None or (doubted and self._can_follow(doubted, count)):
            self._note(*filter(None, [last]))
            until = self.memory.recorded_until
            time = max(count.time, until + timedelta(microseconds=1)) if until else count.time
            self._note(replace(count, time=time, continues=False))
        else:
            self._doubted = count
            return
        self.memory.last, self.memory.last_kw = count, power_kw

    def close(self, end: datetime) -> None:
        """Settlement does not wait for the next message, so the last one's power fills in."""
        last = self.memory.last
        if last and timedelta() <= end - last.time <= self._hold:
            energy_kwh = self.memory.last_kw * ((end - last.time) / _HOUR)
            imported_kwh, exported_kwh = max(energy_kwh, 0.0), max(-energy_kwh, 0.0)
            self._note(Count(end, last.import_kwh + imported_kwh, last.export_kwh + exported_kwh))

    def _can_follow(self, earlier: Count, later: Count) -> bool:
        most_kwh = self._max_kw * abs((later.time - earlier.time) / _HOUR) + _ROUNDING_KWH
        rises_kwh = later.import_kwh - earlier.import_kwh, later.export_kwh - earlier.export_kwh
        return all(-_JITTER_KWH <= rise_kwh <= most_kwh for rise_kwh in rises_kwh)

    def _note(self, *counts: Count) -> None:
        for count in counts:
            if not self.memory.recorded_until or count.time > self.memory.recorded_until:
                self.memory.recorded_until = count.time
                self._record(count)

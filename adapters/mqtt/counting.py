"""Picks the counts worth storing from the grid meter's stream of counters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from trader.accounting.counters import Count, between
from trader.inputs.market_time import Calendar

_HOUR = timedelta(hours=1)
_ROUNDING_KWH = 1.0
_JITTER_KWH = 0.001


@dataclass
class CounterMemory:
    last: Count | None = None  # as read, or carried on from there by the power
    last_kw: float = 0.0
    recorded_until: datetime | None = None
    read: Count | None = None  # the last count that was believed and brought news
    waiting_since: datetime | None = None  # for a count that bridges a gap


class CounterWatch:
    """Records a count at the edge of each interval, and on both sides of a gap or a reset.

    While the counters are left out, impossible or unchanged, the power carries them on. The next
    true count makes up any difference in its own interval, so no earlier one has to change.
    """

    def __init__(
        self, calendar: Calendar, hold: timedelta, max_kw: float, record: Callable[[Count], None]
    ) -> None:
        self._calendar, self._hold, self._max_kw, self._record = calendar, hold, max_kw, record
        self.memory = CounterMemory()
        self._doubted: Count | None = None

    def take(self, count: Count, power_kw: float) -> None:
        """A meter is taken to have been reset once impossible counts rise as a meter's would."""
        memory, doubted, self._doubted = self.memory, self._doubted, None
        read = memory.read or memory.last
        if read and self._can_follow(read, count):
            if not self._is_news(read, count):
                self.carry(count.time, power_kw)
                return
            self._go_on(count, power_kw)
        elif not read or (
            doubted and self._can_follow(doubted, count) and _has_risen(doubted, count)
        ):
            self._note(*filter(None, [memory.last]))
            until = memory.recorded_until
            time = max(count.time, until + timedelta(microseconds=1)) if until else count.time
            self._note(replace(count, time=time, continues=False))
            memory.last, memory.last_kw, memory.waiting_since = count, power_kw, None
        else:
            self._doubted = count
            self.carry(count.time, power_kw)
            return
        memory.read = count

    def carry(self, time: datetime, power_kw: float) -> None:
        """For a message without a new count."""
        memory = self.memory
        if carried := self._carried(time):
            memory.read = memory.read or memory.last
            self._go_on(carried, power_kw)
        elif memory.last:
            memory.waiting_since = memory.waiting_since or time
            # A count that came any later would spread its energy over well-metered intervals.
            if time - memory.waiting_since > self._calendar.step:
                self._note(memory.last)
                self.memory = CounterMemory(recorded_until=memory.recorded_until)

    def close(self, end: datetime) -> bool:
        """Returns whether this edge lies in a gap that a later count may yet bridge.

        Settlement does not wait for the next message, so the last one's power fills in.
        """
        last, carried = self.memory.last, self._carried(end)
        self._note(*filter(None, [carried]))
        return bool(last and last.time < end and not carried)

    def _go_on(self, count: Count, power_kw: float) -> None:
        last, edge = self.memory.last, self._calendar.interval_of(count.time)
        assert last
        if count.time - last.time > self._hold:
            self._note(last, count)
        elif last.time < edge:
            self._note(between(last, count, at=edge))
        self.memory.last, self.memory.last_kw, self.memory.waiting_since = count, power_kw, None

    def _is_news(self, read: Count, count: Count) -> bool:
        """After a gap, even an unchanged count is news, unless it had been stuck before."""
        last = self.memory.last or read
        is_stuck = abs(last.net_kwh - read.net_kwh) > _ROUNDING_KWH
        return _has_risen(read, count) or not (is_stuck or self._carried(count.time))

    def _carried(self, time: datetime) -> Count | None:
        """None across a gap."""
        last = self.memory.last
        if not (last and timedelta() <= time - last.time <= self._hold):
            return None
        energy_kwh = self.memory.last_kw * ((time - last.time) / _HOUR)
        imported_kwh, exported_kwh = max(energy_kwh, 0.0), max(-energy_kwh, 0.0)
        return Count(time, last.import_kwh + imported_kwh, last.export_kwh + exported_kwh)

    def _can_follow(self, earlier: Count, later: Count) -> bool:
        most_kwh = self._max_kw * abs((later.time - earlier.time) / _HOUR) + _ROUNDING_KWH
        rises_kwh = later.import_kwh - earlier.import_kwh, later.export_kwh - earlier.export_kwh
        return all(-_JITTER_KWH <= rise_kwh <= most_kwh for rise_kwh in rises_kwh)

    def _note(self, *counts: Count) -> None:
        for count in counts:
            if not self.memory.recorded_until or count.time > self.memory.recorded_until:
                self.memory.recorded_until = count.time
                self._record(count)


def _has_risen(earlier: Count, later: Count) -> bool:
    return later.import_kwh > earlier.import_kwh or later.export_kwh > earlier.export_kwh

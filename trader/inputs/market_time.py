"""Market days and their intervals. Instants are UTC; only days are local."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from trader.arrays import Ints
from trader.errors import InputError

DAY = timedelta(days=1)
_NEVER = datetime.min.replace(tzinfo=UTC)


@dataclass(frozen=True, eq=False)
class Calendar:
    """Made by `calendar_for`. It says nothing of any site, so all in a time zone share one."""

    zone: ZoneInfo
    step: timedelta
    _midnights: dict[date, datetime] = field(default_factory=dict, init=False, repr=False)
    # The day that was last asked for, which is nearly always the next one asked for too.
    _latest: list[tuple[datetime, datetime, date]] = field(
        default_factory=lambda: [(_NEVER, _NEVER, date.min)], init=False, repr=False
    )

    def __reduce__(self) -> tuple[object, ...]:
        return calendar_for, (self.zone.key, self.step // timedelta(minutes=1))

    def at(self, day: date, clock_time: time) -> datetime:
        return datetime.combine(day, clock_time, self.zone).astimezone(UTC)

    def start_of(self, day: date) -> datetime:
        if day not in self._midnights:
            self._midnights[day] = self.at(day, time())
        return self._midnights[day]

    def end_of(self, day: date) -> datetime:
        return self.start_of(day + DAY)

    def day_of(self, instant: datetime) -> date:
        start, end, day = self._latest[0]
        if not start <= instant < end:
            day = instant.astimezone(self.zone).date()
            self._latest[0] = self.start_of(day), self.end_of(day), day
        return day

    def firsts(self, days: Sequence[date]) -> list[int]:
        """Each day's first interval, counted from the start of the first day."""
        start = self.start_of(days[0])
        return [self.count(start, self.start_of(day)) for day in days]

    def count(self, start: datetime, end: datetime) -> int:
        """Whole intervals from `start` to `end`."""
        return (end - start) // self.step

    def intervals_in(self, day: date) -> int:
        return self.count(self.start_of(day), self.end_of(day))

    def interval_of(self, instant: datetime) -> datetime:
        return instant - (instant - self.start_of(self.day_of(instant))) % self.step

    def clock_slots(self, day: date) -> Ints:
        """Each interval's place on the wall clock: an hour skips or repeats when clocks change."""
        start, count = self.start_of(day), self.intervals_in(day)
        if count * self.step == DAY:
            return np.arange(count)
        local_times = ((start + n * self.step).astimezone(self.zone) for n in range(count))
        return np.array(
            [timedelta(hours=t.hour, minutes=t.minute) // self.step for t in local_times]
        )


@cache
def calendar_for(timezone: str, interval_minutes: int) -> Calendar:
    return Calendar(ZoneInfo(timezone), timedelta(minutes=interval_minutes))


@dataclass(frozen=True)
class Period:
    """Delivery days, both inclusive. Without a last day it never ends."""

    first_day: date
    last_day: date | None = None

    @classmethod
    def checked(cls, first_day: date, last_day: date) -> "Period":
        if first_day > last_day:
            raise InputError(f"--from {first_day} is after --to {last_day}; swap them")
        return cls(first_day, last_day)

    def days(self) -> Iterator[date]:
        day = self.first_day
        while day in self:
            yield day
            day += DAY

    def __contains__(self, day: date) -> bool:
        return self.first_day <= day and (self.last_day is None or day <= self.last_day)


def iso(instant: datetime) -> str:
    return instant.astimezone(UTC).isoformat().replace("+00:00", "Z")

"""The grid meter's energy counters, which tell what flowed even while nobody was listening."""

from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from trader.site.readings import POWER_DECIMALS

_TIME = attrgetter("time")


@dataclass(frozen=True, slots=True)
class Count:
    """The counters at the edge of an interval, or of a gap in telemetry."""

    time: datetime
    import_kwh: float
    export_kwh: float
    continues: bool = True  # false for a meter's first count, and after a reset

    @property
    def net_kwh(self) -> float:
        return self.import_kwh - self.export_kwh


class Counted(NamedTuple):
    power_kw: float
    is_exact: bool  # false if an edge lies in a gap, whose energy is spread evenly


class Counters:
    def __init__(self) -> None:
        self._counts: list[Count] = []

    def add(self, count: Count) -> None:
        insort(self._counts, count, key=_TIME)

    def take_older(self, older: "Counters") -> None:
        first = self._counts[0].time if self._counts else None
        self._counts[:0] = [count for count in older._counts if not first or count.time < first]

    def time_before(self, instant: datetime) -> datetime | None:
        index = bisect_left(self._counts, instant, key=_TIME)
        return self._counts[index - 1].time if index else None

    def mean(self, start: datetime, end: datetime) -> Counted | None:
        """None unless an unbroken series of counts spans the time."""
        first = bisect_right(self._counts, start, key=_TIME) - 1
        last = bisect_left(self._counts, end, key=_TIME)
        if first < 0 or last == len(self._counts):
            return None
        counts = self._counts[first : last + 1]
        if not all(count.continues for count in counts[1:]):
            return None
        energy_kwh = between(*counts[-2:], at=end).net_kwh - between(*counts[:2], at=start).net_kwh
        return Counted(
            round(energy_kwh / ((end - start) / timedelta(hours=1)), POWER_DECIMALS),
            (counts[0].time, counts[-1].time) == (start, end),
        )

    def part(self, start: datetime, end: datetime) -> tuple[float, float]:
        """The share of the time that unbroken counts span, and what it adds to the mean power."""
        first = max(0, bisect_right(self._counts, start, key=_TIME) - 1)
        last = bisect_left(self._counts, end, key=_TIME)
        share = energy_kwh = 0.0
        for pair in pairwise(self._counts[first : last + 1]):
            since, until = max(start, pair[0].time), min(end, pair[1].time)
            if pair[1].continues and since < until:
                share += (until - since) / (end - start)
                energy_kwh += between(*pair, at=until).net_kwh - between(*pair, at=since).net_kwh
        return share, energy_kwh / ((end - start) / timedelta(hours=1))

    def forget_before(self, instant: datetime) -> None:
        del self._counts[: max(0, bisect_right(self._counts, instant, key=_TIME) - 1)]


def between(earlier: Count, later: Count, *, at: datetime) -> Count:
    share = (at - earlier.time) / (later.time - earlier.time)
    return Count(
        at,
        earlier.import_kwh + share * (later.import_kwh - earlier.import_kwh),
        earlier.export_kwh + share * (later.export_kwh - earlier.export_kwh),
    )

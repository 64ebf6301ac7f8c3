"""Turns one asset's stream of telemetry into interval means."""

from bisect import bisect_right
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from trader.site.readings import FULL_COVERAGE, POWER_DECIMALS, Metered, Sample

MIN_COVERAGE = 0.9
_HOUR = timedelta(hours=1)


class Stamped(NamedTuple):
    time: datetime
    sample: Sample
    counters_kwh: tuple[float, float] | None = None  # import and export
    oldest: datetime | None = None  # in a sum of topics, the time of its oldest part


@dataclass
class _Sums:
    """Of the part of an interval that has been added up, weighted by its share of the whole."""

    start: datetime
    covered: float = 0.0
    power_kw: float = 0.0
    available_kw: float | None = 0.0
    running_share: float = 0.0
    starts: int = 0
    activated_kw: float | None = None
    heat_kw: float | None = None


@dataclass
class MeterMemory:
    stream: list[Stamped] = field(default_factory=list)
    sums: _Sums | None = None
    was_on: bool | None = None


class Meter:
    """Each sample holds until the next, for at most `hold`. A repeated time replaces the first.

    An asset that `rests_unseen` is a machine, which loses its setpoint along with its telemetry.
    """

    def __init__(self, hold: timedelta, rests_unseen: bool = False) -> None:
        self._hold, self._rests_unseen = hold, rests_unseen
        self.memory = MeterMemory()

    @property
    def latest(self) -> Stamped | None:
        return self.memory.stream[-1] if self.memory.stream else None

    def add(self, stamped: Stamped) -> None:
        memory = self.memory
        if memory.was_on is None:
            memory.was_on = stamped.sample.on
        while memory.stream and stamped.time <= memory.stream[-1].time:
            memory.stream.pop()
        memory.stream.append(stamped)

    def condense(self, start: datetime, end: datetime) -> None:
        """Add up the open interval so far, which keeps the memory small enough to store."""
        if seen := self._seen(end):
            self._add_up(seen, start, end, until=seen[-1].time)

    def close(
        self, start: datetime, end: datetime, min_coverage: float = MIN_COVERAGE
    ) -> Metered | None:
        """None if too little of the interval was seen. Samples that only it needed are dropped."""
        if not (seen := self._seen(end)):
            return None
        sums = self._add_up(seen, start, end, until=end)
        counted_kw = self._counted_kw(seen, start, end)
        if not sums.covered or sums.covered < min_coverage:
            return None if counted_kw is None else Metered(counted_kw)
        weight = 1.0 if self._rests_unseen and sums.covered < FULL_COVERAGE else sums.covered
        return Metered(
            power_kw=round(sums.power_kw / weight, POWER_DECIMALS)
            if counted_kw is None
            else counted_kw,
            soc=seen[-1].sample.soc,
            on=self.memory.was_on,
            available_kw=sums.available_kw
            and round(sums.available_kw / sums.covered, POWER_DECIMALS),
            running_share=round(sums.running_share / weight, 9),
            starts=sums.starts,
            coverage=round(sums.covered, 6) if counted_kw is None else 1.0,
            activated_kw=sums.activated_kw and round(sums.activated_kw / weight, POWER_DECIMALS),
            heat_kw=sums.heat_kw and round(sums.heat_kw / weight, POWER_DECIMALS),
        )

    def _seen(self, end: datetime) -> list[Stamped]:
        stream = self.memory.stream
        return stream[: bisect_right(stream, end, key=lambda stamped: stamped.time)]

    def _add_up(
        self, seen: list[Stamped], start: datetime, end: datetime, until: datetime
    ) -> _Sums:
        memory = self.memory
        sums = memory.sums if memory.sums and memory.sums.start == start else _Sums(start)
        ends = [*(stamped.time for stamped in seen[1:]), until]
        for (time, sample, _, oldest), next_time in zip(seen, ends, strict=True):
            held_until = min(next_time, (oldest or time) + self._hold)
            if (share := (held_until - max(time, start)) / (end - start)) > 0:
                sums.covered += share
                sums.power_kw += share * sample.power_kw
                if sums.available_kw is None or sample.available_kw is None:
                    sums.available_kw = None
                else:
                    sums.available_kw += share * sample.available_kw
                if sample.activated_kw is not None:
                    sums.activated_kw = (sums.activated_kw or 0.0) + share * sample.activated_kw
                if sample.heat_kw is not None:
                    sums.heat_kw = (sums.heat_kw or 0.0) + share * sample.heat_kw
                sums.running_share += share * bool(sample.on)
                sums.starts += bool(sample.on) and not memory.was_on
                memory.was_on = sample.on
        memory.sums = sums
        del memory.stream[: len(seen) - 1]
        return sums

    def _counted_kw(self, seen: list[Stamped], start: datetime, end: datetime) -> float | None:
        """The mean by the energy counters, which also cover a gap in between."""
        first = next((stamped for stamped in reversed(seen) if stamped.time <= start), None)
        last = seen[-1]
        if not (first and first.counters_kwh and last.counters_kwh):
            return None
        imported, exported = (
            b - a for a, b in zip(first.counters_kwh, last.counters_kwh, strict=True)
        )
        was_reset = min(imported, exported) < 0
        if was_reset or max(start - first.time, end - last.time) > self._hold:
            return None
        before_kwh = first.sample.power_kw * ((start - first.time) / _HOUR)
        after_kwh = last.sample.power_kw * ((end - last.time) / _HOUR)
        energy_kwh = imported - exported - before_kwh + after_kwh
        return round(energy_kwh / ((end - start) / _HOUR), POWER_DECIMALS)

"""Turns one asset's stream of telemetry into interval means."""

from bisect import bisect_right
from datetime import datetime, timedelta
from typing import NamedTuple

from trader.readings import POWER_DECIMALS, Metered, Sample

_MIN_COVERAGE = 0.9
_HOUR = timedelta(hours=1)


class Stamped(NamedTuple):
    time: datetime
    sample: Sample
    counters_kwh: tuple[float, float] | None = None  # import and export


class Meter:
    """Each sample holds until the next, for at most `hold`. A repeated time replaces the first."""

    def __init__(self, hold: timedelta) -> None:
        self._hold = hold
        self._stream: list[Stamped] = []
        self._was_on: bool | None = None

    @property
    def latest(self) -> Stamped | None:
        return self._stream[-1] if self._stream else None

    def add(self, stamped: Stamped) -> None:
        if self._was_on is None:
            self._was_on = stamped.sample.on
        while self._stream and stamped.time <= self._stream[-1].time:
            self._stream.pop()
        self._stream.append(stamped)

    def close(self, start: datetime, end: datetime) -> Metered | None:
        """None if too little of the interval was seen. Samples that only it needed are dropped."""
        seen = self._stream[: bisect_right(self._stream, end, key=lambda stamped: stamped.time)]
        if not seen:
            return None
        covered = power_kw = available_kw = running_share = 0.0
        starts, on, all_available = 0, self._was_on, True
        for (time, sample, _), until in zip(seen, [*(s.time for s in seen[1:]), end], strict=True):
            if (share := (min(until, time + self._hold) - max(time, start)) / (end - start)) > 0:
                covered += share
                power_kw += share * sample.power_kw
                available_kw += share * (sample.available_kw or 0.0)
                all_available &= sample.available_kw is not None
                running_share += share * bool(sample.on)
                starts += bool(sample.on) and not on
                on = sample.on
        counted_kw = self._counted_kw(seen, start, end)
        self._was_on = on
        del self._stream[: len(seen) - 1]
        if covered < _MIN_COVERAGE:
            return None if counted_kw is None else Metered(counted_kw)
        return Metered(
            power_kw=round(power_kw / covered, POWER_DECIMALS)
            if counted_kw is None
            else counted_kw,
            soc=seen[-1].sample.soc,
            on=on,
            available_kw=round(available_kw / covered, POWER_DECIMALS) if all_available else None,
            running_share=round(running_share / covered, 9),
            starts=starts,
        )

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

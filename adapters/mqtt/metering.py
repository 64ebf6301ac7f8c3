"""Turns one asset's stream of telemetry into interval means."""

from bisect import bisect_right
from datetime import datetime

from trader.readings import POWER_DECIMALS, Metered, Sample


class Meter:
    """Each sample holds until the next. Of two with the same time, the later one counts."""

    def __init__(self) -> None:
        self._times: list[datetime] = []
        self._samples: list[Sample] = []
        self._was_on: bool | None = None

    @property
    def latest(self) -> tuple[datetime, Sample] | None:
        return (self._times[-1], self._samples[-1]) if self._times else None

    def add(self, time: datetime, sample: Sample) -> None:
        if self._was_on is None:
            self._was_on = sample.on
        if self._times and time == self._times[-1]:
            self._samples[-1] = sample
        else:
            self._times.append(time)
            self._samples.append(sample)

    def close(self, start: datetime, end: datetime) -> Metered:
        """The interval's means. Samples that only it needed are dropped."""
        last = bisect_right(self._times, end) - 1
        power_kw = available_kw = running_share = 0.0
        starts, on = 0, self._was_on
        for time, until, sample in zip(
            self._times, [*self._times[1:], end], self._samples, strict=True
        ):
            if (share := (min(until, end) - max(time, start)) / (end - start)) > 0:
                power_kw += share * sample.power_kw
                available_kw += share * (sample.available_kw or 0.0)
                running_share += share * bool(sample.on)
                starts += bool(sample.on) and not on
                on = sample.on
        final = self._samples[last]
        self._was_on = on
        del self._times[:last], self._samples[:last]
        return Metered(
            power_kw=round(power_kw, POWER_DECIMALS),
            soc=final.soc,
            on=on,
            available_kw=None
            if final.available_kw is None
            else round(available_kw, POWER_DECIMALS),
            running_share=round(running_share, 9),
            starts=starts,
        )

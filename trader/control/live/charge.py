"""A battery's charge between the steps in which it is reported."""

from datetime import datetime, timedelta

from trader.arrays import clip
from trader.site.battery import Battery, stored_after_kwh
from trader.site.readings import Sample

_LARGEST_STEP = 0.01  # most batteries report whole percents
_SAME = 1e-9


class ChargeGauge:
    """Counts the power, and stays within half a step of the report.

    Near a limit of charge, the power that is allowed would otherwise jump at every step.
    """

    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._last: tuple[datetime, Sample, float] | None = None
        self._step: float | None = None  # the smallest change that has been reported

    def soc(self, sample: Sample, now: datetime) -> float:
        assert sample.soc is not None
        soc, capacity_kwh = sample.soc, self._battery.capacity_kwh
        if self._last:
            then, before, soc = self._last
            if (change := abs(sample.soc - (before.soc or 0.0))) > _SAME:
                self._step = min(change, self._step or _LARGEST_STEP)
            hours = clip((now - then) / timedelta(hours=1), 0.0, 1.0)
            stored_kwh = stored_after_kwh(self._battery, soc * capacity_kwh, before.power_kw, hours)
            # A battery that calls itself empty or full refuses whatever the count would allow.
            half = (self._step or 0.0) / 2 if 0 < sample.soc < 1 else 0.0
            soc = clip(stored_kwh / capacity_kwh, sample.soc - half, sample.soc + half)
        self._last = now, sample, clip(soc, 0.0, 1.0)
        return self._last[2]

"""What batteries have used of their limits on cycles."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, datetime
from functools import partial

from trader.site import Site
from trader.site.battery import Battery
from trader.site.readings import Reading
from trader.site.state import PlantState


class Cycles:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.limited = [battery for battery in site.batteries if battery.has_cycle_limit]
        self._yearly = [battery for battery in site.batteries if battery.max_cycles_per_year]
        self._daily_kwh = defaultdict[date, defaultdict[str, float]](partial(defaultdict, float))

    def add(self, reading: Reading) -> None:
        for battery in self._yearly:
            day = self._daily_kwh[self._site.calendar.day_of(reading.start)]
            day[battery.name] += self._discharged_kwh(battery, reading)

    def counted_in(self, state: PlantState, now: datetime, today: Iterable[Reading]) -> PlantState:
        """The state, with what was discharged today and what the year's earlier days left."""
        day, running = self._site.calendar.day_of(now), self._site.calendar.interval_of(now)
        ended = [reading for reading in today if reading.start < running]
        earlier = [kwh for d, kwh in self._daily_kwh.items() if d < day and d.year == day.year]
        return replace(
            state,
            discharged_kwh={
                b.name: sum(self._discharged_kwh(b, reading) for reading in ended)
                for b in self.limited
            },
            carried_kwh={
                b.name: math.fsum(b.daily_share_kwh - kwh[b.name] for kwh in earlier)
                for b in self._yearly
            },
        )

    def forget_before(self, day: date) -> None:
        for forgotten in [old for old in self._daily_kwh if old < day]:
            del self._daily_kwh[forgotten]

    def _discharged_kwh(self, battery: Battery, reading: Reading) -> float:
        metered = reading.assets.get(battery.name)
        power_kw = battery.without_standby_kw(metered.power_kw) if metered else 0.0
        return max(power_kw, 0.0) * self._site.market.interval_hours

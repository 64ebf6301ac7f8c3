"""Prices on metered energy: a retail tariff, or the fees on top of the market's price."""

from datetime import date, datetime, time
from functools import lru_cache
from itertools import product
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from trader.arrays import Floats
from trader.inputs.market_time import DAY, Calendar
from trader.markets.venue_settings import ClockTime
from trader.settings import NonNegative, Positive, Settings

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_MONTHS = tuple(range(1, 13))


class Band(Settings):
    """By the wall clock. One that ends at or before its start runs through midnight."""

    start: ClockTime = time(0)
    end: ClockTime = time(0)
    days: Annotated[tuple[Weekday, ...], Field(strict=False)] = WEEKDAYS
    months: Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Field(strict=False)] = _MONTHS
    import_eur_mwh: float | None = None
    export_eur_mwh: float | None = None

    def covers(self, month: int, weekday: int, clock: time) -> bool:
        is_after, is_before = clock >= self.start, clock < self.end
        in_hours = is_after and is_before if self.start < self.end else is_after or is_before
        return in_hours and month in self.months and WEEKDAYS[weekday] in self.days


class Tier(Settings):
    above_kw: Positive
    surcharge_eur_mwh: Positive


class Tariff(Settings):
    import_eur_mwh: float = 0.0
    export_eur_mwh: float = 0.0
    bands: Annotated[tuple[Band, ...], Field(strict=False)] = ()
    tiers: Annotated[tuple[Tier, ...], Field(strict=False)] = ()
    demand_eur_kw_month: NonNegative = 0.0
    customer_eur_mwh: NonNegative = 0.0

    @model_validator(mode="after")
    def _check_convex(self) -> Self:
        for month, weekday, clock in product(_MONTHS, range(7), self.edges):
            paid, received = self.rates(month, weekday, clock)
            if received > paid:
                raise ValueError(
                    f"at {clock:%H:%M}, export earns {received:g} and import costs only {paid:g}, "
                    "which cannot be planned for; keep export_eur_mwh at or below import_eur_mwh"
                )
        return self

    @property
    def edges(self) -> list[time]:
        return sorted({time(0), *(edge for band in self.bands for edge in (band.start, band.end))})

    @property
    def distinct_rates(self) -> list[tuple[float, float]]:
        return _distinct_rates(self)

    def rates(self, month: int, weekday: int, clock: time) -> tuple[float, float]:
        """What import costs and export earns. A later band overrules an earlier one."""
        paid, received = self.import_eur_mwh, self.export_eur_mwh
        for band in (band for band in self.bands if band.covers(month, weekday, clock)):
            paid = paid if band.import_eur_mwh is None else band.import_eur_mwh
            received = received if band.export_eur_mwh is None else band.export_eur_mwh
        return paid, received

    def rates_from(self, calendar: Calendar, start: datetime, count: int) -> Floats:
        """[import or export, interval]."""
        day = calendar.day_of(start)
        rates = _day_rates(self, calendar, day)[:, calendar.count(calendar.start_of(day), start) :]
        parts, covered = [rates], rates.shape[1]
        while covered < count:
            day += DAY
            parts.append(_day_rates(self, calendar, day))
            covered += parts[-1].shape[1]
        return np.hstack(parts)[:, :count]


@lru_cache(maxsize=16)
def _distinct_rates(tariff: Tariff) -> list[tuple[float, float]]:
    return sorted({tariff.rates(*moment) for moment in product(_MONTHS, range(7), tariff.edges)})


@lru_cache(maxsize=512)
def _day_rates(tariff: Tariff, calendar: Calendar, day: date) -> Floats:
    midnight = datetime.combine(day, time())
    clocks = ((midnight + int(slot) * calendar.step).time() for slot in calendar.clock_slots(day))
    return np.array([tariff.rates(day.month, day.weekday(), clock) for clock in clocks]).T

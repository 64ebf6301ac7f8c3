"""Finds the days of prices and forecasts that history contradicts.

The rules are wide on purpose. They catch a wrong unit, a dead source and a stale one, and must let
a real spike or a real new load pass.
"""

from collections.abc import Collection, Sequence
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from trader.arrays import Floats
from trader.inputs.market_time import DAY
from trader.inputs.timeline import FORECAST_OF, Series
from trader.markets.venues import USUAL_RULES
from trader.site import Site

METERED_FOR = {f: s for s, f in FORECAST_OF.items() if f.endswith("_kw")}
_AUCTIONS = {v.series for v in USUAL_RULES.values() if v.is_auction and not v.is_reserve}
_AUCTIONS |= {Series.EXAA}
_USUAL_DAYS, _FEWEST_DAYS, _WEEK = 14, 3, 7
_JUDGED_SHARE = 0.45  # of a day, as the last intraday auction covers only half of one
_WHOLE_SHARE = 0.9
# A price per kWh is a thousand times too small. Gas moves so little that cents can be told too.
_SMALLER, _LARGER, _FOR_GAS = 50.0, 30.0, 5.0
_LEAST_USUAL_EUR_MWH = 20.0  # after weeks of prices near zero, ordinary ones are no fault
# Times the highest metered day and interval. Less than a week may hold no workday.
_LARGER_DAY, _LARGER_PEAK, _FOR_FEW_DAYS = 4.0, 5.0, 2.0
_LEAST_LOAD_SHARE = 0.01  # of the connection
_RECENT_HOURS = 2


class _Day(NamedTuple):
    values: Floats  # those that are given
    share: float  # of the day's intervals
    peak: float
    level: float
    is_flat: bool

    @classmethod
    def of(cls, values: Floats) -> "_Day":
        given = values[~np.isnan(values)]
        sizes, is_flat = np.sort(np.abs(given)), not np.ptp(given)
        return cls(given, len(given) / len(values), sizes[-1], sizes[len(sizes) // 2], is_flat)

    def repeats(self, other: "_Day") -> bool:
        count = min(len(self.values), len(other.values))
        is_telling = not self.is_flat and min(self.share, other.share) >= _JUDGED_SHARE
        return is_telling and np.array_equal(self.values[:count], other.values[:count])


class MeterRange(NamedTuple):
    """What a meter has shown. A level that it has only just reached counts as a day's."""

    days: float
    lowest_kw: float
    highest_kw: float
    lowest_day_kw: float  # these two are means
    highest_day_kw: float
    lowest_peak_kw: float  # of the whole days

    @classmethod
    def of(cls, site: Site, values: Floats) -> "MeterRange":
        given, per_day = values[~np.isnan(values)], DAY // site.calendar.step
        if len(given) < per_day:
            return cls(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        table = given[len(given) % per_day :].reshape(-1, per_day)
        means = [*table.mean(axis=1).tolist(), given[-_RECENT_HOURS * per_day // 24 :].mean()]
        ends = given.min(), given.max(), min(means), max(means), np.abs(table).max(axis=1).min()
        return cls(len(given) / per_day, *map(float, ends))


def is_screened(series: Series) -> bool:
    return series in METERED_FOR or series.endswith(("_eur_mwh", "_eur_mw_h"))


def doubt_key(series: Series, day: date) -> str:
    """By which an operator vouches for a day that was set aside."""
    return f"{series}@{day}"


def contradicted_days(
    site: Site,
    series: Series,
    start: datetime,
    values: Floats,
    judged: Collection[date] | None = None,
    metered: MeterRange | None = None,
) -> dict[date, str]:
    """What is wrong with each. `start` is a midnight, and days that are not `judged` are believed.

    `metered` is the series that a forecast is of.
    """
    calendar, days, first = site.calendar, dict[date, _Day](), 0
    day = calendar.day_of(start)
    while first + (count := calendar.intervals_in(day)) <= len(values):
        if not np.isnan(own := values[first : first + count]).all():
            days[day] = _Day.of(own)
        day, first = day + DAY, first + count
    faults, believed = {}, list[_Day]()
    for day, one in days.items():
        fault = None
        if judged is None or day in judged:
            usual = believed[-_USUAL_DAYS:]
            fault = _staleness(series, one, usual)
            if len(usual) < _FEWEST_DAYS:  # the first days are judged by those after them
                usual = usual + [o for d, o in days.items() if d > day][:_USUAL_DAYS]
            if series not in METERED_FOR:
                fault = _price_fault(site, series, one, usual) or fault
            elif metered:
                fault = forecast_fault(site, series, one.values, one.share, metered) or fault
        if fault:
            faults[day] = fault
        elif one.share >= _JUDGED_SHARE or series is Series.GAS:
            believed.append(one)
    return faults


def _staleness(series: Series, day: _Day, usual: Sequence[_Day]) -> str | None:
    """A tariff or a standard profile repeats itself, which shows within a week."""
    if len(usual) < (_FEWEST_DAYS if series in _AUCTIONS else _WEEK) or not day.repeats(usual[-1]):
        return None
    if any(one.repeats(other) for n, one in enumerate(usual) for other in usual[:n]):
        return None
    return "repeats the day before"


def _price_fault(site: Site, series: Series, day: _Day, usual: Sequence[_Day]) -> str | None:
    is_gas = series is Series.GAS
    if day.share < _JUDGED_SHARE and not is_gas:
        return None
    varies = len(usual) >= _FEWEST_DAYS and 2 * sum(one.is_flat for one in usual) < len(usual)
    if series in _AUCTIONS and day.is_flat and (varies or not (day.peak or usual)):
        return f"stands still all day at {day.values[0]:g}"
    if len(usual) < _FEWEST_DAYS:
        return None
    lowest, highest = min(one.peak for one in usual), max(one.level for one in usual)
    if day.peak * (_FOR_GAS if is_gas else _SMALLER) < lowest:
        return f"reaches only {day.peak:g}, where other days reached {lowest:g} or more"
    most = max(highest, _LEAST_USUAL_EUR_MWH * site.money_scale) * (_FOR_GAS if is_gas else _LARGER)
    if day.level > most:
        return f"lies around {day.level:g}, where other days lay around {highest:g} or less"
    return None


def forecast_fault(
    site: Site, series: Series, forecast_kw: Floats, share: float, metered: MeterRange
) -> str | None:
    """For the given values of one day. Sources and heat have ratings that bound them instead."""
    if metered.days < _FEWEST_DAYS:
        return None
    peak_kw, mean_kw = float(np.abs(forecast_kw).max()), float(forecast_kw.mean())
    never_rests = series in (Series.LOAD_FORECAST, Series.PV_FORECAST)
    if never_rests and share >= _WHOLE_SHARE and peak_kw * _SMALLER < metered.lowest_peak_kw:
        return (
            f"reaches only {peak_kw:g} kW, where the meter reached "
            f"{metered.lowest_peak_kw:,.1f} kW or more on every day"
        )
    if series is not Series.LOAD_FORECAST:
        return None
    least_kw = _LEAST_LOAD_SHARE * site.grid.import_limit_kw
    room = 1.0 if metered.days >= _WEEK else _FOR_FEW_DAYS
    day_kw = max(metered.highest_day_kw, -metered.lowest_day_kw, least_kw)
    if share >= _WHOLE_SHARE and abs(mean_kw) > room * _LARGER_DAY * day_kw:
        return (
            f"averages {mean_kw:,.1f} kW, where no metered day averaged more than {day_kw:,.1f} kW"
        )
    highest_kw = max(metered.highest_kw, -metered.lowest_kw, least_kw)
    if peak_kw > room * _LARGER_PEAK * highest_kw:
        return f"reaches {peak_kw:,.1f} kW, where the meter never passed {highest_kw:,.1f} kW"
    if share >= _WHOLE_SHARE and mean_kw < -least_kw and metered.lowest_kw >= 0:
        return f"averages {mean_kw:,.1f} kW, where the meter never showed a negative load"
    return None

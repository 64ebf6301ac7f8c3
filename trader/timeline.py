"""Every input with the time at which it became known, and the view that strategies get."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from enum import StrEnum

import numpy as np

from trader.arrays import Floats
from trader.market_time import DAY, Calendar

# Today, tomorrow, and the day after, whose prices set the value of energy left tomorrow night.
DAYS_AHEAD = 3


class Series(StrEnum):
    """The inputs, by their column names in a data file."""

    PRICE = "da_price_eur_mwh"
    PV = "pv_kw"
    LOAD = "load_kw"
    GAS = "gas_price_eur_mwh"
    IMBALANCE = "imbalance_price_eur_mwh"
    IMBALANCE_SHORT = "imbalance_short_price_eur_mwh"
    IMBALANCE_LONG = "imbalance_long_price_eur_mwh"
    PRICE_FORECAST = "da_price_forecast_eur_mwh"
    PV_FORECAST = "pv_forecast_kw"
    LOAD_FORECAST = "load_forecast_kw"


FORECAST_OF = {
    Series.PRICE: Series.PRICE_FORECAST,
    Series.PV: Series.PV_FORECAST,
    Series.LOAD: Series.LOAD_FORECAST,
}


@dataclass(frozen=True)
class Knowledge:
    """A copy of what was known at `now`, over whole days. What was not known is NaN."""

    now: datetime
    calendar: Calendar
    first_day: date
    length: int
    series: dict[Series, Floats]

    @property
    def today(self) -> date:
        return self.calendar.day_of(self.now)

    def index(self, instant: datetime) -> int:
        return self.calendar.count(self.calendar.start_of(self.first_day), instant)

    def values(self, series: Series) -> Floats:
        known = self.series.get(series)
        return np.full(self.length, np.nan) if known is None else known


class _Versions:
    """One series. Each layer holds one further version of a value; few values have a second."""

    _GROWTH = 1024

    def __init__(self, first: int) -> None:
        self.first = first
        self.values = np.full((1, 0), np.nan)
        self.known_at_s = np.full((1, 0), np.inf)

    def add(self, first: int, values: Floats, known_at_s: Floats) -> None:
        before = max(0, self.first - first)
        after = max(0, first + len(values) - self.first - self.values.shape[1])
        if before or after:
            self._pad(0, before, after + self._GROWTH)
        given = ~np.isnan(values)
        cells = first - self.first + np.flatnonzero(given)
        layers = np.isfinite(self.known_at_s[:, cells]).sum(axis=0)
        if (layers == len(self.values)).any():
            self._pad(1, 0, 0)
        self.values[layers, cells] = values[given]
        self.known_at_s[layers, cells] = known_at_s[given]

    def _pad(self, layers: int, before: int, after: int) -> None:
        widths = ((0, layers), (before, after))
        self.values = np.pad(self.values, widths, constant_values=np.nan)
        self.known_at_s = np.pad(self.known_at_s, widths, constant_values=np.inf)
        self.first -= before

    def read(self, first: int, count: int, now_s: float) -> Floats:
        result = np.full(count, np.nan)
        offset = first - self.first
        start, end = max(offset, 0), min(offset + count, self.values.shape[1])
        if start >= end:
            return result
        target = result[start - offset : end - offset]
        known_at_s = self.known_at_s[:, start:end]
        wanted = known_at_s <= now_s
        if len(wanted) > 1:
            wanted &= known_at_s == np.where(wanted, known_at_s, -np.inf).max(axis=0)
        for layer, mask in zip(self.values[:, start:end], wanted, strict=True):
            np.copyto(target, layer, where=mask)
        return result

    def forget_before(self, first: int) -> None:
        if (cut := first - self.first) > 0:
            self.values = self.values[:, cut:].copy()
            self.known_at_s = self.known_at_s[:, cut:].copy()
            self.first = first


class Timeline:
    """Feeds and meters write here, in any order. Every read names the moment it is made at."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar
        self._series: dict[Series, _Versions] = {}

    def add(
        self, series: Series, start: datetime, values: Floats, known_at: datetime | Floats
    ) -> None:
        """Add consecutive values, skipping NaN. An array of `known_at` is in epoch seconds."""
        first = self._number(start)
        if isinstance(known_at, datetime):
            known_at = np.full(len(values), known_at.timestamp())
        if series not in self._series:
            self._series[series] = _Versions(first)
        self._series[series].add(first, values, known_at)

    def read(self, series: Series, start: datetime, count: int, now: datetime) -> Floats:
        """The newest version of each value that was known at `now`."""
        if series not in self._series:
            return np.full(count, np.nan)
        return self._series[series].read(self._number(start), count, now.timestamp())

    def value(self, series: Series, start: datetime, now: datetime) -> float:
        return float(self.read(series, start, 1, now)[0])

    def known_at(self, now: datetime, history_days: int) -> Knowledge:
        calendar = self.calendar
        today = calendar.day_of(now)
        first_day = today - history_days * DAY
        start = calendar.start_of(first_day)
        count = calendar.count(start, calendar.start_of(today + DAYS_AHEAD * DAY))
        series = {name: self.read(name, start, count, now) for name in self._series}
        return Knowledge(now, calendar, first_day, count, series)

    def forget_before(self, instant: datetime) -> None:
        for versions in self._series.values():
            versions.forget_before(self._number(instant))

    def _number(self, start: datetime) -> int:
        return timedelta(seconds=start.timestamp()) // self.calendar.step

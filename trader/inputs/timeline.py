"""Every input with the time at which it became known, and the view that strategies get."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from enum import StrEnum

import numpy as np

from trader.arrays import Bools, Floats
from trader.inputs.market_time import DAY, Calendar, Period
from trader.inputs.spread import Spread

# Today, tomorrow, and the day after, whose prices set the value of energy left tomorrow night.
DAYS_AHEAD = 3
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_REGRESSOR, _LIMIT, _DEMAND = _UNLISTED = "regressor:", "limit:", "demand:"


class Series(StrEnum):
    """The inputs, by their column names in a data file."""

    PRICE = "da_price_eur_mwh"
    PV = "pv_kw"
    LOAD = "load_kw"
    WIND = "wind_kw"
    EV = "ev_demand_kw"
    GAS = "gas_price_eur_mwh"
    IMBALANCE = "imbalance_price_eur_mwh"
    IMBALANCE_SHORT = "imbalance_short_price_eur_mwh"
    IMBALANCE_LONG = "imbalance_long_price_eur_mwh"
    GRID = "grid_kw"  # the billing meter, which overrules telemetry
    PRICE_FORECAST = "da_price_forecast_eur_mwh"
    PV_FORECAST = "pv_forecast_kw"
    LOAD_FORECAST = "load_forecast_kw"
    WIND_FORECAST = "wind_forecast_kw"
    EV_FORECAST = "ev_forecast_kw"
    EXAA = "exaa_price_eur_mwh"  # the German and Austrian morning auction
    IDA1 = "ida1_price_eur_mwh"
    IDA2 = "ida2_price_eur_mwh"
    IDA3 = "ida3_price_eur_mwh"
    INTRADAY_INDEX = "intraday_index_eur_mwh"
    FCR = "fcr_price_eur_mw_h"
    AFRR_UP = "afrr_up_marginal_price_eur_mw_h"  # the dearest offer that was taken
    AFRR_DOWN = "afrr_down_marginal_price_eur_mw_h"
    AFRR_UP_MEAN = "afrr_up_price_eur_mw_h"
    AFRR_DOWN_MEAN = "afrr_down_price_eur_mw_h"
    IMPORT_PRICE = "import_price_eur_mwh"  # a supplier's own prices
    EXPORT_PRICE = "export_price_eur_mwh"
    HEAT = "heat_kw"  # the demand
    HEAT_FORECAST = "heat_forecast_kw"
    TEMPERATURE = "temperature_c"  # of the outside air
    TEMPERATURE_FORECAST = "temperature_forecast_c"
    FCR_UP_CALLED = "fcr_discharge_mw_per_mw"  # the mean share of a reserve that was called
    FCR_DOWN_CALLED = "fcr_charge_mw_per_mw"
    AFRR_UP_CALLED = "afrr_discharge_mw_per_mw"
    AFRR_DOWN_CALLED = "afrr_charge_mw_per_mw"
    AFRR_SETPOINT = "afrr_setpoint_mw"  # the whole country's, positive upward
    IDA1_FORECAST = "ida1_price_forecast_eur_mwh"
    IDA2_FORECAST = "ida2_price_forecast_eur_mwh"
    IDA3_FORECAST = "ida3_price_forecast_eur_mwh"
    INTRADAY_INDEX_FORECAST = "intraday_index_forecast_eur_mwh"
    FCR_FORECAST = "fcr_price_forecast_eur_mw_h"
    AFRR_UP_FORECAST = "afrr_up_marginal_price_forecast_eur_mw_h"
    AFRR_DOWN_FORECAST = "afrr_down_marginal_price_forecast_eur_mw_h"
    IMPORT_PRICE_FORECAST = "import_price_forecast_eur_mwh"
    EXPORT_PRICE_FORECAST = "export_price_forecast_eur_mwh"
    GAS_FORECAST = "gas_price_forecast_eur_mwh"
    IMBALANCE_FORECAST = "imbalance_price_forecast_eur_mwh"

    @classmethod
    def regressor(cls, heading: str) -> "Series":
        """A further column that may explain prices. It is a series, though not a listed one."""
        return cls(_REGRESSOR + heading.removeprefix(_REGRESSOR))

    @classmethod
    def limit(cls, heading: str) -> "Series":
        """A limit that is announced, such as `grid_import_available_kw`."""
        return cls(_LIMIT + heading.removeprefix(_LIMIT))

    @classmethod
    def demand_of(cls, asset: str) -> "Series":
        """What a load with a deadline asks for. The site file says that, and no data do."""
        return cls(_DEMAND + asset)

    @classmethod
    def _missing_(cls, value: object) -> "Series | None":
        if not (isinstance(value, str) and value.startswith(_UNLISTED)):
            return None
        member = str.__new__(cls, value)
        member._name_ = member._value_ = value
        return member

    @property
    def heading(self) -> str:
        """Of its column."""
        return self.value.partition(":")[2] if self.value.startswith(_UNLISTED) else self.value

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return Series, (self.value,)


FORECAST_OF = {
    series: Series[name]
    for series in Series
    if (name := f"{series.name}_FORECAST") in Series.__members__
}
# For a reserve that is paid as bid: the mean of the offers that were taken.
MEAN_OF = {Series.AFRR_UP: Series.AFRR_UP_MEAN, Series.AFRR_DOWN: Series.AFRR_DOWN_MEAN}
# What the weather and people decide, and the site's meters show.
AMBIENT = (Series.LOAD, Series.PV, Series.WIND, Series.EV, Series.HEAT)


def is_regressor(name: str) -> bool:
    return name.startswith(_REGRESSOR)


def is_limit(name: str) -> bool:
    return name.startswith(_LIMIT)


def is_forecast(name: str) -> bool:
    """Whether each of its values has a time of issue, and may be issued again."""
    return name in FORECAST_OF.values() or is_regressor(name) or is_limit(name)


def is_series(name: str) -> bool:
    return name in list(Series) or is_forecast(name)


@dataclass(frozen=True, slots=True)
class Arrival:
    """Consecutive values from a live feed. NaN marks one that the feed did not bring."""

    series: Series
    start: datetime
    values: tuple[float, ...]
    known_at: datetime
    source: str
    member: int = 0  # of a forecast's spread: a scenario or a quantile


@dataclass(frozen=True)
class Knowledge:
    """A copy of what was known at `now`, over whole days. What was not known is NaN."""

    now: datetime
    calendar: Calendar
    first_day: date
    length: int
    series: dict[Series, Floats]
    pv_members_kw: Floats | None = None  # for a bid: [ensemble member, interval of its day]
    holidays: str = ""  # the country or region whose public holidays count
    # For PV and wind: the readings that a limit held down, which do not show the weather.
    held_down: Mapping[Series, Bools] = field(default_factory=dict)
    # By forecast and member, from the start of today.
    members: Mapping[tuple[Series, int], Floats] = field(default_factory=dict)
    as_given: bool = False  # whether outside forecasts are to be used unchanged

    @property
    def today(self) -> date:
        return self.calendar.day_of(self.now)

    def index(self, instant: datetime) -> int:
        return self.calendar.count(self.calendar.start_of(self.first_day), instant)

    def values(self, series: Series) -> Floats:
        known = self.series.get(series)
        return np.full(self.length, np.nan) if known is None else known

    def spread(self, series: Series, day: date) -> Spread | None:
        """Of a series' outside forecast, in the members that cover the most of the day."""
        forecast, calendar = FORECAST_OF.get(series), self.calendar
        if series is Series.PV and self.pv_members_kw is not None and not self.members:
            return Spread(tuple(range(1, len(self.pv_members_kw) + 1)), self.pv_members_kw)
        first = calendar.count(calendar.start_of(self.today), calendar.start_of(day))
        cells = slice(first, first + calendar.intervals_in(day))
        found = {n: values[cells] for (of, n), values in self.members.items() if of is forecast}
        counts = {n: np.count_nonzero(~np.isnan(values)) for n, values in found.items()}
        whole = sorted(n for n, count in counts.items() if count and count == max(counts.values()))
        whole = [n for n in whole if n > 0] or whole
        return Spread(tuple(whole), np.array([found[n] for n in whole])) if whole else None


class _Versions:
    """One series. Each layer holds one further version of a value; few values have a second."""

    _GROWTH = 1024

    def __init__(self, first: int) -> None:
        self.first = first
        self.values = np.full((1, 0), np.nan)
        self.known_at_s = np.full((1, 0), np.inf)

    def add(self, first: int, values: Floats, known_at_s: Floats) -> None:
        self._cover(first, len(values))
        given = ~np.isnan(values)
        cells = first - self.first + np.flatnonzero(given)
        layers = np.isfinite(self.known_at_s[:, cells]).sum(axis=0)
        if (layers == len(self.values)).any():
            self._pad(1, 0, 0)
        self.values[layers, cells] = values[given]
        self.known_at_s[layers, cells] = known_at_s[given]

    def add_one(self, number: int, value: float, known_at_s: float) -> None:
        self._cover(number, 1)
        cell = 0, number - self.first
        if self.known_at_s[cell] == np.inf and not math.isnan(value):
            self.values[cell], self.known_at_s[cell] = value, known_at_s
        else:
            self.add(number, np.array([value]), np.array([known_at_s]))

    def _cover(self, first: int, count: int) -> None:
        before = max(0, self.first - first)
        after = max(0, first + count - self.first - self.values.shape[1])
        if before or after:
            self._pad(0, before, after and after + self._GROWTH)

    def _pad(self, layers: int, before: int, after: int) -> None:
        widths = ((0, layers), (before, after))
        self.values = np.pad(self.values, widths, constant_values=np.nan)
        self.known_at_s = np.pad(self.known_at_s, widths, constant_values=np.inf)
        self.first -= before

    def read(self, first: int, count: int, now_s: float | Floats) -> Floats:
        self._cover(first, count)
        cells = slice(first - self.first, first - self.first + count)
        if len(self.values) == 1:
            return np.where(self.known_at_s[0, cells] <= now_s, self.values[0, cells], np.nan)
        known_at_s = self.known_at_s[::-1, cells]
        newest = np.where(known_at_s <= now_s, known_at_s, -np.inf).argmax(axis=0), np.arange(count)
        return np.where(known_at_s[newest] <= now_s, self.values[::-1, cells][newest], np.nan)

    def value(self, number: int, now_s: float) -> float:
        if len(self.values) > 1 or not 0 <= (cell := number - self.first) < self.values.shape[1]:
            return float(self.read(number, 1, now_s)[0])
        return float(self.values[0, cell]) if self.known_at_s[0, cell] <= now_s else np.nan

    def forget_before(self, first: int) -> None:
        if (cut := first - self.first) > 0:
            self.values = self.values[:, cut:].copy()
            self.known_at_s = self.known_at_s[:, cut:].copy()
            self.first = first


class Timeline:
    """Feeds and meters write here, in any order. Every read names the moment it is made at."""

    def __init__(self, calendar: Calendar, holidays: str = "") -> None:
        self.calendar, self._holidays = calendar, holidays
        self._series: dict[Series, _Versions] = {}
        self._members: dict[tuple[Series, int], _Versions] = {}
        self._news_s: list[float] = []  # the times at which something became known ahead, in order
        self._arrivals = 0
        self.has_limits = False

    def add(
        self,
        series: Series,
        start: datetime,
        values: Floats,
        known_at: datetime | Floats,
        member: int = 0,
    ) -> None:
        """Add consecutive values, skipping NaN. An array of `known_at` is in epoch seconds."""
        first = self._number(start)
        if isinstance(known_at, datetime):
            known_at = np.full(len(values), known_at.timestamp())
        self._versions(series, first, member).add(first, values, known_at)
        if member:  # which comes with its forecast's mean
            return
        ends_s = (first + 1 + np.arange(len(values))) * self.calendar.step.total_seconds()
        self._news_s = np.union1d(self._news_s, known_at[known_at < ends_s]).tolist()

    def add_reading(self, series: Series, start: datetime, value: float) -> None:
        """What a meter has shown of an interval, which is known as that ends."""
        number, end = self._number(start), start + self.calendar.step
        self._versions(series, number).add_one(number, value, end.timestamp())

    def news_by(self, now: datetime) -> object:
        """A mark that changes whenever more than a meter's reading has become known."""
        count = bisect_right(self._news_s, now.timestamp())
        return self._arrivals, self._news_s[count - 1] if count else None

    def take(self, arrival: Arrival) -> None:
        first, values = self._number(arrival.start), np.array(arrival.values)
        self._arrivals += 1
        versions = self._versions(arrival.series, first, arrival.member)
        versions.add(first, values, np.full(len(values), arrival.known_at.timestamp()))

    def read_member(
        self,
        member: int,
        start: datetime,
        count: int,
        now: datetime,
        series: Series = Series.PV_FORECAST,
    ) -> Floats:
        if (series, member) not in self._members:
            return np.full(count, np.nan)
        return self._members[series, member].read(self._number(start), count, now.timestamp())

    @property
    def forecasts(self) -> list[Series]:
        """The outside forecasts and regressors of which it has any value."""
        return [name for name in self._series if is_forecast(name) and not is_limit(name)]

    def read(self, series: Series, start: datetime, count: int, now: datetime) -> Floats:
        """The newest version of each value that was known at `now`."""
        if series not in self._series:
            return np.full(count, np.nan)
        return self._series[series].read(self._number(start), count, now.timestamp())

    def value(self, series: Series, start: datetime, now: datetime) -> float:
        versions = self._series.get(series)
        return versions.value(self._number(start), now.timestamp()) if versions else np.nan

    def latest(self, series: Series, start: datetime, now: datetime) -> float | None:
        """The last known value in the fortnight up to `start`."""
        count = 14 * DAY // self.calendar.step
        values = self.read(series, start - count * self.calendar.step, count + 1, now)
        known = values[~np.isnan(values)]
        return float(known[-1]) if len(known) else None

    def known_at(self, now: datetime, history_days: int) -> Knowledge:
        calendar = self.calendar
        today = calendar.day_of(now)
        first_day = today - history_days * DAY
        start = calendar.start_of(first_day)
        count = calendar.count(start, calendar.start_of(today + DAYS_AHEAD * DAY))
        span = self._number(start), count, now.timestamp()
        series = {name: versions.read(*span) for name, versions in self._series.items()}
        knowledge = Knowledge(now, calendar, first_day, count, series, holidays=self._holidays)
        if not self._members:
            return knowledge
        past = calendar.count(start, calendar.start_of(today))
        ahead = span[0] + past, count - past, span[2]
        return replace(knowledge, members={k: v.read(*ahead) for k, v in self._members.items()})

    def known_for_bid(self, now: datetime, history_days: int, day: date) -> Knowledge:
        """With each earlier day's outside forecasts as they stood at that day's own bid.

        Their last versions were better, and would make the forecast for `day` seem too sure.
        A regressor's past that arrived only later, as at a first start, serves all the same.
        """
        calendar, knowledge = self.calendar, self.known_at(now, history_days)
        for name in self.forecasts:
            moments_s = np.full(knowledge.length, now.timestamp())
            for earlier in Period(knowledge.first_day, day - DAY).days():
                first, end = map(
                    knowledge.index, (calendar.start_of(earlier), calendar.end_of(earlier))
                )
                moments_s[first:end] = (now.astimezone(calendar.zone) - (day - earlier)).timestamp()
            first = self._number(calendar.start_of(knowledge.first_day))
            then = self._series[name].read(first, knowledge.length, moments_s)
            is_late = np.isnan(then) & is_regressor(name)
            knowledge.series[name] = np.where(is_late, knowledge.series[name], then)
        sun = knowledge.spread(Series.PV, day)
        is_ensemble = sun and not (sun.is_quantiles or np.isnan(sun.values).any())
        return replace(knowledge, pv_members_kw=sun.values) if sun and is_ensemble else knowledge

    def forget_members_before(self, instant: datetime) -> None:
        for versions in self._members.values():
            versions.forget_before(self._number(instant))

    def forget_before(self, instant: datetime) -> None:
        for versions in self._series.values():
            versions.forget_before(self._number(instant))

    def _versions(self, series: Series, first: int, member: int = 0) -> _Versions:
        if member:
            return self._members.setdefault((series, member), _Versions(first))
        if series not in self._series:
            self._series[series] = _Versions(first)
            self.has_limits |= is_limit(series)
        return self._series[series]

    def _number(self, start: datetime) -> int:
        return (start - _EPOCH) // self.calendar.step

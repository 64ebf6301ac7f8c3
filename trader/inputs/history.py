"""Recorded data on a site's intervals, and the times at which each value became known."""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from hashlib import sha256

import numpy as np

from trader.arrays import Floats
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import (
    AMBIENT,
    FORECAST_OF,
    MEAN_OF,
    Arrival,
    Series,
    Timeline,
    is_regressor,
)
from trader.markets.venues import USUAL_RULES
from trader.site import Site

MORNING_AUCTION_KNOWN = time(10, 30)
_BY_METER = (*AMBIENT, Series.GRID)


@dataclass(frozen=True)
class IssuedForecast:
    """One version of a forecast column: at most one value for each interval."""

    series: Series
    values: Floats
    issued_at_s: Floats
    member: int = 0  # of its spread


@dataclass(frozen=True)
class History:
    """Arrays of equal length from `start`, a local midnight. NaN marks a missing value."""

    site: Site
    start: datetime
    columns: dict[Series, Floats]
    forecasts: list[IssuedForecast] = field(default_factory=list)
    notes: tuple[str, ...] = ()
    # Of a live period: what its feeds brought, and when. Then no time of arrival is assumed.
    arrivals: tuple[Arrival, ...] | None = None

    def between(self, series: Series, start: datetime, end: datetime) -> Floats:
        """The recorded values; zeros for a series that the site has no use for."""
        first, last = (self.site.calendar.count(self.start, instant) for instant in (start, end))
        return (
            self.columns[series][first:last] if series in self.columns else np.zeros(last - first)
        )

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def digest(self) -> str:
        arrays = [
            *self.columns.values(),
            *(a for f in self.forecasts for a in (f.values, f.issued_at_s)),
        ]
        return sha256(
            b"".join([str(self.start).encode(), *(a.tobytes() for a in arrays)])
        ).hexdigest()

    def resized(self, site: Site) -> "History":
        """The same history for a site of other sizes. PV and wind grow with their peak."""
        before = {flow.series: flow.rating_kw for flow in self.site.flows}
        scales = {f.series: f.rating_kw / before[f.series] for f in site.green_flows}
        scales |= {FORECAST_OF[series]: scale for series, scale in scales.items()}
        columns = {
            series: values * scales.get(series, 1.0) for series, values in self.columns.items()
        }
        forecasts = [
            replace(f, values=f.values * scales.get(f.series, 1.0)) for f in self.forecasts
        ]
        return replace(self, site=site, columns=columns, forecasts=forecasts)

    def with_spread(self, factor: float) -> "History":
        """Each day's electricity prices lie so many times as far from their mean.

        Reserves' prices are multiplied by it.
        """
        if factor == 1:
            return self
        calendar = self.site.calendar
        ends = (calendar.day_of(self.start + n * calendar.step) for n in (0, self.length - 1))
        firsts = calendar.firsts(list(Period(*ends).days()))

        def spread(series: Series, values: Floats) -> Floats:
            if series.endswith("_eur_mw_h"):
                return factor * values
            if not series.endswith("_eur_mwh") or series.startswith("gas") or is_regressor(series):
                return values
            counts = np.add.reduceat(1.0 * ~np.isnan(values), firsts)
            means = np.add.reduceat(np.nan_to_num(values), firsts) / counts.clip(1)
            means = means.repeat(np.diff([*firsts, len(values)]))
            return np.asarray(means + factor * (values - means))

        columns = {series: spread(series, values) for series, values in self.columns.items()}
        forecasts = [replace(f, values=spread(f.series, f.values)) for f in self.forecasts]
        return replace(self, columns=columns, forecasts=forecasts)

    def conditions(self, instant: datetime) -> list[float]:
        """The true load and what the flows have on offer, for the simulated plant only."""
        index = self.site.calendar.count(self.start, instant)
        return [self._value(s, index) if s in self.columns else 0.0 for s in AMBIENT]

    def timeline(self, metered_from: datetime) -> Timeline:
        """What the agent may learn, and when. From `metered_from`, PV and load come by meter."""
        calendar = self.site.calendar
        timeline = Timeline(calendar, self.site.holiday_place)
        length = self.length
        ends_s = self.start.timestamp() + calendar.step.total_seconds() * np.arange(1, length + 1)
        venues = map(self.site.venue, USUAL_RULES)
        auctions = {venue.series: venue for venue in venues if venue.is_auction}
        auctions |= {mean: auctions[marginal] for marginal, mean in MEAN_OF.items()}
        for series, values in self.columns.items():
            if self.arrivals is not None and series not in _BY_METER:
                continue
            if auction := auctions.get(series):
                known_at_s = self._ahead_of_each_day(
                    auction.results_time, length, auction.days_ahead
                )
            elif series in (Series.IMPORT_PRICE, Series.EXPORT_PRICE):
                known_at_s = self._ahead_of_each_day(self.site.market.results_time, length)
            elif series is Series.EXAA:
                known_at_s = self._ahead_of_each_day(MORNING_AUCTION_KNOWN, length)
            elif series is Series.GAS:
                known_at_s = self._ahead_of_each_day(time(0), length)
            else:
                known_at_s = ends_s
            count = length
            if series in _BY_METER:
                count = max(0, calendar.count(self.start, metered_from))
            timeline.add(series, self.start, values[:count], known_at_s[:count])
        for f in self.forecasts:
            timeline.add(f.series, self.start, f.values, f.issued_at_s, f.member)
        return timeline

    def _ahead_of_each_day(self, clock_time: time, length: int, days: int = 1) -> Floats:
        calendar = self.site.calendar
        known_at_s = np.empty(length)
        day, first = calendar.day_of(self.start), 0
        while first < length:
            count = calendar.intervals_in(day)
            known_at_s[first : first + count] = calendar.at(
                day - days * DAY, clock_time
            ).timestamp()
            day, first = day + DAY, first + count
        return known_at_s

    def _value(self, series: Series, index: int) -> float:
        values = self.columns.get(series)
        if values is None or not 0 <= index < len(values) or math.isnan(values[index]):
            return 0.0
        return float(values[index])

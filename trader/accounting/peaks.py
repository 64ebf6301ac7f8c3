"""The peaks that a site's demand charges have reached, also from before the run."""

from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import numpy as np

from trader.accounting.costs import Settlement
from trader.arrays import Floats
from trader.inputs.timeline import Series, Timeline
from trader.site import Site
from trader.site.contract import Contract

_OVERLOAD = 1.5


class Peak(NamedTuple):
    earlier_kw: float = 0.0  # set before the run
    own_kw: float = 0.0

    @property
    def kw(self) -> float:
        return max(self)


class Peaks:
    """Remembers how far it has looked, since a billing period can be a year long."""

    def __init__(
        self, timeline: Timeline, settlement: Callable[[datetime], Settlement | None] | None = None
    ) -> None:
        self._timeline, self._settlement = timeline, settlement or (lambda _: None)
        self._seen: dict[tuple[Contract, int], tuple[datetime, datetime, Peak]] = {}

    def forget_from(self, instant: datetime) -> None:
        """Something from this interval on has changed."""
        if self._seen:
            self._seen = {key: seen for key, seen in self._seen.items() if seen[1] <= instant}

    def before(self, site: Site, start: datetime, now: datetime) -> list[Peak]:
        """For each demand charge, in the billing period of the interval from `start`."""
        return [self._before(site, n, start, now) for n in range(len(site.demand_charges))]

    def _before(self, site: Site, number: int, start: datetime, now: datetime) -> Peak:
        contract, calendar = site.contract, site.calendar
        first, charge = contract.period_start(number, start), contract.charges[number]
        period, since, peak = self._seen.get((contract, number), (None, first, Peak()))
        if period != first or since > start:
            since, peak = first, Peak()
        count = calendar.count(since, start)
        counts = contract.billing(since, count)[number].counts
        settled = (self._settlement(since + n * calendar.step) for n in range(count))
        own_kw = np.array([s.grid_kw if s else np.nan for s in settled])
        earlier_kw, is_earlier = peak.earlier_kw, np.isnan(own_kw)
        if charge.peak_day and charge.first_day(charge.peak_day) == contract.local.day_of(first):
            earlier_kw = charge.peak_kw or 0.0
        elif is_earlier.any():
            drawn_kw = self._drawn_kw(site, since, count, now) * counts
            earlier_kw = float(np.nanmax(drawn_kw[is_earlier], initial=earlier_kw))
        peak = Peak(earlier_kw, float(np.nanmax(own_kw * counts, initial=peak.own_kw)))
        if count and not is_earlier[-1]:
            self._seen[contract, number] = first, start, peak
        return peak

    def _drawn_kw(self, site: Site, start: datetime, count: int, now: datetime) -> Floats:
        """By the billing meter, or else as if no machine had run."""
        billed_kw = self._timeline.read(Series.GRID, start, count, now)
        net_kw = np.zeros(count)
        for series, sign in site.signs.items():
            net_kw -= sign * self._timeline.read(series, start, count, now)
        # What the connection cannot have carried is a slip of the meter, and sets no peak.
        most_kw = _OVERLOAD * site.grid.import_limit_kw
        net_kw[net_kw > most_kw + sum(m.supply_limit_kw for m in site.machines)] = np.nan
        net_kw = np.minimum(net_kw, site.grid.import_limit_kw)
        return np.where(billed_kw <= most_kw, billed_kw, net_kw)

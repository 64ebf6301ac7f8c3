"""The peaks that a site's demand charges have reached, also from before the run."""

from collections.abc import Callable
from datetime import datetime

import numpy as np

from trader.accounting.costs import Settlement
from trader.arrays import Floats
from trader.inputs.timeline import Series, Timeline
from trader.site import Site
from trader.site.contract import Contract
from trader.site.demand import Peak
from trader.site.tariff import DemandCharge

_OVERLOAD = 1.5


class Peaks:
    """Remembers how far it has looked, since a billing period can be a year long."""

    def __init__(
        self, timeline: Timeline, settlement: Callable[[datetime], Settlement | None] | None = None
    ) -> None:
        self._timeline, self._settlement = timeline, settlement or (lambda _: None)
        self._seen: dict[tuple[Contract, int], tuple[datetime, Peak]] = {}

    def forget_from(self, instant: datetime) -> None:
        """Something from this interval on has changed."""
        if self._seen:
            self._seen = {key: seen for key, seen in self._seen.items() if seen[0] <= instant}

    def before(self, site: Site, start: datetime, now: datetime) -> list[Peak]:
        """For each demand charge, as the interval from `start` begins."""
        return [self._before(site, n, start, now) for n in range(len(site.demand_charges))]

    def set_otherwise(self, site: Site, start: datetime, now: datetime) -> list[Peak]:
        """The same, by the intervals alone that the run has not settled."""
        peaks = []
        for number, charge in enumerate(site.demand_charges):
            since, peak = _opening(site, charge, start)
            own_kw = self._own_kw(site, since, start)
            grid_kw = self._earlier_kw(site, charge, since, len(own_kw), now) * np.isnan(own_kw)
            billing = site.contract.billing(since, len(own_kw) + 1)[number]
            peaks.append(peak.follow(billing, grid_kw)[1])
        return peaks

    def _before(self, site: Site, number: int, start: datetime, now: datetime) -> Peak:
        contract, charge = site.contract, site.demand_charges[number]
        seen = self._seen.get((contract, number))
        since, peak = seen if seen and seen[0] <= start else _opening(site, charge, start)
        if since == start:
            return peak
        grid_kw = self._own_kw(site, since, start)
        if (is_earlier := np.isnan(grid_kw)).any():
            earlier_kw = self._earlier_kw(site, charge, since, len(grid_kw), now)
            grid_kw = np.where(is_earlier, earlier_kw, grid_kw)
        _, peak = peak.follow(contract.billing(since, len(grid_kw) + 1)[number], grid_kw)
        if not is_earlier[-1]:
            self._seen[contract, number] = start, peak
        return peak

    def _own_kw(self, site: Site, start: datetime, end: datetime) -> Floats:
        times = (start + n * site.calendar.step for n in range(site.calendar.count(start, end)))
        return np.array([s.grid_kw if s else np.nan for s in map(self._settlement, times)])

    def _earlier_kw(
        self, site: Site, charge: DemandCharge, start: datetime, count: int, now: datetime
    ) -> Floats:
        """By the billing meter, or else as if no machine had run. A stated peak replaces both."""
        if not (count and charge.counts_earlier_data):
            return np.zeros(count)
        billed_kw = self._timeline.read(Series.GRID, start, count, now)
        net_kw = np.zeros(count)
        for series, sign in site.signs.items():
            net_kw -= sign * self._timeline.read(series, start, count, now)
        # What the connection cannot have carried is a slip of the meter, and sets no peak.
        most_kw = _OVERLOAD * site.grid.import_limit_kw
        net_kw[net_kw > most_kw + sum(m.supply_limit_kw for m in site.machines)] = np.nan
        net_kw = np.minimum(net_kw, site.grid.import_limit_kw)
        drawn_kw = np.where(billed_kw <= most_kw, billed_kw, net_kw)
        if day := charge.peak_day:
            ends = map(site.contract.local.start_of, (charge.first_day(day), charge.end_day(day)))
            drawn_kw[slice(*(max(0, site.calendar.count(start, end)) for end in ends))] = 0.0
        return drawn_kw


def _opening(site: Site, charge: DemandCharge, start: datetime) -> tuple[datetime, Peak]:
    """Of the first period that bears on an interval."""
    local = site.contract.local
    day = charge.first_counted_day(local.day_of(start))
    return local.start_of(day), Peak.opening(charge, day)

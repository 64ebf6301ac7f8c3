"""Decides which of a feed's values are news to the agent."""

from collections.abc import Collection, Iterator, Mapping
from datetime import datetime

import numpy as np

from adapters.feeds.feed import Delivery
from trader.accounting.book import remembered_days
from trader.arrays import Bools, Floats
from trader.inputs.market_time import DAY
from trader.inputs.timeline import (
    AMBIENT,
    DAYS_AHEAD,
    Arrival,
    Series,
    Timeline,
    is_forecast,
)
from trader.site import Site

_MEASURED = (
    *AMBIENT,
    Series.GRID,
    Series.TEMPERATURE,
    Series.IMBALANCE,
    Series.IMBALANCE_SHORT,
    Series.IMBALANCE_LONG,
    Series.INTRADAY_INDEX,
)


class Precedence:
    """A feed never overwrites a preferred one's values, unless they are a failing one's forecast.

    A feed's rank is its place in the site file, so lower is preferred. Estimates rank after
    the final values of every feed.
    """

    def __init__(self, site: Site, known: Timeline) -> None:
        self._site, self._known = site, known
        self._ranks = Timeline(site.calendar)  # in place of each value, the rank of its feed

    def held_by(self, series: Series, start: datetime, count: int, now: datetime) -> Floats:
        return self._ranks.read(series, start, count, now)

    def credit(self, arrival: Arrival, rank: int) -> None:
        if not arrival.member:
            series, start, known_at = arrival.series, arrival.start, arrival.known_at
            changes = self.held_by(series, start, len(arrival.values), known_at) != rank
            self._ranks.add(
                series, start, np.where(changes & ~np.isnan(arrival.values), rank, np.nan), known_at
            )

    def _behind(
        self, flows: Mapping[Series, int], start: datetime, count: int, now: datetime
    ) -> Floats:
        parts = (sign * self._known.read(flow, start, count, now) for flow, sign in flows.items())
        return sum(parts, np.zeros(count))

    def news(
        self, source: str, rank: int, delivery: Delivery, failing: Collection[int], now: datetime
    ) -> Iterator[Arrival]:
        """What differs from what the agent knows, within the days that it has any use for."""
        calendar, today = self._site.calendar, self._site.calendar.day_of(now)
        oldest = calendar.start_of(today - remembered_days(self._site) * DAY)
        horizon = calendar.start_of(today + DAYS_AHEAD * DAY)
        self._ranks.forget_before(oldest)

        def within(values: Floats, start: datetime, end: datetime) -> tuple[datetime, Floats]:
            first, last = (max(0, calendar.count(delivery.start, edge)) for edge in (start, end))
            return delivery.start + first * calendar.step, values[first:last]

        def arrival(
            series: Series, start: datetime, values: Floats, new: Bools, member: int = 0
        ) -> Iterator[Arrival]:
            if len(cells := np.flatnonzero(new & ~np.isnan(values))):
                span = tuple(np.where(new, values, np.nan)[cells[0] : cells[-1] + 1].tolist())
                yield Arrival(
                    series, start + int(cells[0]) * calendar.step, span, now, source, member
                )

        for series, given in delivery.columns.items():
            # A measurement cannot be known before its interval has ended.
            start, values = within(given, oldest, now if series in _MEASURED else horizon)
            if not len(values):
                continue
            held_by = self.held_by(series, start, len(values), now)
            is_open = ~(held_by < rank)
            if is_forecast(series):
                is_open |= np.isin(held_by, list(failing))
            known = self._known.read(series, start, len(values), now)
            if series == Series.LOAD and delivery.behind_meter is not None:
                values = values + self._behind(delivery.behind_meter, start, len(values), now)
                # A grid meter counts the machines too, so a load that was measured stands.
                is_open &= (held_by == rank) | np.isnan(known)
            differs = (values != known) | (held_by > rank)
            yield from arrival(series, start, values, is_open & differs)
        # A weather ensemble is large, and serves only the bid.
        ensemble = enumerate(delivery.pv_members_kw, 1)
        spreads = [(Series.PV_FORECAST, n, kw, calendar.end_of(today)) for n, kw in ensemble]
        spreads += [(*key, given, now) for key, given in delivery.members.items()]
        for series, member, given, since in spreads:
            start, values = within(given, since, horizon)
            is_new = values != self._known.read_member(member, start, len(values), now, series)
            if delivery.members:  # a spread goes with its forecast
                held_by = self.held_by(series, start, len(values), now)
                is_new &= ~(held_by < rank) | np.isin(held_by, list(failing))
            yield from arrival(series, start, values, is_new, member)

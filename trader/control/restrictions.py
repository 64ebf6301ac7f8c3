"""Brings outages, overrides and the loss limit into the site that is planned for."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from trader.accounting.book import Book
from trader.inputs.market_time import DAY
from trader.inputs.timeline import DAYS_AHEAD, Series, Timeline
from trader.markets.venue_settings import Intraday
from trader.site import Site
from trader.site.limit_series import limit_columns
from trader.site.names import GRID
from trader.site.outages import Limit, ManualSetpoint, Outage

# Too dear to gain by, yet cheaper than imbalance or than a reserve that is not held.
_LAST_RESORT_EUR_MWH = 900.0


class Restrictions:
    """Makes a new site only when something has changed, since plans go by a site's identity."""

    def __init__(self, site: Site, book: Book, timeline: Timeline) -> None:
        self._site, self._book, self._timeline = site, book, timeline
        self._made: dict[int, tuple[Site, tuple[tuple[Outage, ...], bool], Site]] = {}
        self._fed: tuple[object, tuple[Outage, ...]] = None, ()
        self._narrowed: tuple[Site, Mapping[str, Limit], Site] | None = None

    def added_to(self, site: Site, now: datetime, only_delivers: bool = False) -> Site:
        """Past outages stay, so that forecasts can tell a limit from the weather."""
        overrides = () if only_delivers else self._book.overrides_at(now).values()
        further = (
            *self._book.outages,
            *self._from_feeds(now),
            *(
                ManualSetpoint(asset=o.asset, start=o.time, end=o.until, power_kw=o.power_kw)
                for o in overrides
                if o.time < o.until
            ),
        )
        if not (further or only_delivers):
            return site
        known = self._made.get(id(site))
        if not known or known[1] != (further, only_delivers):
            self._made = dict(list(self._made.items())[-2:])
            made = site.model_copy(update={"outages": site.outages + further}) if further else site
            made = _only_delivering(made) if only_delivers else made
            known = self._made[id(site)] = site, (further, only_delivers), made
        return known[2]

    def narrowed(self, usable: Site, limits: Mapping[str, Limit]) -> Site:
        """With the grid's limits and the batteries' limits on charge as they are for now."""
        if not limits:
            return usable
        if not self._narrowed or self._narrowed[0] is not usable or self._narrowed[1] != limits:
            changes = {
                "grid": usable.grid.under(limits.get(GRID)),
                "batteries": tuple(b.under(limits.get(b.name)) for b in usable.batteries),
            }
            self._narrowed = usable, limits, usable.model_copy(update=changes)
        return self._narrowed[2]

    def _from_feeds(self, now: datetime) -> tuple[Outage, ...]:
        if not self._timeline.has_limits:
            return ()
        calendar, today = self._site.calendar, self._site.calendar.day_of(now)
        if self._fed[0] != (news := (today, self._timeline.news_by(now))):
            start = calendar.start_of(today - self._site.history_days * DAY)
            count = calendar.count(start, calendar.start_of(today + DAYS_AHEAD * DAY))
            edges_s = int(start.timestamp()) + calendar.step.seconds * np.arange(count + 1)
            outages = list[Outage]()
            for heading, column in limit_columns(self._site).items():
                values = self._timeline.read(Series.limit(heading), start, count, now)
                outages += column.outages(edges_s[:-1], edges_s[1:], values)
            self._fed = news, self._fed[1] if list(self._fed[1]) == outages else tuple(outages)
        return self._fed[1]


def _only_delivering(site: Site) -> Site:
    """It keeps its position, and changes that only where it cannot otherwise keep its word."""
    market, continuous = site.market, site.market.intraday.continuous
    dear = {"spread_eur_mwh": _LAST_RESORT_EUR_MWH}
    changes = {
        "imbalance": market.imbalance.model_copy(update={"keep_position": True}),
        "intraday": Intraday(continuous=continuous and continuous.model_copy(update=dear)),
    }
    return site.model_copy(update={"market": market.model_copy(update=changes)})

"""Brings the operator's outages and overrides into the site that is planned for."""

from datetime import datetime

from trader.accounting.book import Book
from trader.site import Site
from trader.site.outages import ManualSetpoint, Outage


class Restrictions:
    """Makes a new site only when something has changed, since plans go by a site's identity."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._made: dict[int, tuple[Site, tuple[Outage, ...], Site]] = {}

    def added_to(self, site: Site, now: datetime) -> Site:
        overrides = self._book.overrides_at(now).values()
        if not (overrides or self._book.outages):
            return site
        further = (
            *(outage for outage in self._book.outages if now < outage.end),
            *(
                ManualSetpoint(asset=o.asset, start=o.time, end=o.until, power_kw=o.power_kw)
                for o in overrides
                if o.time < o.until
            ),
        )
        known = self._made.get(id(site))
        if not known or known[1] != further:
            self._made = dict(list(self._made.items())[-2:])
            made = site.model_copy(update={"outages": site.outages + further}) if further else site
            known = self._made[id(site)] = site, further, made
        return known[2]

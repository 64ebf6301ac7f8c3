"""Brings outages, overrides and the loss limit into the site that is planned for."""

from datetime import datetime

from trader.accounting.book import Book
from trader.markets.venue_settings import Intraday
from trader.site import Site
from trader.site.outages import ManualSetpoint, Outage

# Too dear to gain by, yet cheaper than imbalance or than a reserve that is not held.
_LAST_RESORT_EUR_MWH = 900.0


class Restrictions:
    """Makes a new site only when something has changed, since plans go by a site's identity."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._made: dict[int, tuple[Site, tuple[tuple[Outage, ...], bool], Site]] = {}

    def added_to(self, site: Site, now: datetime, only_delivers: bool = False) -> Site:
        overrides = () if only_delivers else self._book.overrides_at(now).values()
        if not (overrides or self._book.outages or only_delivers):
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
        if not known or known[1] != (further, only_delivers):
            self._made = dict(list(self._made.items())[-2:])
            made = site.model_copy(update={"outages": site.outages + further}) if further else site
            made = _only_delivering(made) if only_delivers else made
            known = self._made[id(site)] = site, (further, only_delivers), made
        return known[2]


def _only_delivering(site: Site) -> Site:
    """It keeps its position, and changes that only where it cannot otherwise keep its word."""
    market, continuous = site.market, site.market.intraday.continuous
    dear = {"spread_eur_mwh": _LAST_RESORT_EUR_MWH}
    changes = {
        "imbalance": market.imbalance.model_copy(update={"keep_position": True}),
        "intraday": Intraday(continuous=continuous and continuous.model_copy(update=dear)),
    }
    return site.model_copy(update={"market": market.model_copy(update=changes)})

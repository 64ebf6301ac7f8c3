"""When each delivery day is bid for, when its gate closes, and when its results are due."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime, timedelta
from operator import itemgetter
from typing import NamedTuple

from trader.inputs.market_time import DAY, Period
from trader.markets.bids import Bid
from trader.markets.venues import CONTINUOUS, DAY_AHEAD, Venue
from trader.site import Site


def gate_time(site: Site, day: date) -> datetime:
    return site.calendar.at(day - DAY, site.market.gate_time)


def bid_time(site: Site, day: date) -> datetime:
    return gate_time(site, day) - timedelta(minutes=site.bidding.lead_minutes)


def results_time(site: Site, day: date) -> datetime:
    return site.calendar.at(day - DAY, site.market.results_time)


class Round(NamedTuple):
    """One order that the site may make: its market, and the start of its first product."""

    venue: Venue
    start: datetime


def rounds(
    site: Site, markets: Iterable[str], period: Period, when: Callable[[Round], datetime]
) -> Iterator[tuple[datetime, Round]]:
    """In the order of the times that `when` gives them."""

    def of(venue: Venue) -> Iterator[tuple[datetime, Round]]:
        for day in period.days():
            for start in venue.rounds(site.calendar, day):
                yield when(Round(venue, start)), Round(venue, start)

    return heapq.merge(*(of(site.venues[name]) for name in markets), key=itemgetter(0))


def first_order_time(site: Site, day: date) -> datetime:
    calendar = site.calendar
    times = (v.order_time(calendar, v.opening(calendar, day)) for v in site.venues.values())
    return min([bid_time(site, day), *times])


def order_id(site: Site, market: str, start: datetime) -> str:
    calendar, day = site.calendar, site.calendar.day_of(start)
    if market == DAY_AHEAD:
        return f"{site.name}@{day}"
    number = calendar.count(calendar.start_of(day), start) + 1
    return f"{site.name}@{day}.{market}" + f"-{number:03}" * (market == CONTINUOUS)


def gate_of(site: Site, bid: Bid) -> datetime:
    return site.venue(bid.market).gate(site.calendar, bid.curves[0].start)


def results_of(site: Site, bid: Bid) -> datetime:
    return site.venue(bid.market).results(site.calendar, bid.curves[0].start)

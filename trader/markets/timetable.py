"""When each delivery day is bid for, when its gate closes, and when its results are due."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime, timedelta
from operator import itemgetter
from typing import NamedTuple

from trader.inputs.market_time import DAY, Period, calendar_for
from trader.markets.bids import Bid
from trader.markets.venues import CONTINUOUS, DAY_AHEAD, Venue
from trader.markets.zones import MARKET_TIMEZONE, find_zone
from trader.site import Site

OVERDUE = timedelta(hours=1)  # after an auction's results were due
_WINTER_AND_SUMMER = date(2026, 1, 15), date(2026, 7, 15)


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


def counts_from(site: Site, bid: Bid) -> datetime:
    """When plans stop waiting for an order's answer, and take it to be traded."""
    results, continuous = results_of(site, bid), site.venues.get(CONTINUOUS)
    needed = bid.curves[0].start - timedelta(minutes=continuous.lead_minutes if continuous else 0)
    return max(results, min(results + OVERDUE, needed))


def auction_faults(site: Site) -> list[str]:
    """Why its zone's auctions would not take the site's bids as they are made."""
    if not (site.market.access and (zone := find_zone(site.market.zone))):
        return []
    market, auction, faults = calendar_for(MARKET_TIMEZONE, 15), zone.auction, {}
    for day in _WINTER_AND_SUMMER:
        gate, bid = market.at(day - DAY, auction.gate_time), bid_time(site, day)
        if bid >= gate:
            faults["gate"] = (
                f"it would bid at {bid.astimezone(market.zone):%H:%M} Central European time, and "
                f"the gate in {zone.name} closes at {auction.gate_time:%H:%M}"
            )
        elif gate_time(site, day) > gate:
            faults["gate"] = (
                f"its gate_time is later than {zone.name}'s, at {auction.gate_time:%H:%M}"
            )
        if site.calendar.start_of(day) != market.start_of(day):
            faults["day"] = (
                f"its days in {site.timezone} are not the auction's, which follow Central European "
                f'time; set timezone = "{MARKET_TIMEZONE}" and local_timezone = "{site.timezone}"'
            )
    if "gate" in faults and "day" not in faults:
        faults["gate"] += "; remove gate_time under [market], or move it"
    if (site.market.product_minutes or site.market.interval_minutes) < auction.product_minutes:
        faults["product"] = (
            f"the auction in {zone.name} has products of {auction.product_minutes} minutes; "
            f"set product_minutes = {auction.product_minutes} under [market]"
        )
    for venue in map(site.venue, site.market.intraday.auctions):
        is_stated = (own := getattr(site.market.intraday, venue.name)) and own.gate_time
        if not (venue.is_known_in(zone.name) or is_stated):
            faults[venue.name] = (
                f"{zone.name} is not in the coupled auction {venue.name}; remove it, or give the "
                f"times of its own under [market.intraday.{venue.name}]"
            )
    return list(faults.values())

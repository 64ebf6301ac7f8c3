"""When each delivery day is bid for, when its gate closes, and when its results are due."""

from datetime import date, datetime, timedelta

from trader.inputs.market_time import DAY
from trader.site import Site


def gate_time(site: Site, day: date) -> datetime:
    return site.calendar.at(day - DAY, site.market.gate_time)


def bid_time(site: Site, day: date) -> datetime:
    return gate_time(site, day) - timedelta(minutes=site.bidding.lead_minutes)


def results_time(site: Site, day: date) -> datetime:
    return site.calendar.at(day - DAY, site.market.results_time)

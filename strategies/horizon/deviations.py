"""What a plan is to reckon with for leaving its position, interval by interval."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from strategies.horizon.bounds import with_heat_floor
from strategies.model.outlook import Outlook
from trader.arrays import Floats
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Knowledge
from trader.markets.venues import CONTINUOUS, DAY_AHEAD
from trader.site import Site

# With `keep_position`, these outweigh whatever the plant must pay to deliver. The running interval
# counts for more, since its deviation is certain and a later one only forecast.
FIRM_EUR_MWH, _FIRM_NOW_EUR_MWH = 1000.0, 20_000.0
# For the risk in leaving a change to an auction. Day-ahead has not fixed any position yet.
_AUCTION_EUR_MWH, _DAY_AHEAD_EUR_MWH = 5.0, 0.1
_ERROR_HOURS, _WIDEST_MARGIN = 1.0, 0.25
_PERSISTING = 0.7  # the share of an error in heat demand that does not cancel within a day
_STEADY_EUR_MWH = 0.5
_ORDER_PATIENCE = timedelta(minutes=1)


def with_later_markets(
    site: Site, knowledge: Knowledge, start: datetime, outlook: Outlook
) -> Outlook:
    """A deviation costs what closing it in a later market would, and otherwise its imbalance."""
    if not (site.market.keeps_position or site.further_markets):
        return outlook
    short, long = firm_prices(site, outlook.price_eur_mwh)
    if site.market.keeps_position:
        now_eur_mwh = _FIRM_NOW_EUR_MWH * site.money_scale
        short[:, 0], long[:, 0] = short[:, 0] + now_eur_mwh, long[:, 0] - now_eur_mwh
    if site.further_markets:
        spread = _cheapest_spread(site, knowledge.now, start, outlook.shape[1])
        latest, is_open = _latest_prices(site, knowledge, start, outlook), np.isfinite(spread)
        short = np.where(is_open, latest + spread, short)
        long = np.where(is_open, latest - spread, long)
    return outlook.with_deviation_prices(short, long)


def steadied(site: Site, outlook: Outlook) -> Outlook:
    """Among plans of equal cost, the one that acts now and leaves the position later.

    Otherwise each plan may pick other intervals than the last, and the machines flutter.
    """
    short, long = outlook.deviation_prices(site)
    extra_eur_mwh = np.zeros(outlook.shape[1])
    extra_eur_mwh[0] = _STEADY_EUR_MWH * site.money_scale
    return outlook.with_deviation_prices(short + extra_eur_mwh, long - extra_eur_mwh)


def with_heat_margin(site: Site, outlook: Outlook, error_kw: Floats) -> Outlook:
    """To keep a position, the stores need room for the error that the demand adds up to."""
    outlook = with_heat_floor(site, outlook, error_kw)
    if not (site.market.keeps_position and site.heat_stores):
        return outlook
    most_kwh = _WIDEST_MARGIN * sum(s.capacity_kwh - s.reserve_kwh for s in site.heat_stores)
    margin_kwh = np.minimum(
        _PERSISTING * np.cumsum(error_kw) * site.market.interval_hours, most_kwh
    )
    return replace(outlook, heat_margin_kwh=np.broadcast_to(margin_kwh, outlook.shape))


def with_margin(site: Site, outlook: Outlook, error_kw: Floats) -> Outlook:
    """To keep a position, the batteries need room for the net load's usual error."""
    if not (site.market.keeps_position and site.uncertain and site.batteries):
        return outlook
    hours = _ERROR_HOURS
    if venue := site.venues.get(CONTINUOUS):
        hours = min(hours, (venue.lead_minutes + site.market.interval_minutes) / 60)
    most_kwh = _WIDEST_MARGIN * sum(b.max_kwh - b.min_kwh for b in site.batteries)
    return replace(
        outlook, margin_kwh=np.broadcast_to(np.minimum(hours * error_kw, most_kwh), outlook.shape)
    )


def firm_prices(site: Site, price_eur_mwh: Floats) -> tuple[Floats, Floats]:
    """Where no market is left."""
    short, long = site.market.imbalance.spread_prices(price_eur_mwh)
    extra_eur_mwh = FIRM_EUR_MWH * site.money_scale * site.market.keeps_position
    return short + extra_eur_mwh, long - extra_eur_mwh


def _cheapest_spread(site: Site, now: datetime, start: datetime, count: int) -> Floats:
    """Infinite for the intervals that no market can change any more."""
    calendar, spread = site.calendar, np.full(count, np.inf)

    def lower(since: datetime, until: datetime | None, eur_mwh: float) -> None:
        first = max(1, -((start - since) // calendar.step))
        cells = slice(first, max(0, calendar.count(start, until)) if until else None)
        spread[cells] = np.minimum(spread[cells], eur_mwh)

    for venue in (venue for venue in site.venues.values() if not venue.is_reserve):
        if not venue.is_auction:
            lead = timedelta(minutes=venue.lead_minutes)
            lower(now + lead - _ORDER_PATIENCE, None, venue.spread_eur_mwh)
            continue
        for day in (calendar.day_of(start), calendar.day_of(start) + DAY):
            opening = venue.opening(calendar, day)
            if now < venue.results(calendar, opening):
                risk = _DAY_AHEAD_EUR_MWH if venue.name == DAY_AHEAD else _AUCTION_EUR_MWH
                lower(opening, calendar.end_of(day), risk)
    return np.asarray(spread + site.market.fee_eur_mwh)


def _latest_prices(site: Site, knowledge: Knowledge, start: datetime, outlook: Outlook) -> Floats:
    first, prices = knowledge.index(start), outlook.price_eur_mwh
    for venue in site.venues.values():
        if venue.is_auction and not venue.is_reserve:
            cleared = knowledge.values(venue.series)[first : first + outlook.shape[1]]
            prices = np.where(np.isnan(cleared), prices, cleared)
    return prices

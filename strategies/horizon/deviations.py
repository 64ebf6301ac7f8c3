"""What a plan is to reckon with for leaving its position, interval by interval."""

from datetime import datetime, timedelta

import numpy as np

from strategies.model.penalties import (
    AUCTION_RISK_EUR_KWH,
    FIRM_EUR_KWH,
    FIRM_NOW_EUR_KWH,
    LEAST_SPREAD_EUR_KWH,
    STEADY_EUR_KWH,
)
from trader.arrays import Floats
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Knowledge, Series
from trader.markets.venues import CONTINUOUS, DAY_AHEAD
from trader.site import Site

_ORDER_PATIENCE = timedelta(minutes=1)


def deviation_prices(
    site: Site, knowledge: Knowledge, start: datetime, price_eur_mwh: Floats
) -> tuple[Floats, Floats]:
    """Short and long: what closing it in a later market would cost, or else its imbalance."""
    short, long = firm_prices(site, price_eur_mwh)
    if site.further_markets:
        spread = _cheapest_spread(site, knowledge.now, start, price_eur_mwh.shape[1])
        latest, is_open = _latest_prices(site, knowledge, start, price_eur_mwh), np.isfinite(spread)
        short = np.where(is_open, latest + spread, short)
        long = np.where(is_open, latest - spread, long)
    if site.member_of:  # its present error may cancel elsewhere, or else the pool will call
        short[:, 0] = long[:, 0] = price_eur_mwh[:, 0]
    now_eur_kwh = STEADY_EUR_KWH + FIRM_NOW_EUR_KWH * site.keeps_own_position
    short[:, 0] += 1000 * now_eur_kwh * site.money_scale
    long[:, 0] -= 1000 * now_eur_kwh * site.money_scale
    return short, long


def firm_prices(site: Site, price_eur_mwh: Floats) -> tuple[Floats, Floats]:
    """Where no market is left."""
    short, long = site.market.imbalance.spread_prices(price_eur_mwh)
    extra_eur_mwh = 1000 * FIRM_EUR_KWH * site.money_scale * site.keeps_own_position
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
                # Before day-ahead, there is no position to leave yet.
                risk = LEAST_SPREAD_EUR_KWH if venue.name == DAY_AHEAD else AUCTION_RISK_EUR_KWH
                lower(opening, calendar.end_of(day), 1000 * risk * site.money_scale)
    return np.asarray(spread + site.market.fee_eur_mwh)


def _latest_prices(site: Site, knowledge: Knowledge, start: datetime, prices: Floats) -> Floats:
    first = knowledge.index(start)
    for venue in site.venues.values():
        if venue.is_auction and not venue.is_reserve:
            cleared = knowledge.values(venue.series)[first : first + prices.shape[1]]
            prices = np.where(np.isnan(cleared), prices, cleared)
    if knowledge.as_given and CONTINUOUS in site.venues:
        given = knowledge.values(Series.INTRADAY_INDEX_FORECAST)[first : first + prices.shape[1]]
        prices = np.where(np.isnan(given), prices, given)
    return prices

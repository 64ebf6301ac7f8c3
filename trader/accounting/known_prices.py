"""Looks up the prices that an interval is settled at, with stand-ins for any that are missing."""

import math
from datetime import datetime

import numpy as np

from trader.accounting.premium import PREMIUM
from trader.accounting.settlement import Prices
from trader.inputs.timeline import Series, Timeline
from trader.site import Site
from trader.site.premium import LONGEST_RUN_HOURS


def known_prices(
    site: Site, timeline: Timeline, start: datetime, now: datetime, traded_eur_mwh: float
) -> tuple[Prices[float], dict[str, float], list[str]]:
    """The prices, the tariff's own series and premium, and the names of any stand-ins."""
    missing = []

    def known(series: Series, stand_in: float) -> float:
        value = timeline.value(series, start, now)
        if math.isnan(value):
            missing.append(series.value)
        return stand_in if math.isnan(value) else value

    def known_or_latest(series: Series) -> float:
        if math.isnan(value := known(series, math.nan)):
            return timeline.latest(series, start, now) or 0.0
        return value

    access = site.market.access
    paid_by = {
        s: known(s, traded_eur_mwh) if access and s is Series.PRICE else known_or_latest(s)
        for s in site.price_series
    }
    price = paid_by.get(Series.PRICE, 0.0)
    short, long = site.market.imbalance.spread_prices(price) if access else (0.0, 0.0)
    if site.market.access and site.market.imbalance.rule == "recorded":
        dual = [
            timeline.value(s, start, now) for s in (Series.IMBALANCE_SHORT, Series.IMBALANCE_LONG)
        ]
        if not math.isnan(sum(dual)):
            short, long = dual
        elif not math.isnan(single := known(Series.IMBALANCE, math.nan)):
            short = long = single
    gas = site.gas.price_eur_mwh if site.gas else 0.0
    if site.needs_gas_prices:
        gas = known_or_latest(Series.GAS)
    rates = []
    if site.tariff:
        arrays = {series: np.array([value]) for series, value in paid_by.items()}
        rates = [rate.item() for rate in site.contract.rates(start, 1, arrays)]
        rates.append(site.contract.standing_eur(start, 1).item())
    own = {series.value: v for series, v in paid_by.items() if series is not Series.PRICE}
    own |= {PREMIUM: _premium_eur_mwh(site, timeline, start, now, price)} if site.premium else {}
    return Prices(price, short, long, gas, *rates), own, missing


def _premium_eur_mwh(
    site: Site, timeline: Timeline, start: datetime, now: datetime, price_eur_mwh: float
) -> float:
    """A negative price is judged with its neighbours."""
    if price_eur_mwh >= 0:
        return site.contract.full_premium_eur_mwh(start, 1).item()
    count = round(LONGEST_RUN_HOURS / site.market.interval_hours)
    spot = timeline.read(Series.PRICE, start - count * site.calendar.step, 2 * count, now)
    spot[count] = price_eur_mwh
    return float(site.contract.premium_eur_mwh(start, spot[count:], spot[:count])[0])

"""The price for energy that goes with an offer of reserve, where a call is paid for."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from trader.inputs.timeline import Series, Timeline
from trader.markets.bids import Bid
from trader.markets.order_limits import recent_days
from trader.markets.venues import CONTINUOUS
from trader.site import Site

_LIMIT_EUR_MWH = 15_000.0  # of the European platform, either way


def with_energy_prices(site: Site, timeline: Timeline, bid: Bid, now: datetime) -> Bid:
    """At which a call loses nothing, even if the charge is restored at last week's worst price."""
    venue = site.venue(bid.market)
    if not (venue.pays_energy and site.batteries):
        return bid
    prices = recent_days(site, timeline, Series.PRICE, bid.day, now)
    prices = prices[~np.isnan(prices)] if not np.isnan(prices).all() else np.zeros(1)
    spread = site.venues[CONTINUOUS].spread_eur_mwh if CONTINUOUS in site.venues else 0.0
    kept = min(b.charge_efficiency * b.discharge_efficiency for b in site.batteries)
    wear_eur_mwh, margin = max(b.wear_eur_mwh for b in site.batteries), venue.energy_margin_eur_mwh
    if venue.is_up:
        price = (prices.max() + spread) / kept + wear_eur_mwh + margin
    else:
        price = (prices.min() - spread - wear_eur_mwh) * kept - margin
    price = round(float(np.clip(price, -_LIMIT_EUR_MWH, _LIMIT_EUR_MWH)), 2)
    curves = (
        replace(curve, energy_price_eur_mwh=price) if curve.energy_price_eur_mwh is None else curve
        for curve in bid.curves
    )
    return replace(bid, curves=tuple(curves))

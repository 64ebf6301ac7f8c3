"""Turns the volumes of the steps into curves that an exchange would accept."""

import math
from datetime import date
from itertools import accumulate

import numpy as np

from strategies.orders.steps import Steps
from trader.arrays import Floats
from trader.markets.bids import Curve
from trader.markets.venues import DAY_AHEAD, FINEST_LOT_KW
from trader.site import Site
from trader.strategy import BidRequest


def build_curves(
    site: Site, day: date, steps: Steps, volumes_kw: Floats, market: str = DAY_AHEAD
) -> tuple[Curve, ...]:
    """`volumes_kw` is NaN for a step that no scenario reached."""
    lot_kw = site.venue(market).lot_kw if site.market.access else FINEST_LOT_KW
    volumes_kw = _fill_unreached(steps, volumes_kw).clip(steps.min_kw, steps.max_kw)
    lots = np.rint(volumes_kw / lot_kw)
    fewest, most = np.ceil(steps.min_kw / lot_kw - 1e-6), np.floor(steps.max_kw / lot_kw + 1e-6)
    lots = np.where(fewest <= most, lots.clip(fewest, most), lots)  # if any lies within the limits
    prices, whole_kw = steps.from_eur_mwh.tolist(), (np.round(lots * lot_kw, 6) + 0.0).tolist()
    curves = []
    for start, where in zip(site.product_starts(market, day), _product_slices(steps), strict=False):
        falling: dict[float, float] = {}  # from each volume to the price at which it begins
        for price, kw in zip(prices[where], accumulate(whole_kw[where], min), strict=True):
            falling.setdefault(kw, price)
        curves.append(Curve(start, tuple(falling.values()), tuple(falling)))
    return tuple(curves)


def no_order(request: BidRequest) -> tuple[Curve, ...]:
    starts = request.site.product_starts(request.market, request.day)
    return tuple(Curve(start, (request.venue.price_floor_eur_mwh,), (0.0,)) for start in starts)


def _product_slices(steps: Steps) -> list[slice]:
    edges = np.searchsorted(steps.product, np.arange(steps.product[-1] + 2)).tolist()
    return list(map(slice, edges, edges[1:]))


def _fill_unreached(steps: Steps, volumes_kw: Floats) -> Floats:
    """An unreached step follows the merit order from the nearest step that was reached."""
    filled_kw, merit_kw = volumes_kw.tolist(), steps.merit_order_kw.tolist()
    for where in _product_slices(steps):
        own = range(where.start, where.stop)
        reached = [step for step in own if not math.isnan(filled_kw[step])]
        for step in (step for step in own if step not in reached):
            cheaper, dearer = [n for n in reached if n < step], [n for n in reached if n > step]
            anchor = cheaper[-1] if cheaper else dearer[0]
            kw = filled_kw[anchor] + merit_kw[step] - merit_kw[anchor]
            filled_kw[step] = max(kw, filled_kw[dearer[0]]) if dearer else kw
    return np.array(filled_kw)

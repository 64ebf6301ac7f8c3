"""Turns the volumes of the steps into curves that an exchange would accept."""

from datetime import date

import numpy as np

from strategies.orders.steps import Steps
from trader.arrays import Floats
from trader.markets.bids import Curve
from trader.site import Site

_FINEST_LOT_KW = 0.001


def build_curves(site: Site, day: date, steps: Steps, volumes_kw: Floats) -> tuple[Curve, ...]:
    """`volumes_kw` is NaN for a step that no scenario reached."""
    lot_kw = site.bidding.lot_kw or _FINEST_LOT_KW
    calendar = site.calendar
    length = calendar.step * site.market.intervals_per_product
    volumes_kw = _fill_unreached(steps, volumes_kw)
    lots = np.clip(
        np.rint(volumes_kw / lot_kw),
        np.ceil(steps.min_kw / lot_kw - 1e-9),
        np.floor(steps.max_kw / lot_kw + 1e-9),
    )
    volumes_kw = np.round(lots * lot_kw, 6) + 0.0
    curves = []
    for product, where in enumerate(_product_slices(steps)):
        falling_kw = np.minimum.accumulate(volumes_kw[where])
        changes = np.append(True, falling_kw[1:] < falling_kw[:-1])
        curves.append(
            Curve(
                start=calendar.start_of(day) + product * length,
                prices_eur_mwh=tuple(steps.from_eur_mwh[where][changes].tolist()),
                volumes_kw=tuple(falling_kw[changes].tolist()),
            )
        )
    return tuple(curves)


def _product_slices(steps: Steps) -> list[slice]:
    edges = np.searchsorted(steps.product, np.arange(steps.product[-1] + 2)).tolist()
    return list(map(slice, edges, edges[1:]))


def _fill_unreached(steps: Steps, volumes_kw: Floats) -> Floats:
    """An unreached step follows the merit order from the nearest step that was reached."""
    filled_kw = volumes_kw.copy()
    for where in _product_slices(steps):
        own_kw, merit_kw = filled_kw[where], steps.merit_order_kw[where]
        reached = np.flatnonzero(~np.isnan(own_kw))
        for step in np.flatnonzero(np.isnan(own_kw)):
            cheaper, dearer = reached[reached < step], reached[reached > step]
            anchor = cheaper[-1] if len(cheaper) else dearer[0]
            own_kw[step] = own_kw[anchor] + merit_kw[step] - merit_kw[anchor]
            if len(dearer):
                own_kw[step] = max(own_kw[step], own_kw[dearer[0]])
    return filled_kw

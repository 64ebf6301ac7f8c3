"""Brings the curves that a rule asks for within the limits that every bid keeps."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from strategies.model.outlook import Outlook
from strategies.orders.curves import build_curves
from strategies.orders.steps import Steps, lay_out_steps, volume_limits_kw
from trader.markets.bids import Curve
from trader.markets.venues import TICK_EUR_MWH
from trader.site import Site


def within_limits(
    site: Site, day: date, curves: Sequence[Curve], every: Outlook
) -> tuple[Curve, ...]:
    """Those are the plant's power, the site's own price limits, the lot and the market's prices."""
    plain, market = lay_out_steps(site, every.mean(), every, 1), site.market
    prices = [
        np.union1d(
            plain.from_eur_mwh[plain.product == number],
            np.clip(
                curve.prices_eur_mwh[1:], market.price_floor_eur_mwh, market.price_cap_eur_mwh
            ).round(2),
        )
        for number, curve in enumerate(curves)
    ]
    product = np.repeat(np.arange(len(curves)), list(map(len, prices)))
    from_eur_mwh = np.concatenate(prices)
    limits_kw = volume_limits_kw(site, every, product, from_eur_mwh)
    # Half a tick up, since rounding may have put a step's price just below the one asked for.
    volumes_kw = [
        curves[number].volume_at(price + TICK_EUR_MWH / 2)
        for number, price in zip(product.tolist(), from_eur_mwh.tolist(), strict=True)
    ]
    steps = Steps(product, from_eur_mwh, *limits_kw, np.zeros(len(product)))
    return build_curves(site, day, steps, np.array(volumes_kw))

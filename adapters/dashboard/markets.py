"""What each market earned, and each order with its reason."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from adapters.ledger.orders import Order
from trader.accounting.frame import Frame
from trader.markets.venues import DAY_AHEAD, USUAL_RULES
from trader.site import Site


def market_totals(frame: Frame) -> list[dict[str, Any]]:
    """A reserve's volume is in MW times hours."""
    venues = [
        v
        for v in USUAL_RULES.values()
        if v.cost_key in frame.cost_keys and frame.site.market.access
    ]
    volumes_kw = {v.name: np.nan_to_num(frame[f"{v.name}.volume_kw"]) for v in venues}
    later_kw = sum(volumes_kw[v.name] for v in venues if not v.is_reserve)
    volumes_kw[DAY_AHEAD] = np.nan_to_num(frame["position_kw"]) - later_kw
    mwh_per_kw = frame.site.market.interval_hours / 1000
    return [
        {
            "market": venue.name,
            "label": venue.label,
            "is_reserve": venue.is_reserve,
            "bought_mwh": float(volumes_kw[venue.name].clip(0).sum() * mwh_per_kw),
            "sold_mwh": float((-volumes_kw[venue.name]).clip(0).sum() * mwh_per_kw),
            "earned_eur": 0.0 - float(np.nansum(frame[venue.cost_key])),
        }
        for venue in venues
    ]


def order_objects(site: Site, order: Order) -> Iterator[dict[str, Any]]:
    bid, calendar = order.bid, site.calendar
    for curve, filled_kw, price in order.products():
        yield {
            "market": bid.market,
            "status": order.state,
            "first": calendar.count(calendar.start_of(bid.day), curve.start),
            "intervals": bid.minutes_of(curve) // site.market.interval_minutes,
            "filled_kw": round(filled_kw, 1),
            "price": price and round(price, 2),
            "reason": curve.reason,
        }

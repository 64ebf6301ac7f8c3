"""Checks what a strategy proposes, and makes an order of it that keeps the limits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime

import numpy as np

from trader.accounting.costs import COMMON_KEYS
from trader.accounting.day_record import DayRecord
from trader.arrays import clip
from trader.markets.bids import Bid, Curve
from trader.markets.reserves import most_reserve_kw
from trader.markets.timetable import order_id
from trader.markets.venues import DAY_AHEAD
from trader.site import Site
from trader.strategy import BidRequest, OrderRequest, Proposal


def _volume_range_kw(site: Site) -> tuple[float, float]:
    lowest_kw, highest_kw = site.volume_range_kw
    if lot_kw := site.bidding.lot_kw:
        lots = math.ceil(lowest_kw / lot_kw - 1e-9), math.floor(highest_kw / lot_kw + 1e-9)
        return round(lots[0] * lot_kw, 6), round(lots[1] * lot_kw, 6)
    return lowest_kw, highest_kw


def check_proposal(request: BidRequest, proposal: Proposal) -> None:
    calendar, day = request.site.calendar, request.day
    count = calendar.intervals_in(day)
    starts = [
        calendar.start_of(day) + index * calendar.step
        for index in range(0, count, request.site.market.intervals_per_product)
    ]
    if [curve.start for curve in proposal.curves] != starts:
        raise ValueError(f"{day} needs one curve for each of its {len(starts)} products")
    costs = (proposal.interval_costs_eur, proposal.scenario_costs_eur)
    if costs[0].shape != (count, len(COMMON_KEYS)) or not all(
        part.size and np.isfinite(part).all() for part in costs
    ):
        raise ValueError("the expected costs are incomplete")


def bid_from(
    site: Site, day: date, now: datetime, method: str, proposal: Proposal
) -> tuple[Bid, list[str]]:
    """The bid, and the notes that go with it."""
    curves = tuple(curve.within(*_volume_range_kw(site)) for curve in proposal.curves)
    cut = ["the bid was cut to the site's volume limits"] * (curves != proposal.curves)
    product_minutes = site.market.interval_minutes * site.market.intervals_per_product
    bid = Bid(order_id(site, DAY_AHEAD, curves[0].start), day, now, method, product_minutes, curves)
    return bid, [*proposal.notes, *cut]


def with_known_lines(site: Site, proposal: Proposal, record: DayRecord) -> Proposal:
    """With what the day's reserves have already earned."""
    known = {
        site.venue(name).cost_key: traded.payment_eur_per_hour * site.market.interval_hours
        for name, traded in record.further.items()
    }
    known_eur = float(sum(eur.sum() for eur in known.values()))
    band_eur = proposal.band_eur
    return replace(
        proposal,
        further_costs_eur={**proposal.further_costs_eur, **known},
        scenario_costs_eur=proposal.scenario_costs_eur + known_eur,
        band_eur=band_eur and (band_eur[0] + known_eur, band_eur[1] + known_eur),
    )


def in_lots(volume_kw: float, lot_kw: float, lowest_kw: float, highest_kw: float) -> float:
    """The nearest whole number of lots within the limits, which never force a trade."""
    fewest, most = math.ceil(lowest_kw / lot_kw - 1e-9), math.floor(highest_kw / lot_kw + 1e-9)
    return round(clip(round(volume_kw / lot_kw), min(fewest, 0), max(most, 0)) * lot_kw, 6) + 0.0


def check_order(request: OrderRequest, curves: Sequence[Curve]) -> None:
    calendar, venue = request.site.calendar, request.site.venue(request.market)
    products = venue.products(calendar, calendar.day_of(request.start))
    if [curve.start for curve in curves] != [product.start for product in products]:
        raise ValueError(f"{venue.name} needs one curve for each of its {len(products)} products")
    prices = [price for curve in curves for price in curve.prices_eur_mwh]
    if min(prices) < venue.price_floor_eur_mwh or max(prices) > venue.price_cap_eur_mwh:
        raise ValueError(f"a price is beyond the limits of {venue.name}")


def order_within_limits(request: OrderRequest, curves: Sequence[Curve]) -> tuple[Curve, ...]:
    """Energy keeps the position within the site's limits, and reserve within its batteries."""
    site, venue, calendar = request.site, request.site.venue(request.market), request.site.calendar
    products, limited = venue.products(calendar, calendar.day_of(request.start)), []
    for curve, (start, minutes) in zip(curves, products, strict=True):
        first = calendar.count(request.start, start)
        cells = slice(first, first + minutes // site.market.interval_minutes)
        if venue.is_reserve:
            others_kw = {name: float(kw[cells].max()) for name, kw in request.sold_kw.items()}
            limits_kw = -most_reserve_kw(site, venue.name, others_kw), 0.0
        else:
            position_kw, (lowest_kw, highest_kw) = request.position_kw[cells], site.volume_range_kw
            limits_kw = lowest_kw - float(position_kw.min()), highest_kw - float(position_kw.max())
        volumes_kw = tuple(in_lots(kw, venue.lot_kw, *limits_kw) for kw in curve.volumes_kw)
        own_minutes = None if minutes == venue.product_minutes else minutes
        is_kept = (volumes_kw, own_minutes) == (curve.volumes_kw, curve.minutes)
        limited.append(
            curve if is_kept else replace(curve, volumes_kw=volumes_kw, minutes=own_minutes)
        )
    return tuple(limited)

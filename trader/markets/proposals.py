"""Checks what a strategy proposes, and makes an order of it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime

import numpy as np

from trader.accounting.charges import party_charges
from trader.accounting.costs import COMMON_KEYS
from trader.accounting.day_record import DayRecord
from trader.arrays import clip
from trader.markets.bids import Bid, Curve
from trader.markets.timetable import order_id
from trader.markets.venues import DAY_AHEAD, TICK_EUR_MWH
from trader.site import Site
from trader.strategy import BidRequest, Proposal


def _volume_range_kw(site: Site) -> tuple[float, float]:
    lowest_kw, highest_kw = site.volume_range_kw
    if lot_kw := site.bidding.lot_kw:
        lots = math.ceil(lowest_kw / lot_kw - 1e-9), math.floor(highest_kw / lot_kw + 1e-9)
        return round(lots[0] * lot_kw, 6), round(lots[1] * lot_kw, 6)
    return lowest_kw, highest_kw


def check_proposal(request: BidRequest, proposal: Proposal) -> None:
    check_curves(request, proposal.curves)
    count = request.site.calendar.intervals_in(request.day)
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
    return day_ahead_bid(site, day, now, method, curves), [*proposal.notes, *cut]


def day_ahead_bid(
    site: Site, day: date, now: datetime, method: str, curves: tuple[Curve, ...]
) -> Bid:
    product_minutes = site.market.interval_minutes * site.market.intervals_per_product
    return Bid(
        order_id(site, DAY_AHEAD, curves[0].start), day, now, method, product_minutes, curves
    )


def within_own_prices(site: Site, curve: Curve) -> Curve:
    """Without sales below the site's lowest price, or purchases above its highest."""
    no_sale_below, no_purchase_from = own_price_limits(site)
    floor, cap = site.market.price_floor_eur_mwh, site.market.price_cap_eur_mwh
    edges = [price for price in (no_sale_below, no_purchase_from) if floor < price <= cap]
    steps: dict[float, float] = {}
    for price in sorted({*curve.prices_eur_mwh, *edges}):
        low_kw, high_kw = (
            0.0 if price < no_sale_below else -np.inf,
            0.0 if price >= no_purchase_from else np.inf,
        )
        steps.setdefault(clip(curve.volume_at(price), low_kw, high_kw), price)
    return Curve(curve.start, tuple(steps.values()), tuple(steps))


def own_price_limits(site: Site) -> tuple[float, float]:
    """The lowest price at which to sell, and the lowest at which not to buy."""
    sell, buy = site.bidding.min_sell_price_eur_mwh, site.bidding.max_buy_price_eur_mwh
    return (
        -np.inf if sell is None else round(sell, 2),
        np.inf if buy is None else round(buy + TICK_EUR_MWH, 2),
    )


def with_known_lines(site: Site, proposal: Proposal, record: DayRecord) -> Proposal:
    """With what the day's reserves have already earned, and what the party charges."""
    known = {
        site.venue(name).cost_key: traded.payment_eur_per_hour * site.market.interval_hours
        for name, traded in record.further.items()
    }
    volumes_kw = {name: traded.volume_kw for name, traded in record.further.items()}
    if (position_kw := proposal.paths.get("position")) is not None:
        volumes_kw[DAY_AHEAD] = np.abs(position_kw).mean(axis=0)
    known |= party_charges(site, volumes_kw, known)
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


def check_curves(request: BidRequest, curves: Sequence[Curve]) -> None:
    starts = request.site.product_starts(request.market, request.day)
    if [curve.start for curve in curves] != starts:
        order = request.day if request.market == DAY_AHEAD else request.market
        raise ValueError(f"{order} needs one curve for each of its {len(starts)} products")


def order_from(request: BidRequest, method: str, curves: Sequence[Curve]) -> Bid:
    """For an auction beyond day-ahead. A block says how long it is where clocks change."""
    site, venue, calendar = request.site, request.venue, request.site.calendar
    day, whole = request.day, []
    for curve, (_, minutes) in zip(curves, venue.products(calendar, day), strict=True):
        own_minutes = None if minutes == venue.product_minutes else minutes
        whole.append(curve if curve.minutes == own_minutes else replace(curve, minutes=own_minutes))
    bid_id, now = order_id(site, venue.name, request.start), request.knowledge.now
    return Bid(bid_id, day, now, method, venue.product_minutes, tuple(whole), venue.name)

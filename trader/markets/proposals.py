"""Checks what a strategy proposes, and makes a bid of it that keeps the site's limits."""

import math
from datetime import date, datetime

import numpy as np

from trader.accounting.costs import Costs
from trader.markets.bids import Bid
from trader.site import Site
from trader.strategy import BidRequest, Proposal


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
    if costs[0].shape != (count, len(Costs._fields)) or not all(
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
    bid = Bid(f"{site.name}@{day}", day, now, method, product_minutes, curves)
    return bid, [*proposal.notes, *cut]

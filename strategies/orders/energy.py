"""An order in an energy auction: from the position to the best schedule, with safe price steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from strategies.forecasting.auctions import energy_auctions, reversal
from strategies.forecasting.days import layout_for
from strategies.model.outlook import Outlook
from strategies.orders.break_even import BreakEven
from strategies.orders.curves import build_curves
from strategies.orders.heat_room import HeatRoom
from strategies.orders.hourly import prices_are_hourly
from strategies.orders.lots import in_whole_lots
from strategies.orders.safe_steps import (
    Step,
    curtailment_steps,
    engine_steps,
    leaning_steps,
    position_range_kw,
)
from strategies.orders.steps import TYPICAL_RUN_HOURS, Steps
from strategies.solving.choice import best_schedule
from strategies.valuation.stores import value_charge_after
from trader.arrays import Bools, Floats, Ints
from trader.inputs.timeline import Series
from trader.markets.bids import Curve
from trader.markets.venues import CONTINUOUS, DAY_AHEAD, FINEST_LOT_KW, Venue
from trader.strategy import BidRequest


def energy_order(
    request: BidRequest, outlook: Outlook, with_steps: bool, every: Outlook | None = None
) -> tuple[Curve, ...]:
    """`outlook` is one scenario over the request's horizon, at this auction's expected prices.

    `every` scenario tells how sure the sun and the wind are.
    """
    site, knowledge, venue = request.site, request.knowledge, request.venue
    calendar, minutes = site.calendar, venue.product_minutes
    day, state, count = request.day, request.midnight_state, outlook.shape[1]
    # Where the products were really hours, quarters must not be traded against each other.
    if venue.name == DAY_AHEAD and prices_are_hourly(site, knowledge, count):
        minutes = 60
    merged = site.with_intervals(minutes)
    mean = outlook.merged(minutes // site.market.interval_minutes)
    last_day = calendar.day_of(request.start + (count - 1) * calendar.step)
    end_values = value_charge_after(site, knowledge, last_day)
    plan = best_schedule(merged, mean, state, end_values)

    def over(values: Floats, span_minutes: int) -> Floats:
        return np.asarray(
            values.reshape(-1, span_minutes // site.market.interval_minutes).mean(axis=1)
        )

    if venue.lot_kw > FINEST_LOT_KW:
        held_kw = over(request.position_kw, minutes)
        plan = in_whole_lots(merged, mean, state, plan, held_kw, venue.lot_kw)
    range_kw, steps = position_range_kw(merged, mean, state, plan), list[Step]()
    if with_steps:
        # Day-ahead's surprises last for hours, and an intraday auction's do not.
        run_hours = TYPICAL_RUN_HOURS if venue.name == DAY_AHEAD else minutes / 60
        is_repairable = over(_has_later_market(request, venue).astype(float), minutes) == 1
        row, layout = (day - knowledge.first_day).days, layout_for(knowledge, Series.PRICE)
        heat = HeatRoom(merged, mean, state, plan, end_values) if site.heat else None
        break_even = BreakEven(merged, mean)
        if every and venue.name == DAY_AHEAD:
            break_even = BreakEven.at_own_price(merged, mean, every)
        steps += engine_steps(break_even, plan, range_kw, run_hours, is_repairable, heat)
        offers_kw = None
        if every and site.member_of and not is_repairable.any():
            offers_kw = every.merged(minutes // site.market.interval_minutes).curtailable_kw(merged)
        steps += curtailment_steps(break_even, plan, offers_kw)
        if venue is not energy_auctions(site)[-1]:
            surprise, by_slot = reversal(site, knowledge, venue.name, row)
            pays = layout.unfold(by_slot, row)[
                calendar.count(calendar.start_of(day), request.start) :
            ]
            pays = np.floor(over(np.pad(pays, (0, count - len(pays))), minutes))
            steps += leaning_steps(merged, mean, plan, surprise, pays)

    # Each product gets its own part of the net load, where several were planned as one.
    parts, firm_kw = (
        minutes // venue.product_minutes,
        outlook.net_load_kw - outlook.waiting_kw(site),
    )
    moved_kw = over(firm_kw[0], venue.product_minutes) - over(firm_kw[0], minutes).repeat(parts)
    moved_kw *= venue.lot_kw <= FINEST_LOT_KW
    held_kw = over(request.position_kw, venue.product_minutes)
    products = venue.products(calendar, day)
    planned = np.arange(len(products)) // parts
    moved_kw, held_kw = moved_kw[: len(products)], held_kw[: len(products)]
    prices, targets_kw = _targets(venue, steps, planned, plan.grid_kw[planned] + moved_kw)
    low_kw, high_kw = (ends_kw[planned] for ends_kw in range_kw)
    ends_kw = np.clip(
        [low_kw + moved_kw.clip(max=0), high_kw + moved_kw.clip(0)], *site.volume_range_kw
    )
    # An hour that is held back whole has no sun left to move between its quarters.
    most_kw = over(outlook.grid_range_kw(site)[1][0], venue.product_minutes)[: len(products)]
    ends_kw[1] = np.minimum(ends_kw[1], np.maximum(most_kw, ends_kw[0]))
    product = np.arange(len(products)).repeat(len(prices))
    min_kw, max_kw = (ends_kw - held_kw)[:, product]
    laid_out = Steps(product, prices.T.ravel(), min_kw, max_kw, np.zeros(len(product)))
    curves = build_curves(site, day, laid_out, (targets_kw - held_kw).T.ravel(), venue.name)
    if venue.name == DAY_AHEAD:
        return curves
    figures = mean.price_eur_mwh[0, planned], plan.grid_kw[planned], held_kw
    return tuple(map(_with_reason, curves, *figures))


def _has_later_market(request: BidRequest, venue: Venue) -> Bools:
    site, calendar = request.site, request.site.calendar
    auctions, day = energy_auctions(site), request.day
    is_covered = np.full(len(request.position_kw), CONTINUOUS in site.venues)
    for later in auctions[auctions.index(venue) + 1 :]:
        is_covered[max(0, calendar.count(request.start, later.opening(calendar, day))) :] = True
    return is_covered


def _targets(
    venue: Venue, steps: Sequence[Step], planned: Ints, schedule_kw: Floats
) -> tuple[Floats, Floats]:
    """As [step, product]: where the position may change, from the floor up, and what to."""
    limits = venue.price_floor_eur_mwh, venue.price_cap_eur_mwh
    edges = [step.price_eur_mwh[planned].round(2) for step in steps]
    prices = np.sort(np.clip([np.full(len(planned), limits[0]), *edges], *limits), axis=0)
    targets_kw = schedule_kw + np.zeros_like(prices)
    for edge, step in zip(edges, steps, strict=True):
        targets_kw += np.where(prices >= edge, step.above_kw[planned], step.below_kw[planned])
    return prices, targets_kw


def _with_reason(curve: Curve, price_eur_mwh: float, best_kw: float, held_kw: float) -> Curve:
    if not any(curve.volumes_kw):
        return curve
    reason = (
        f"at the expected {price_eur_mwh:,.2f} EUR/MWh the best schedule is "
        f"{best_kw + 0.0:,.0f} kW, and the position was {held_kw:,.0f} kW"
    )
    steps = zip(curve.volumes_kw[1:], curve.prices_eur_mwh[1:], strict=True)
    if later := "".join(f", {kw:+,.1f} kW from {price:,.2f}" for kw, price in steps):
        reason += (
            f"; to follow the price, it ordered {curve.volumes_kw[0]:+,.1f} kW at low prices{later}"
        )
    return replace(curve, reason=reason)

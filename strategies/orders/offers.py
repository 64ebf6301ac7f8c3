"""Offers of reserve, priced at what trading and the later reserve markets would have earned."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np

from strategies.forecasting.auctions import energy_auctions, forecast_auction
from strategies.forecasting.days import layout_for
from strategies.forecasting.reserves import best_ask, expected_prices, reserve_prices
from strategies.forecasting.scenarios import make_scenarios
from strategies.model.highs import Solver
from strategies.model.plant import place_end_values, place_plant
from strategies.model.program import Program
from strategies.model.reserve_block import place_blocks
from strategies.orders.curves import no_order
from strategies.solving.choice import without_deviations
from strategies.valuation.stores import value_charge_after
from trader.arrays import Floats, Ints
from trader.inputs.timeline import Series
from trader.markets.bids import Curve
from trader.markets.reserves import holdback, most_reserve_kw
from trader.markets.venues import Product, Venue
from trader.strategy import BidRequest

_PARTS = 2  # of a block's volume, each at its own price
_FOR_ALL_IT_CAN_EUR_KW = 1.0  # per interval: more than trading earns, and less than any slack
_LOAD_LEVELS = (0.05, 0.95)  # the quantiles of load for which the connection keeps room
# How far forecast prices are widened to recent days' swing. Tuned with the price forecasts.
_RECENT_DAYS, _WIDEST = 14, 1.5


def reserve_offer(request: BidRequest) -> tuple[Curve, ...]:
    """All that can be held is offered. Whichever blocks are taken, they can all be held."""
    site, knowledge, venue, day = request.site, request.knowledge, request.venue, request.day
    products, row = venue.products(site.calendar, day), (day - knowledge.first_day).days
    names = site.reserve_names[site.reserve_names.index(venue.name) :]
    known = ((name, reserve_prices(site, knowledge, site.venue(name), row)) for name in names)
    cases = {name: prices for name, prices in known if prices is not None}
    # An ask that is paid as it stands cannot be set without any prices to go by.
    is_blind = venue.name not in cases and venue.pricing != "cleared"
    if is_blind or not site.batteries or np.isnan(knowledge.values(Series.PRICE)).all():
        return no_order(request)
    cases.setdefault(venue.name, np.zeros((len(products), 1)))
    minutes = {n: [p.minutes for p in site.venue(n).products(site.calendar, day)] for n in cases}
    lengths = {name: np.array(own) // site.market.interval_minutes for name, own in minutes.items()}
    most_kw, forgone = _forgone(request, lengths, cases)
    return tuple(
        _offer(venue, *parts)
        for parts in zip(products, most_kw.tolist(), forgone, cases[venue.name], strict=True)
    )


def _program(request: BidRequest, lengths: dict[str, Ints]) -> tuple[Solver, dict[str, Ints]]:
    """The day's trading, and an unpaid volume for each block of the markets that are open."""
    site, knowledge, day = request.site, request.knowledge, request.day
    every = make_scenarios(site, knowledge, day).outlook
    outlook = replace(every.mean(), price_eur_mwh=_trading_prices(request, day)[None])
    # Curtailing makes room for export, so only the rest of the load's doubt needs a margin.
    firm_kw = every.net_load_kw + every.curtailable_kw(site)
    margins_kw = {
        "reserve.more_load_kw": _doubt_kw(every.net_load_kw)[1],
        "reserve.less_load_kw": -_doubt_kw(firm_kw)[0],
    }
    most_kw = {
        name: np.array(
            [
                most_reserve_kw(
                    site, name, {n: kw[end - size : end].max() for n, kw in request.sold_kw.items()}
                )
                for size, end in zip(sizes, np.cumsum(sizes), strict=True)
            ]
        )
        for name, sizes in lengths.items()
    }
    program, outlook = Program(), without_deviations(site, outlook.with_reserves(request.sold_kw))
    blocks, shared = place_blocks(program, lengths, most_kw)
    position = program.add_columns(outlook.shape, *site.volume_range_kw)
    state = request.midnight_state
    plant = place_plant(
        program, site, outlook, state, position, shared=shared, changed_inputs=margins_kw
    )
    place_end_values(program, plant, value_charge_after(site, knowledge, day))
    return Solver(program.matrices()), blocks


def _doubt_kw(paths_kw: Floats) -> Floats:
    return np.asarray(np.quantile(paths_kw, _LOAD_LEVELS, axis=0) - paths_kw.mean(axis=0))


def _trading_prices(request: BidRequest, day: date) -> Floats:
    """The first intraday auction knows the day-ahead prices, which swing wider than a forecast."""
    site, knowledge, row = request.site, request.knowledge, (day - request.knowledge.first_day).days
    layout, auctions = layout_for(knowledge, Series.PRICE), energy_auctions(site)
    venue = auctions[min(1, len(auctions) - 1)]
    prices = forecast_auction(site, knowledge, venue.name, row).values[row]
    recent = layout.table(knowledge.values(venue.series))[row - _RECENT_DAYS : row].std(axis=1)
    if len(auctions) > 1 and not np.isnan(recent).all():
        swing = np.clip(np.nanmedian(recent) / (prices.std() + 1e-6), 1.0, _WIDEST)
        prices = prices.mean() + swing * (prices - prices.mean())
    return layout.unfold(prices, row)


def _forgone(
    request: BidRequest, lengths: dict[str, Ints], cases: dict[str, Floats]
) -> tuple[Floats, Floats]:
    """By block: the most kW to offer, and what each part of it forgoes, per MW and hour."""
    site, venue, (solver, blocks) = request.site, request.venue, _program(request, lengths)
    own = blocks[venue.name]
    mwh_per_kw = {name: n * site.market.interval_hours / 1000 for name, n in lengths.items()}

    # What trading alone earns is what an offer that is not taken falls back on.
    traded = solver.solve()
    solver.price(own, -_FOR_ALL_IT_CAN_EUR_KW * lengths[venue.name].astype(float))
    full = solver.solve()
    most_kw = np.floor(full.values[own] / venue.lot_kw + 1e-6) * venue.lot_kw
    full_eur = full.cost_eur + _FOR_ALL_IT_CAN_EUR_KW * float(
        lengths[venue.name] @ full.values[own]
    )
    usual = max(0.0, full_eur - traded.cost_eur) / float(most_kw @ mwh_per_kw[venue.name] + 1e-9)
    own_kw = sum(holdback(site, {venue.name: 1.0})[:2])
    for name, columns in blocks.items():
        fallback = usual * sum(holdback(site, {name: 1.0})[:2]) / own_kw
        prices = expected_prices(site.venue(name), cases[name], fallback)
        solver.price(columns, -prices * mwh_per_kw[name])
    solver.bound(own, 0.0 * most_kw, most_kw)
    likely_kw = solver.solve().values[own].round(6).clip(0.0, most_kw)

    solver.price(own, 0.0 * most_kw)
    forgone = np.zeros((len(own), _PARTS))

    @cache  # most blocks are likely at one end of their range, and share that solve
    def cost_eur(volumes_kw: tuple[float, ...]) -> float:
        solver.bound(own, np.array(volumes_kw), np.array(volumes_kw))
        return solver.solve().cost_eur

    for block in np.flatnonzero(most_kw > 0):
        costs_eur = [
            cost_eur((*likely_kw[:block], volume_kw, *likely_kw[block + 1 :]))
            for volume_kw in np.linspace(0.0, most_kw[block], _PARTS + 1)
        ]
        forgone[block] = (
            np.diff(costs_eur) * _PARTS / (most_kw[block] * mwh_per_kw[venue.name][block])
        )
    return most_kw, np.maximum.accumulate(forgone.clip(0), axis=1)


def _offer(venue: Venue, product: Product, most_kw: float, forgone: Floats, cases: Floats) -> Curve:
    steps, reasons = {venue.price_floor_eur_mwh: 0.0}, []
    for part, cost in enumerate(forgone.tolist(), 1):
        ask, chance, _ = best_ask(venue, cases, cost)
        ask = max(round(ask, 2), *steps)
        volume_kw = round(most_kw * part / _PARTS // venue.lot_kw * venue.lot_kw, 6)
        if volume_kw and ask <= venue.price_cap_eur_mwh:
            steps[ask] = -volume_kw
            reasons.append(
                f"{volume_kw:,.0f} kW from {ask:,.2f}, as other uses would earn {cost:,.2f} "
                f"({chance:.0%} likely to be taken)"
            )
    reason = "; ".join(reasons) or "the batteries or the grid connection have no room for it"
    return Curve(product.start, tuple(steps), tuple(steps.values()), reason=reason)

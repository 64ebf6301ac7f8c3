"""The lowest cost that any strategy could have had, knowing everything in advance."""

from collections.abc import Mapping

import numpy as np

from strategies.hindsight.markets import (
    FurtherPrices,
    across_markets,
    last_market_inputs,
    place_reserves,
)
from strategies.hindsight.windows import bound_by_windows
from strategies.model.highs import solve
from strategies.model.outlook import Outlook
from strategies.model.plant import place_plant
from strategies.model.program import Program
from strategies.model.site_blocks import part_name
from strategies.model.stencil import SLACK
from strategies.model.tariff import pays_both_ways, rise_name
from trader.arrays import Floats, clip
from trader.inputs.market_time import DAY
from trader.site import Site
from trader.site.state import PlantState

_WINDOW_DAYS, _OVERLAP_DAYS, _SHORT_STORE_HOURS = 30, 5, 6
_WHOLE_NUMBER_INTERVALS = 400  # up to which the direction of the meter is solved for


def _forgets_soon(site: Site) -> bool:
    """Whether a decision's reach is short: no monthly peak, and stores that fill within hours."""
    grid, hours = (
        site.grid,
        (b.capacity_kwh / min(b.charge_kw, b.discharge_kw) for b in site.batteries),
    )
    if site.heat_stores:
        return False
    is_free = grid.charging_from_grid and grid.discharging_to_grid and site.market.access
    return is_free and not site.tariff and max(hours, default=0) <= _SHORT_STORE_HOURS


def _at_the_most_premium(site: Site, actual: Outlook) -> Outlook:
    """No more can be had than a premium on all export, and a refund on all import."""
    if not (site.tariff and site.premium):
        return actual
    refund = sum(max(fee.import_eur_mwh, 0.0) for fee in site.tariff.fees if fee.refunded)
    return actual.changed(import_eur_mwh=actual.import_eur_mwh - actual.clawback_eur_mwh - refund)


def _owing_no_more(actual: Outlook, closing_kwh: Mapping[str, float]) -> Outlook:
    most_kwh = {name: kwh.copy() for name, kwh in actual.most_owed_kwh.items()}
    for name, kwh in closing_kwh.items():
        most_kwh[name][:, -1] = kwh + 1e-4
    return actual.changed(most_owed_kwh=most_kwh)


def hindsight_cost_eur(
    site: Site,
    actual: Outlook,
    opening: PlantState,
    closing_soc: Mapping[str, float] | None,
    further: FurtherPrices | None = None,
) -> float:
    return float(hindsight_costs_eur(site, actual, opening, closing_soc, further).sum())


def hindsight_costs_eur(
    site: Site,
    actual: Outlook,
    opening: PlantState,
    closing_soc: Mapping[str, float] | None,
    further: FurtherPrices | None = None,
    closing_owed_kwh: Mapping[str, float] | None = None,
) -> Floats:
    """By interval. A lower bound under the spread rule: on/off is relaxed, and any end set."""
    program, actual = Program(), _at_the_most_premium(site, actual)
    intervals = actual.shape[1]
    last_prices, between_eur = across_markets(site, actual, further)
    per_product = site.market.intervals_per_product if last_prices is None else 1
    highest_kw = np.inf if site.market.access else 0.0
    lowest_kw = 0.0 if site.bidding.buy_only else -highest_kw
    position = program.add_columns((1, intervals // per_product), lowest_kw, highest_kw)
    reserves, inputs = place_reserves(program, site, further)
    if last_prices is None:
        last_prices = actual.price_eur_mwh[0]
    else:
        inputs |= last_market_inputs(site, actual, last_prices)
    if site.standby_kw:  # a battery that may sleep is taken to draw nothing
        inputs["load_kw"] = actual.load_kw + sum(b.standby_at_kw(0.0) for b in site.batteries)
    inputs |= {f"{part_name(site, flow)}.waiting_eur_kwh_hour": 0.0 for flow in site.waiting_flows}
    actual = _owing_no_more(actual, closing_owed_kwh or {})
    plant = place_plant(
        program,
        site,
        actual,
        opening,
        position.repeat(per_product, axis=1),
        shared=reserves,
        integer_for=intervals * pays_both_ways(actual),
        changed_inputs=inputs,
    )
    problem = program.matrices()
    columns, stored = dict(plant.placement.columns), plant.store_columns()
    # Nobody pays the penalties. The other columns span intervals, and are added apart.
    rises = map(rise_name, range(len(site.demand_charges)))
    apart = {*plant.placement.in_role(SLACK), "market.position_kw", *rises, *reserves}
    peaks = plant.priced[1:]
    del program, plant  # a year's parts are as large as the solver's own copy

    for store, where in zip(site.stores, stored, strict=True):
        if closing_soc and store.name in closing_soc:
            closing_kwh = closing_soc[store.name] * store.capacity_kwh
            within_kwh = clip(closing_kwh, store.min_kwh, store.max_kwh)
            # The margin absorbs the meters' rounding when the charge is only just within reach.
            problem.lower[where[0, -1]] = max(store.min_kwh, within_kwh - 1e-4)
            problem.upper[where[0, -1]] = min(store.max_kwh, within_kwh + 1e-4)
    times, per_day = np.zeros(len(problem.cost), dtype=np.int64), DAY // site.calendar.step
    for where in columns.values():
        times[where[0]] = np.arange(intervals)
    window = _WINDOW_DAYS * per_day if _forgets_soon(site) else intervals
    if pays_both_ways(actual) and intervals <= _WHOLE_NUMBER_INTERVALS:
        solution = solve(problem)
        values, costs_eur = solution.values, np.full(intervals, -solution.gap_eur / intervals)
    else:
        values, costs_eur = bound_by_windows(problem, times, window, _OVERLAP_DAYS * per_day)

    paid = [where[0] for name, where in columns.items() if name not in apart]
    costs_eur += np.sum([problem.cost[where] * values[where] for where in paid], axis=0)
    position_kw = values[columns["market.position_kw"][0]]
    costs_eur += between_eur + position_kw * last_prices * site.market.interval_hours / 1000
    for name, where in reserves.items():
        price = inputs[name.replace("sold_kw", "price_eur_mw_h")]
        costs_eur -= values[where[0]] * price * site.market.interval_hours / 1000
    if site.tariff:
        load_mwh = actual.load_kw[0] * site.market.interval_hours / 1000
        costs_eur += actual.standing_eur[0] - site.tariff.customer_eur_mwh * load_mwh
    for billing, peak, placed in zip(
        actual.billing(site), opening.peaks_of(site), peaks, strict=True
    ):
        firsts = np.unique(billing.period, return_index=True)[1]  # each period's first interval
        due_kw = np.array([own.billed_kw - own.charged_kw for own in peak.by_period(billing)])
        costs_eur[firsts] += billing.charge.eur_kw * due_kw
        costs_eur[firsts] += sum(eur[0] * values[where[0]] for where, eur in placed.cost_terms)
    return np.asarray(costs_eur)

"""The one choice of a method: the fastest that serves the site and the outlook."""

import math
from typing import Literal

import numpy as np

from strategies.model.outlook import EndValues, Outlook
from strategies.model.penalties import FIRM_EUR_KWH
from strategies.model.tariff import cheapest_rise_eur_kw
from strategies.solving import dynamic
from strategies.solving.exact import solve_exact
from strategies.solving.lone_battery import deliver_position, has_no_choice
from trader.arrays import Floats
from trader.markets.reserves import holdback
from trader.settings import derived
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import Plan

SolvingMethod = Literal["deliver", "dynamic", "model"]

# An outlook with errors has the forecast, then a lighter and a heavier net load.
_WEIGHTS = np.array([[0.5], [0.25], [0.25]])


def method_for(
    site: Site, state: PlantState, outlook: Outlook, has_position: bool
) -> SolvingMethod:
    if site.recourse.method == "exact" or outlook.has_limits or outlook.narrows_grid:
        return "model"
    if has_position and has_no_choice(site):
        return "deliver"
    chooses_a_peak = site.demand_charges and not has_position
    return "dynamic" if dynamic.fits(site, state) and not chooses_a_peak else "model"


def best_plan(
    site: Site,
    outlook: Outlook,
    position_kw: Floats,
    state: PlantState,
    end_values: EndValues,
    *,
    is_for_now: bool = False,
    is_activated: bool = False,
    is_brief: bool = False,
) -> Plan:
    """A plan that `is_for_now` will be carried out, so its first decisions must be whole.

    One that `is_brief` may end after its first interval.
    """
    method, is_hedged = method_for(site, state, outlook, has_position=True), outlook.shape[0] > 1
    if method == "deliver":
        sold_kw = {name: kw[0] for name, kw in outlook.reserves_kw.items()}
        return deliver_position(site, position_kw, state, holdback(site, sold_kw, is_activated))
    problem = site, outlook, position_kw, state, end_values
    # Only the model can use a reserve's margins to restore the charge after a call.
    is_called = is_activated and any(kw.any() for kw in outlook.reserves_kw.values())
    if method == "dynamic" and not is_called:
        chain = _chain(site) if is_hedged else dynamic.CERTAIN
        # Only the model can tell how far to raise a peak, and in which scenario.
        if not site.demand_charges or (
            dynamic.peak_worth_eur_kw(*problem, chain) <= cheapest_rise_eur_kw(site, outlook, state)
        ):
            return dynamic.solve_dynamic(*problem, chain, steps=1 if is_brief else None)
    return solve_exact(
        *problem,
        math.ceil(site.recourse.commitment_hours / site.market.interval_hours) * is_for_now,
        _WEIGHTS if is_hedged else 1.0,
        reserve_margins=is_activated,
        quickly=is_for_now and site.recourse.method != "exact",
    )


def best_schedule(site: Site, outlook: Outlook, state: PlantState, end_values: EndValues) -> Plan:
    """The plan whose grid power is the best position, within the site's limits on volume."""
    price, count = outlook.price_eur_mwh, outlook.shape[1]
    if method_for(site, state, outlook, has_position=False) == "dynamic":
        free = outlook.with_deviation_prices(price, price)
        return dynamic.solve_dynamic(_trading(site), free, np.zeros(count), state, end_values)
    return solve_exact(site, without_deviations(site, outlook), None, state, end_values, count)


def without_deviations(site: Site, outlook: Outlook) -> Outlook:
    price, firm_eur_mwh = outlook.price_eur_mwh, 1000 * FIRM_EUR_KWH * site.money_scale
    return outlook.with_deviation_prices(price + firm_eur_mwh, price - firm_eur_mwh)


@derived
def _trading(site: Site) -> Site:
    """With a grid connection that carries only what may be traded."""
    lowest_kw, highest_kw = site.volume_range_kw
    limits = {"import_limit_kw": highest_kw, "export_limit_kw": -lowest_kw}
    return site.model_copy(update={"grid": site.grid.model_copy(update=limits)})


@derived
def _chain(site: Site) -> Floats:
    """Rouwenhorst's three states, which have the same persistence as the errors."""
    stay = (1 + 0.5 ** (site.market.interval_hours / dynamic.ERROR_HALF_LIFE_HOURS)) / 2
    half = stay * (1 - stay)
    near, far = stay**2, (1 - stay) ** 2
    return np.array([[near + far, half, half], [2 * half, near, far], [2 * half, far, near]])

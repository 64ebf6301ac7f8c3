"""The built-in ways to bid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from strategies.forecasting.prices import prices_ahead
from strategies.forecasting.scenarios import Scenarios, make_scenarios
from strategies.horizon.builder import outlook_for_order, with_obligations
from strategies.model.outlook import Outlook
from strategies.orders.appraisal import clear, dispatch_each, propose
from strategies.orders.curves import build_curves
from strategies.orders.energy import energy_order
from strategies.orders.hourly import hourly_outlook, hourly_site, prices_are_hourly, split_hours
from strategies.orders.steps import Steps, by_product, lay_out_steps
from strategies.orders.two_stage import optimise_volumes
from strategies.solving.choice import method_for
from strategies.solving.given_powers import plan_given_powers
from strategies.valuation.stores import value_charge_after
from trader.accounting.expectation import FORECAST_DECIMALS
from trader.arrays import Floats
from trader.markets.bids import Curve
from trader.markets.proposals import within_own_prices
from trader.strategy import BidRequest, Plan, Proposal

# Unless the site says otherwise, the program holds about this many intervals over all scenarios.
# Tuned on February to June of the German and the Italian reference year.
_PROGRAM_INTERVALS, _FEWEST_SCENARIOS = 480, 8
_APPRAISED_SCENARIOS, _FEWEST_HELD_OUT = 24, 5  # they bear only on the expected cost
_FOR_FITTED_BIDS = ("scenarios", "cvar_weight", "exact_commitment", "firm")
IRRADIANCE_SCALES = (1.0, 0.9, 1.1)


def stochastic_bid(request: BidRequest) -> Proposal:
    """Curves fitted to some scenarios, and appraised on the others.

    With `keep_position`, only what can follow any price does so, and nothing needs to be fitted.
    """
    site, scenarios = request.site, _scenarios(request)
    every = scenarios.outlook
    if site.market.keeps_position:
        curves = _deliverable(request, scenarios, site.bidding.price_steps > 1)
        proposal = _propose(request, scenarios, curves, every)
        unused = (name for name in _FOR_FITTED_BIDS if getattr(site.bidding, name))
        notes = (f"bidding.{name} has no effect with keep_position" for name in unused)
        return replace(proposal, notes=(*proposal.notes, *notes))
    available, intervals = every.shape
    modelled = 24 if _by_the_hour(request, every) else intervals
    usual = max(_FEWEST_SCENARIOS, _PROGRAM_INTERVALS // modelled)
    count = site.bidding.scenarios or (available if scenarios.are_given else usual)
    fitted = every.pick(slice(count))
    held_out = every.pick(slice(count, None)) if available >= count + _FEWEST_HELD_OUT else every
    steps, volumes_kw = fit_volumes(request, fitted, every, site.bidding.price_steps)
    return _propose(request, scenarios, _curves(request, scenarios, steps, volumes_kw), held_out)


def mean_bid(request: BidRequest) -> Proposal:
    """One volume per product, the best for the mean forecast."""
    scenarios = _scenarios(request)
    return _propose(request, scenarios, _for_the_mean(request, scenarios), scenarios.outlook)


def irradiance_band_bid(request: BidRequest) -> Proposal:
    """The mean forecast's bid, with a band of cost from a tenth less and a tenth more sunshine."""
    scenarios = _scenarios(request)
    varied = scenarios.outlook.mean().pick(np.zeros(len(IRRADIANCE_SCALES), dtype=np.int64))
    varied = replace(varied, pv_kw=varied.pv_kw * np.array(IRRADIANCE_SCALES)[:, None])
    proposal = _propose(request, scenarios, _for_the_mean(request, scenarios), varied)
    costs_eur = proposal.scenario_costs_eur
    return replace(proposal, band_eur=(float(costs_eur.min()), float(costs_eur.max())))


def idle_bid(request: BidRequest) -> Proposal:
    """The mean forecast of load less PV, with nothing dispatched."""
    site = request.site
    if site.heat or site.standby_kw or site.shared_inverter_kw or site.waiting_flows:
        return _bid_at_rest(request)
    site = site.without_control()
    scenarios = make_scenarios(site, request.knowledge, request.day)
    every = scenarios.outlook
    request = replace(request, site=site)
    # As the ledger states the forecasts, so that a run's idle cost can be worked out from it.
    stated = every.mean().apply(lambda values: values.round(FORECAST_DECIMALS))
    curves = _at_any_price(request, scenarios, stated.net_load_kw[0])
    return _propose(request, scenarios, curves, every)


def _bid_at_rest(request: BidRequest) -> Proposal:
    """For a plant that draws power or serves heat even so."""
    site, state = request.site, request.midnight_state
    scenarios = make_scenarios(site, request.knowledge, request.day)
    judged = scenarios.outlook.pick(slice(_FEWEST_SCENARIOS))
    days = [scenarios.outlook.mean(), *judged.each()]
    mean, *plans = (plan_given_powers(site, day, state, lambda *_: {}) for day in days)
    curves = _at_any_price(request, scenarios, mean.grid_kw)
    return propose(site, scenarios, curves, judged, state, plans)


def bid_as_planned(
    request: BidRequest, scenarios: Scenarios, judged: Outlook, plans: Sequence[Plan]
) -> Proposal:
    """For a strategy that ignores its position: the median of what its plans draw."""
    curves = _at_any_price(request, scenarios, np.median([plan.grid_kw for plan in plans], axis=0))
    return propose(request.site, scenarios, curves, judged, request.midnight_state, plans)


def _at_any_price(request: BidRequest, scenarios: Scenarios, grid_kw: Floats) -> tuple[Curve, ...]:
    site, every = request.site, scenarios.outlook
    steps = lay_out_steps(site, every.mean(), every, 1)
    return _curves(request, scenarios, steps, by_product(site, grid_kw)[steps.product])


def _by_the_hour(request: BidRequest, outlook: Outlook) -> bool:
    site = request.site
    return site.bidding.merge_hours and prices_are_hourly(site, request.knowledge, outlook.shape[1])


def fit_volumes(
    request: BidRequest, fitted: Outlook, every: Outlook, price_steps: int
) -> tuple[Steps, Floats]:
    site = request.site
    if not site.market.access:
        steps = lay_out_steps(site, fitted, every, 1)
        return steps, np.zeros(len(steps.product))
    start = request.midnight_state, value_charge_after(site, request.knowledge, request.day)
    if not _by_the_hour(request, every):
        steps = lay_out_steps(site, fitted, every, price_steps)
        return steps, optimise_volumes(site, fitted, every, steps, *start)
    coarse, fitted, hourly = (
        hourly_site(site),
        hourly_outlook(site, fitted),
        hourly_outlook(site, every),
    )
    steps = lay_out_steps(coarse, fitted, hourly, price_steps)
    return split_hours(site, every, steps, optimise_volumes(coarse, fitted, hourly, steps, *start))


def _scenarios(request: BidRequest) -> Scenarios:
    scenarios = make_scenarios(request.site, request.knowledge, request.day)
    return replace(scenarios, outlook=with_obligations(request, scenarios.outlook))


def _for_the_mean(request: BidRequest, scenarios: Scenarios) -> tuple[Curve, ...]:
    if request.site.market.keeps_position:
        return _deliverable(request, scenarios, with_steps=False)
    every = scenarios.outlook
    return _curves(request, scenarios, *fit_volumes(request, every.mean(), every, 1))


def _curves(
    request: BidRequest, scenarios: Scenarios, steps: Steps, volumes_kw: Floats
) -> tuple[Curve, ...]:
    volumes_kw = volumes_kw if scenarios.has_history else np.zeros_like(volumes_kw)
    return build_curves(request.site, request.day, steps, volumes_kw)


def _deliverable(request: BidRequest, scenarios: Scenarios, with_steps: bool) -> tuple[Curve, ...]:
    site, knowledge, every = request.site, request.knowledge, scenarios.outlook
    if not scenarios.has_history:
        return _at_any_price(request, scenarios, request.position_kw)
    # The forecast itself, since the mean of the scenarios has the noise of their errors.
    prices = prices_ahead(knowledge, knowledge.index(request.start), every.shape[1])
    expected = replace(every.mean(), price_eur_mwh=prices[None])
    errors_kw = every.net_load_kw.std(axis=0), every.heat_kw.std(axis=0)
    outlook = outlook_for_order(request, expected, *errors_kw)
    curves = energy_order(request, outlook, with_steps, every)
    return tuple(within_own_prices(site, curve) for curve in curves)


def _propose(
    request: BidRequest, scenarios: Scenarios, curves: tuple[Curve, ...], judged: Outlook
) -> Proposal:
    site, state = request.site, request.midnight_state
    end_values = value_charge_after(site, request.knowledge, request.day)
    is_slow = method_for(site, state, judged, has_position=True) == "model"
    judged = judged.pick(slice(_FEWEST_SCENARIOS if is_slow else _APPRAISED_SCENARIOS))
    plans = dispatch_each(site, judged, clear(site, curves, judged), state, end_values)
    return propose(site, scenarios, curves, judged, state, plans)

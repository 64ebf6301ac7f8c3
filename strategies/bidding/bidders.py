"""The built-in ways to bid."""

from dataclasses import replace

import numpy as np

from strategies.bidding.appraisal import appraise
from strategies.bidding.curves import build_curves
from strategies.bidding.hourly import hourly_outlook, hourly_site, prices_are_hourly, split_hours
from strategies.bidding.steps import Steps, by_product, lay_out_steps
from strategies.bidding.two_stage import optimise_volumes
from strategies.end_value import value_charge_after
from strategies.forecasting.scenarios import Scenarios, make_scenarios
from strategies.outlook import Outlook
from trader.arrays import Floats
from trader.strategy import BidRequest, Proposal

# Unless the site says otherwise, the program holds about this many intervals over all scenarios.
_PROGRAM_INTERVALS = 480
_FEWEST_SCENARIOS = 8
_APPRAISED_SCENARIOS = 24
_FEWEST_HELD_OUT = 5


def stochastic_bid(request: BidRequest) -> Proposal:
    """Curves fitted to some scenarios, and appraised on the others."""
    site = request.site
    scenarios = make_scenarios(site, request.knowledge, request.day)
    every = scenarios.outlook
    available, intervals = every.shape
    modelled = 24 if _by_the_hour(request, every) else intervals
    count = site.bidding.scenarios or max(_FEWEST_SCENARIOS, _PROGRAM_INTERVALS // modelled)
    fitted = every.pick(slice(count))
    held_out = every.pick(slice(count, None)) if available >= count + _FEWEST_HELD_OUT else every
    steps, volumes_kw = _optimise(request, fitted, every, site.bidding.price_steps)
    return _propose(request, scenarios, steps, volumes_kw, held_out)


def mean_bid(request: BidRequest) -> Proposal:
    """One volume per product, the best for the mean forecast."""
    scenarios = make_scenarios(request.site, request.knowledge, request.day)
    every = scenarios.outlook
    return _propose(request, scenarios, *_optimise(request, every.mean(), every, 1), every)


def idle_bid(request: BidRequest) -> Proposal:
    """The mean forecast of load less PV, with nothing dispatched."""
    site = request.site.without_control()
    scenarios = make_scenarios(site, request.knowledge, request.day)
    every = scenarios.outlook
    steps = lay_out_steps(site, every.mean(), every, 1)
    volumes_kw = by_product(site, (every.load_kw - every.pv_kw).mean(axis=0))[steps.product]
    return _propose(replace(request, site=site), scenarios, steps, volumes_kw, every)


def _by_the_hour(request: BidRequest, outlook: Outlook) -> bool:
    site = request.site
    return site.bidding.merge_hours and prices_are_hourly(site, request.knowledge, outlook.shape[1])


def _optimise(
    request: BidRequest, fitted: Outlook, every: Outlook, price_steps: int
) -> tuple[Steps, Floats]:
    site = request.site
    end_values = value_charge_after(site, request.knowledge, request.day)
    if not _by_the_hour(request, every):
        steps = lay_out_steps(site, fitted, every, price_steps)
        return steps, optimise_volumes(site, fitted, steps, request.midnight_state, end_values)
    coarse, fitted = hourly_site(site), hourly_outlook(site, fitted)
    steps = lay_out_steps(coarse, fitted, hourly_outlook(site, every), price_steps)
    volumes_kw = optimise_volumes(coarse, fitted, steps, request.midnight_state, end_values)
    return split_hours(site, every, steps, volumes_kw)


def _propose(
    request: BidRequest, scenarios: Scenarios, steps: Steps, volumes_kw: Floats, judged: Outlook
) -> Proposal:
    site = request.site
    if not scenarios.has_history:
        volumes_kw = np.zeros_like(volumes_kw)
    curves = build_curves(site, request.day, steps, volumes_kw)
    end_values = value_charge_after(site, request.knowledge, request.day)
    judged = judged.pick(slice(_APPRAISED_SCENARIOS))
    costs_eur = appraise(site, curves, judged, request.midnight_state, end_values)
    return Proposal(curves, costs_eur.mean(axis=0), costs_eur.sum(axis=(1, 2)), scenarios.notes)

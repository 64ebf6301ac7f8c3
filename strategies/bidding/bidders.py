"""The built-in ways to bid."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from strategies.bidding.appraisal import appraise
from strategies.bidding.curves import build_curves
from strategies.bidding.steps import Steps, by_product, lay_out_steps
from strategies.bidding.two_stage import optimise_volumes
from strategies.end_value import value_charge_after
from strategies.forecasting.scenarios import make_scenarios
from strategies.outlook import EndValues, Outlook
from trader.arrays import Floats
from trader.physics import PlantState
from trader.site import Site
from trader.strategy import BidRequest, Proposal

_APPRAISED_SCENARIOS = 30
_FEWEST_HELD_OUT = 5

_Volumes = Callable[[Site, Outlook, Steps, PlantState, EndValues], Floats]


def stochastic_bid(request: BidRequest) -> Proposal:
    """Curves fitted to some scenarios, and appraised on the others."""
    count = request.site.bidding.scenarios

    def split(every: Outlook) -> tuple[Outlook, Outlook]:
        enough_left = every.shape[0] >= count + _FEWEST_HELD_OUT
        return every.pick(slice(count)), every.pick(slice(count, None)) if enough_left else every

    return _propose(request, split, request.site.bidding.price_steps, optimise_volumes)


def mean_bid(request: BidRequest) -> Proposal:
    """One volume per product, the best for the mean forecast."""
    return _propose(request, _mean_and_every, 1, optimise_volumes)


def idle_bid(request: BidRequest) -> Proposal:
    """The mean forecast of load less PV, with nothing dispatched."""
    idle = replace(request, site=request.site.without_control())
    return _propose(idle, _mean_and_every, 1, _net_load)


def _mean_and_every(every: Outlook) -> tuple[Outlook, Outlook]:
    return every.mean(), every


def _net_load(site: Site, outlook: Outlook, steps: Steps, *_: object) -> Floats:
    return by_product(site, outlook.load_kw[0] - outlook.pv_kw[0])[steps.product]


def _propose(
    request: BidRequest,
    split: Callable[[Outlook], tuple[Outlook, Outlook]],
    price_steps: int,
    choose_volumes: _Volumes,
) -> Proposal:
    site, state = request.site, request.midnight_state
    scenarios = make_scenarios(site, request.knowledge, request.day)
    fitted, held_out = split(scenarios.outlook)
    end_values = value_charge_after(site, request.knowledge, request.day)
    steps = lay_out_steps(site, fitted, scenarios.outlook, price_steps)
    if scenarios.has_history:
        volumes_kw = choose_volumes(site, fitted, steps, state, end_values)
    else:
        volumes_kw = np.zeros(len(steps.product))
    curves = build_curves(site, request.day, steps, volumes_kw)
    costs_eur = appraise(site, curves, held_out.pick(slice(_APPRAISED_SCENARIOS)), state, end_values)
    return Proposal(curves, costs_eur.mean(axis=0), costs_eur.sum(axis=(1, 2)), scenarios.notes)

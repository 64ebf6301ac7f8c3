from dataclasses import replace

import numpy as np
import pytest

from strategies.forecasting.scenarios import make_scenarios
from strategies.model.outlook import Outlook
from strategies.orders.appraisal import clear, dispatch_each, price_plans
from strategies.orders.bidders import idle_bid, mean_bid, stochastic_bid
from strategies.orders.curves import build_curves
from strategies.orders.steps import lay_out_steps
from strategies.orders.two_stage import optimise_volumes
from tests.support import BATTERY, ENGINE, FIRST_DAY, bid_request, make_history, make_site
from trader.accounting.costs import Costs, add_costs
from trader.accounting.expectation import PastError, state_expectation
from trader.inputs.timeline import Series
from trader.site.engine import EngineState
from trader.site.state import PlantState
from trader.strategy import Proposal


def request_for(**changes):
    return bid_request(make_history(make_site(**changes))[0])


def volumes(proposal, price):
    return np.array([curve.volume_at(price) for curve in proposal.curves])


def test_curves_follow_the_price_within_the_plant_s_power():
    request = request_for()
    proposal = stochastic_bid(request)
    outlook = make_scenarios(request.site, request.knowledge, FIRST_DAY).outlook
    cheap, dear = volumes(proposal, -600), volumes(proposal, 4000)
    assert (cheap > dear).all()
    assert (cheap <= outlook.load_kw.max(axis=0) + 60).all()
    assert (dear >= (outlook.load_kw - outlook.pv_kw).min(axis=0) - 60 - 50).all()
    assert cheap[13] >= 0, "PV is not offered at a negative price"


@pytest.mark.parametrize("bidder", [mean_bid, idle_bid])
def test_simple_bids_have_one_volume(bidder):
    assert {len(curve.volumes_kw) for curve in bidder(request_for()).curves} == {1}


@pytest.mark.parametrize("bidder", [stochastic_bid, mean_bid, idle_bid])
class TestOptions:
    market = {"interval_minutes": 15, "product_minutes": 30}  # noqa: RUF012

    def propose(self, bidder, **changes):
        history, _ = make_history(make_site(market=self.market, pv={"peak_kw": 200}, **changes))
        prices = history.columns[Series.PRICE]
        prices[:] = prices[::4].repeat(4)
        return bidder(bid_request(history))

    def test_buy_only(self, bidder):
        proposal = self.propose(bidder, bidding={"buy_only": True})
        assert len(proposal.curves) == 48
        assert volumes(proposal, 4000).min() == 0 < volumes(proposal, 0).max()

    def test_lots_and_grid_limits(self, bidder):
        grid = {"import_limit_kw": 68, "export_limit_kw": 38}
        proposal = self.propose(bidder, bidding={"lot_kw": 10}, grid=grid)
        every = {volume for curve in proposal.curves for volume in curve.volumes_kw}
        assert len(every) > 2
        assert every <= set(range(-30, 61, 10))

    def test_price_limits(self, bidder):
        limits = {"max_buy_price_eur_mwh": 90, "min_sell_price_eur_mwh": 30}
        proposal = self.propose(bidder, bidding=limits)
        assert volumes(proposal, 90.01).max() <= 0 < volumes(proposal, 90).max()
        assert volumes(proposal, 29.99).min() >= 0 > volumes(proposal, 150).min()


def test_the_bid_starts_from_the_state_expected_at_midnight():
    request = request_for(engines=[ENGINE | {"min_up_minutes": 240}])

    def night_purchase_kwh(soc, engine):
        state = PlantState({"bess": soc}, {"genset": engine})
        return volumes(mean_bid(replace(request, midnight_state=state)), 80)[:9].sum()

    resting, just_started = EngineState(), EngineState(True, 20.0, 60)
    assert night_purchase_kwh(0.0, resting) > night_purchase_kwh(1.0, resting) + 50
    assert night_purchase_kwh(1.0, resting) > night_purchase_kwh(1.0, just_started) + 50


def fit(site, outlook, price_steps=1, end_values=None):
    steps = lay_out_steps(site, outlook, outlook, price_steps)
    state = PlantState.initial(site)
    volumes_kw = optimise_volumes(site, outlook, outlook, steps, state, end_values or {})
    return build_curves(site, FIRST_DAY, steps, volumes_kw)


def single_hour(prices, loads):
    prices, loads = (np.array(x, float)[:, None] for x in (prices, loads))
    return Outlook(prices, 0 * loads, loads, 0 * loads + 40)


def test_a_costly_shortfall_moves_the_bid_to_the_newsvendor_quantile():
    imbalance = {"short_factor": 1.3, "long_factor": 0.9}
    market = {"interval_minutes": 60, "imbalance": imbalance}
    site = make_site(batteries=[], engines=[], pv=None, market=market)
    (curve,) = fit(site, single_hour([100] * 10, range(10, 110, 10)))
    assert curve.volumes_kw == (80,)


def test_cvar_trades_the_mean_for_the_worst_case():
    outlook = single_hour([100] * 9, range(10, 100, 10))

    def costs_eur(weight):
        site = make_site(batteries=[], engines=[], pv=None, bidding={"cvar_weight": weight})
        problem = site, outlook, clear(site, fit(site, outlook), outlook), PlantState({}, {})
        return price_plans(*problem, dispatch_each(*problem, {})).sum(axis=(1, 2))

    neutral, averse = costs_eur(0), costs_eur(1)
    assert averse.max() < neutral.max()
    assert averse.mean() > neutral.mean()


@pytest.mark.parametrize(("value_eur_kwh", "volume_kw"), [(0.3, 60), (0.01, -57)])
def test_energy_left_at_the_end_has_a_value(value_eur_kwh, volume_kw):
    site = make_site(batteries=[BATTERY], engines=[], pv=None)
    (curve,) = fit(site, single_hour([100], [0]), end_values={"bess": np.full(4, value_eur_kwh)})
    assert curve.volumes_kw == (volume_kw,)


@pytest.mark.parametrize(("exact", "volume_kw"), [(False, -10), (True, 0)])
def test_exact_commitment_does_not_sell_less_than_the_minimum_load(exact, volume_kw):
    grid = {"import_limit_kw": 10, "export_limit_kw": 10}
    site = make_site(batteries=[], pv=None, grid=grid, bidding={"exact_commitment": exact})
    assert fit(site, single_hour([300], [0]))[0].volumes_kw == (volume_kw,)


def test_past_errors_correct_the_expected_cost_and_its_band():
    proposal = Proposal((), np.full((24, 5), 0.1), np.array([10.0, 14.0]))
    past = [PastError(error, 2.0) for error in np.linspace(0, 10, 45)]
    stated = state_expectation(make_site(), FIRST_DAY, proposal, past)
    assert stated.model_cost_eur == pytest.approx(12)
    assert sum(costs.total_eur for costs in stated.intervals) == pytest.approx(12 + 4.5)
    assert (stated.low_eur, stated.high_eur) == pytest.approx((13, 21), abs=0.25)


def test_each_line_of_the_expected_cost_is_corrected_by_its_own_errors():
    lines_eur = np.zeros((24, 5))
    lines_eur[:, 0], lines_eur[18:20, 2] = -2.0, 10.0
    proposal = Proposal((), lines_eur, np.array([-30.0, -26.0]))
    thought, was = Costs(day_ahead_eur=-48, fuel_eur=20), Costs(day_ahead_eur=-43, fuel_eur=12)
    stated = state_expectation(
        make_site(), FIRST_DAY, proposal, [PastError(-3, 2, was, thought)] * 15
    )
    total = add_costs(stated.intervals)
    assert (total.day_ahead_eur, total.fuel_eur, total.imbalance_eur) == pytest.approx(
        (-44.25, 14, 0)
    )
    assert [n for n, costs in enumerate(stated.intervals) if costs.fuel_eur > 1e-6] == [18, 19]

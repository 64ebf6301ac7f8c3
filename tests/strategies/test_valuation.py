"""One value of a store, whichever method finds it and whatever else the site does."""

from dataclasses import replace

import numpy as np
import pytest

from strategies.model import penalties
from strategies.orders.bidders import stochastic_bid
from strategies.recourse.planner import recourse
from strategies.valuation.stores import value_charge_after
from tests.support import BATTERY, FIRST_DAY, HEAT_NETWORK, bid_request, make_history, make_site
from trader.strategy import RecourseRequest

KEPT = {"interval_minutes": 60, "imbalance": {"keep_position": True}}


def values_eur_mwh(store="bess", **changes):
    request = bid_request(make_history(make_site(**changes))[0])
    return 1000 * value_charge_after(request.site, request.knowledge, FIRST_DAY)[store]


@pytest.mark.parametrize("tariff", [None, {"import_eur_mwh": 200}])
def test_dynamic_programming_and_the_model_agree(tariff):
    site = {"tariff": tariff, "engines": []}
    exact = values_eur_mwh(**site, recourse={"method": "exact"})
    assert values_eur_mwh(**site) == pytest.approx(exact, rel=0.02)


def test_a_kilowatt_of_reserve_leaves_the_value_behind_an_import_fee_as_it_was():
    site = {"tariff": {"import_eur_mwh": 200}, "engines": [], "pv": None}
    alone = values_eur_mwh(**site, market=KEPT)
    beside = values_eur_mwh(**site, market=KEPT | {"reserves": {"fcr": {"max_kw": 1}}})
    assert alone.mean() > 200
    assert beside.mean() == pytest.approx(alone.mean(), rel=0.02)


def test_a_battery_and_a_tank_on_one_site_each_have_their_own_value():
    site = HEAT_NETWORK | {"batteries": [BATTERY]}
    assert values_eur_mwh("tank", **site).max() <= 45 / 0.9
    alone = values_eur_mwh(engines=[], pv=None)
    assert values_eur_mwh(**site).mean() == pytest.approx(alone.mean(), rel=0.1)


def test_each_penalty_is_no_more_urgent_than_those_above_it():
    ladder = [value for name, value in vars(penalties).items() if name.isupper()]
    assert len(ladder) > 10
    assert (np.diff(ladder) <= 0).all()


@pytest.mark.parametrize(("intake_kw", "supply_kw"), [(20.0, 0.0), (0.0, 20.0)])
@pytest.mark.parametrize(
    "changes",
    [
        {"batteries": [BATTERY | {"standby_kw": 0.2, "sleeps": True}]},
        {"engines": [], "tariff": {"import_eur_mwh": 200, "demand_eur_kw_month": 8}},
        {"market": KEPT | {"reserves": {"fcr": {"max_kw": 10}}}},
        HEAT_NETWORK | {"batteries": [BATTERY]},
    ],
)
def test_a_battery_that_works_only_one_way_is_still_bid_and_planned(changes, intake_kw, supply_kw):
    request = bid_request(make_history(make_site(**changes))[0])
    battery, *others = request.site.machines
    site = request.site.with_machines([battery.derated(intake_kw, supply_kw), *others])
    request = replace(request, site=site)
    assert np.isfinite(stochastic_bid(request).scenario_costs_eur).all()
    now, state = request.start, request.midnight_state
    knowledge = make_history(site)[0].timeline(now).known_at(now, site.history_days)
    plan = recourse(RecourseRequest(site, knowledge, now, np.zeros(24), state, {}, 3600))
    assert -intake_kw - 1e-6 <= plan.power_kw["bess"].min() <= plan.power_kw["bess"].max()
    assert plan.power_kw["bess"].max() <= supply_kw + 1e-6

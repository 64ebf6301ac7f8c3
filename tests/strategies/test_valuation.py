"""One value of a store, whichever method finds it and whatever else the site does."""

import numpy as np
import pytest

from strategies.model import penalties
from strategies.valuation.stores import value_charge_after
from tests.support import BATTERY, FIRST_DAY, HEAT_NETWORK, bid_request, make_history, make_site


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
    market = {"interval_minutes": 60, "imbalance": {"keep_position": True}}
    alone = values_eur_mwh(**site, market=market)
    beside = values_eur_mwh(**site, market=market | {"reserves": {"fcr": {"max_kw": 1}}})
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

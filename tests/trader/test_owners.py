"""Whatever is remembered belongs to one site, and never outlives what it was derived from."""

import copy
import pickle
import re

import numpy as np
import pytest

from tests.support import ROOT, make_site, one_scenario
from trader.memo import Memo, remember


def test_each_memo_has_its_own_answers_and_tells_arrays_apart_by_shape():
    asked = []

    @remember
    def shape_of(values):
        asked.append(values.shape)
        return values.shape

    one, other = Memo(), Memo()
    for memo, shape in ((one, (2, 3)), (one, (2, 3)), (one, (3, 2)), (other, (2, 3))):
        assert memo.call(shape_of, np.zeros(shape)) == shape
    shape_of(np.zeros((2, 3)))
    assert asked == [(2, 3), (3, 2), (2, 3), (2, 3)]


@pytest.mark.parametrize("deep", [False, True])
def test_a_changed_copy_of_a_site_derives_its_own_facts(deep):
    site = make_site()
    assert (site.machine_names, site.rating_kw("bess")) == (["bess", "genset"], 60)
    larger = site.batteries[0].model_copy(update={"charge_kw": 90})
    changed = site.model_copy(update={"engines": (), "batteries": (larger,)}, deep=deep)
    assert (changed.machine_names, changed.rating_kw("bess")) == (["bess"], 90)


def test_what_was_derived_is_no_part_of_the_settings():
    used, fresh = make_site(tariff={}), make_site(tariff={})
    assert used.contract.charges == ()
    assert used == fresh == copy.deepcopy(used) == pickle.loads(pickle.dumps(used))
    assert (hash(used), dict(used)) == (hash(fresh), dict(fresh))
    assert used.model_dump_json() == fresh.model_dump_json()


def test_a_pickled_outlook_prices_imbalance_by_the_sites_rule():
    outlook = pickle.loads(pickle.dumps(one_scenario([100.0, 100.0])))
    short, long = outlook.apply(lambda values: values[:, [1]]).deviation_prices(make_site())
    assert (short.item(), long.item()) == pytest.approx((120, 80))


def test_only_calendars_and_the_list_of_vendors_are_shared_by_the_process():
    packages = ("trader", "strategies", "adapters", "plant_trader")
    files = (path for package in packages for path in (ROOT / package).rglob("*.py"))
    cached = {path.stem for path in files if re.search(r"(?m)^@(lru_)?cache\b", path.read_text())}
    assert cached == {"market_time", "public_holidays", "vendors"}

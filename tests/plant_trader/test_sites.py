import numpy as np
import pytest

import plant_trader as pt
from tests.support import EXAMPLES, SITE, write_site


def test_a_built_site_equals_the_loaded_one(tmp_path):
    assert pt.build_site(SITE) == pt.load_site(str(write_site(tmp_path / "site.toml")))


def test_a_change_makes_a_copy_and_keeps_all_else():
    site = pt.load_site(EXAMPLES / "victron-venus.toml")
    larger = pt.change_site(site, {"batteries.0.capacity_kwh": np.int64(40)})
    assert larger.batteries[0].capacity_kwh == 40
    assert (
        pt.change_site(larger, {"batteries.0.capacity_kwh": site.batteries[0].capacity_kwh}) == site
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"batteries.0.capacity_kw": 1}, "did you mean capacity_kwh"),
        ({"batteries.3.capacity_kwh": 1}, "has no batteries.3.capacity_kwh"),
        ({"grid.import_limit_kw": -1}, "grid.import_limit_kw = -1"),
    ],
)
def test_a_wrong_change_is_explained(site, change, message):
    with pytest.raises(pt.InputError, match=message):
        pt.change_site(site, change)


def test_a_table_keeps_the_settings_that_are_not_given(site):
    market = pt.change_site(site, {"market": {"zone": "AT"}}).market
    assert (market.zone, market.interval_minutes) == ("AT", 60)

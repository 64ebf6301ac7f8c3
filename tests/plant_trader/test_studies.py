"""`compare` and `size`."""

import pytest

import plant_trader as pt
from tests.support import EXAMPLES

DAYS = "2025-06-02", "2025-06-03"


async def test_a_local_strategy_is_compared_in_other_processes_from_a_running_loop(site, data):
    power_kw = 2
    mine = pt.make_strategy("<b>mine", plan=lambda _: {"bess": power_kw})
    comparison, alone = (
        pt.compare(site, data, *DAYS, [mine, "mean"]),
        pt.backtest(site, data, *DAYS, mine),
    )
    table = comparison.table
    assert list(table.index) == ["<b>mine", "mean", "idle"]
    assert table.realized_cost_eur["<b>mine"] == pytest.approx(alone.summary["realized_cost_eur"])
    assert table.realized_cost_eur["idle"] == pytest.approx(alone.summary["idle_cost_eur"])
    assert comparison.days["<b>mine"].to_dict() == pytest.approx(
        alone.days.realized_cost_eur.to_dict()
    )
    savings = {trace.name: trace.y[-1] for trace in comparison.plot().data}
    assert savings == pytest.approx(
        {"&lt;b&gt;mine": table.saving_eur.iloc[0], "mean": table.saving_eur["mean"]}
    )


@pytest.mark.parametrize("name", ["idle", "hindsight", "mean"])
def test_two_rows_cannot_share_a_name(site, data, name):
    with pytest.raises(pt.InputError, match="another name"):
        pt.compare(site, data, *DAYS, ["mean", pt.make_strategy(name, bid=lambda _: 0)])


def test_a_site_is_sized_on_terms_given_in_python(site):
    site = pt.change_site(site, {"engines": []})
    cheap, dear = (
        pt.size(site, "synthetic", terms={"battery_cost_eur_kwh": eur}) for eur in (100, 100_000)
    )
    assert cheap.summary["battery_kwh"] > 60 > 1 > dear.summary["battery_kwh"]
    assert any("battery_kwh is at its cap of 1200" in note for note in cheap.summary["notes"])
    curve = cheap.curves.query("choice == 'battery_kwh'")
    assert curve.cost_eur.min() == pytest.approx(cheap.summary["cost_eur"])
    assert list(cheap.plot().data[0].y) == curve.cost_eur.tolist()
    given = pt.size(
        site, "synthetic", terms={"battery_cost_eur_kwh": 100}, fixed={"battery_kwh": 5}
    )
    assert given.summary["battery_kwh"] == pytest.approx(5)
    with pytest.raises(pt.InputError, match="give a number from 0 up"):
        pt.size(site, "synthetic", fixed={"battery_kw": -1})


def test_a_case_file_is_sized_by_its_path():
    sizing = pt.size(str(EXAMPLES / "home-battery-sizes.toml"), terms={"lifetime_years": 10})
    best = sizing.curves.set_index("battery_kwh").profit_eur.idxmax()
    assert best == sizing.summary["battery_kwh"]


def test_sizing_counts_only_day_ahead_and_says_so(site):
    site, terms = pt.change_site(site, {"engines": []}), {"battery_cost_eur_kwh": 400}
    wider = pt.change_site(site, {"market.intraday.auctions": ["ida3"]})
    data = pt.read_data("synthetic", wider)[:"2025-02-15"]
    plain = pt.size(site, data, terms=terms).summary
    summary = pt.size(
        wider, data.assign(exaa_price_eur_mwh=data.ida3_price_eur_mwh), terms=terms
    ).summary
    assert summary["cost_eur"] == pytest.approx(plain["cost_eur"])
    assert any("counts only day-ahead, and not ida3" in note for note in summary["notes"])

import pytest

import plant_trader as pt

DAY = "2025-06-02"


def test_it_is_the_bid_that_a_backtest_makes(site, data):
    bid, run = pt.bid(site, data, DAY), pt.backtest(site, data, DAY, DAY)
    assert bid.curves.equals(run.curves)
    assert bid.forecasts.equals(run.forecasts[bid.forecasts.columns])
    assert bid.summary["expected_cost_eur"] == pytest.approx(run.summary["expected_cost_eur"])
    assert bid.summary["made_at"] == "2025-06-01T09:45:00Z"
    drawn = {trace.name: trace.y for trace in bid.plot().data}
    assert drawn["pv forecast"][:-1] == pytest.approx(bid.forecasts.pv_kw.tolist())


def test_it_needs_and_uses_nothing_from_after_the_gate(site, data):
    site = pt.change_site(site, {"gas.price_eur_mwh": 40})
    prices = data.loc[:"2025-06-01 21:00", ["da_price_eur_mwh"]]
    known = [prices, data.loc[:"2025-06-01 08:00", ["pv_kw", "load_kw"]]]
    assert pt.bid(site, known, DAY).curves.equals(pt.bid(site, data, DAY).curves)


def test_a_fuller_battery_is_expected_to_cost_less(site, data):
    empty, full = (pt.bid(site, data, DAY, soc={"bess": soc}).summary for soc in (0, 1))
    assert full["expected_cost_eur"] < empty["expected_cost_eur"] - 5


def test_old_data_are_noted_and_none_are_refused(site, data):
    notes = pt.bid(site, data, "2025-06-20").summary["notes"]
    assert any("pv_kw is known only until 2025-06-06" in note for note in notes)
    with pytest.raises(pt.InputError, match="in the 91 days before the bid for 2026-06-02"):
        pt.bid(site, data, "2026-06-02")


@pytest.mark.parametrize(
    ("soc", "message"), [({"bess": 80}, "fraction"), ({"b": 1}, "bess"), (1, "bess")]
)
def test_a_wrong_charge_is_refused(site, data, soc, message):
    with pytest.raises(pt.InputError, match=message):
        pt.bid(site, data, DAY, soc=soc)

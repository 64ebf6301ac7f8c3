"""Strategies written as functions of a DataFrame."""

import numpy as np
import pandas as pd
import pytest

import plant_trader as pt
from tests.support import HEAT_NETWORK, make_site, repeated_days

DAY = "2025-06-02"


def steps(inputs, price, kw):
    return pd.DataFrame({"from_price_eur_mwh": price, "volume_kw": kw}, inputs.forecast.index)


def test_a_plan_is_carried_out_within_the_machines_limits(site, data):
    def plan(inputs):
        hour = inputs.forecast.index.tz_convert(inputs.site.timezone).hour
        return {"bess": np.where(hour < 12, -1000, 10), "genset": 5 * (hour == 18), "pv": 20}

    strategy = pt.make_strategy("by-the-clock", plan=plan)
    result = pt.backtest(site, data, DAY, DAY, strategy)
    done = result.intervals
    # From half of 120 kWh: an hour at 60 kW stores 57 kWh, and the last 3 kWh take 3 / 0.95.
    assert done.bess_kw.tolist()[:3] == pytest.approx([-60, -3 / 0.95, 0], abs=1e-5)
    assert done.bess_kw.tolist()[12:23] == [10] * 11
    assert done.genset_kw.tolist() == [0] * 18 + [20] + [0] * 5
    assert done.pv_kw.tolist() == data.pv_kw[done.index].clip(upper=20).tolist()
    assert (result.summary["strategy"], result.summary["fallbacks"]) == ("by-the-clock", 0)
    # With no rule for it, the bid is what the plan draws under the forecast.
    ahead = result.forecasts
    drawn_kw = ahead.load_kw - ahead.pv_kw.clip(upper=20) - done.bess_kw - done.genset_kw
    assert done.position_kw.to_numpy() == pytest.approx(drawn_kw.to_numpy(), abs=0.02)


def test_a_rule_sees_only_what_was_known(site, data):
    seen = []

    def plan(inputs):
        seen.append((inputs.forecast, inputs.history, inputs.soc))
        return {}

    pt.backtest(site, data, DAY, DAY, pt.make_strategy("watch", plan=plan))
    at_the_bid, past, soc = seen[0]
    assert at_the_bid.position_kw.isna().all()
    assert not np.allclose(at_the_bid.da_price_eur_mwh, data.da_price_eur_mwh[at_the_bid.index])
    assert past.load_kw.last_valid_index() == pd.Timestamp("2025-06-01 08:00Z")
    assert past.da_price_eur_mwh.last_valid_index() == pd.Timestamp("2025-06-01 21:00Z")
    assert soc == {"bess": 0.5}
    last, past, _ = seen[-1]
    assert last.da_price_eur_mwh.tolist() == data.da_price_eur_mwh[last.index].tolist()
    assert past.load_kw.last_valid_index() < last.index[0]


def test_given_curves_keep_the_sites_lot_and_limits(site, data):
    def curves(inputs):
        return pd.concat(steps(inputs, *step) for step in ((-600, 33), (85.504, -12), (200, -5000)))

    limits = {"bidding.lot_kw": 10, "bidding.min_sell_price_eur_mwh": 100, "limits.max_sell_kw": 45}
    bid = pt.bid(pt.change_site(site, limits), data, DAY, pt.make_strategy("c", bid=curves))
    assert bid.curves.iloc[:4].to_numpy().tolist() == [
        [-600, 30],
        [85.5, 0],
        [100, -10],
        [200, -40],
    ]


@pytest.mark.parametrize(("kw", "curve"), [(-20, [[-600, 0], [140, -20]]), (20, [[-600, 20]])])
def test_below_its_first_step_a_curve_sells_nothing(site, data, kw, curve):
    strategy = pt.make_strategy("c", bid=lambda i: steps(i, 140, kw).tz_convert("Asia/Tokyo"))
    assert pt.bid(site, data, DAY, strategy).curves.iloc[: len(curve)].to_numpy().tolist() == curve


def test_the_built_in_bid_given_back_trades_like_the_built_in_strategy(site, data):
    curves = pt.bid(site, data, DAY).curves
    own, built_in = (
        pt.backtest(site, data, DAY, DAY, strategy).summary["realized_cost_eur"]
        for strategy in (pt.make_strategy("copy", bid=lambda _: curves), "stochastic")
    )
    assert own == pytest.approx(built_in)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"plan": lambda _: {"battery": 1}}, "choose from bess, genset, pv"),
        ({"plan": lambda _: [1, 2]}, "return a dictionary"),
        ({"plan": lambda _: {"bess": [1, 2]}}, "24 rows"),
        (
            {"plan": lambda i: {"bess": i.forecast.position_kw}},
            "no finite number for 2025-06-01 22:00",
        ),
        ({"bid": lambda i: i.forecast.load_kw.iloc[1:]}, "no finite number"),
        ({"bid": lambda i: i.forecast}, "lack the column from_price_eur_mwh"),
        ({"bid": lambda i: steps(i, 0, 1).tz_localize(None)}, "times with a zone"),
        ({"bid": lambda i: steps(i, 0, 1).iloc[1:]}, "no row for 2025-06-01 22:00"),
        ({"bid": lambda i: steps(i, 0, 1).shift(freq="15min")}, "no product of its day starts"),
        ({"bid": lambda i: pd.concat([steps(i, 0, 1), steps(i, 9, 2)])}, "more at a higher price"),
        ({"plan": lambda i: {"bess": i.forecast.position_kw}}, "position_kw is NaN until the bid"),
        ({"plan": lambda _: {"pv": -50}}, "wrong sign: it supplies"),
        ({"bid": 5}, "give a function"),
        ({}, "give a function"),
    ],
)
def test_a_wrong_answer_is_explained(site, data, rules, message):
    with pytest.raises(pt.InputError, match=message):
        pt.bid(site, data, DAY, pt.make_strategy("wrong", **rules))


def test_a_rule_that_fails_in_a_run_leaves_the_plant_idle_and_says_so(site, data, caplog):
    result = pt.backtest(site, data, DAY, DAY, pt.make_strategy("broken", plan=lambda _: 1 / 0))
    assert result.summary["realized_cost_eur"] == pytest.approx(result.summary["idle_cost_eur"])
    assert result.summary["fallbacks"] == (result.events.kind == "fallback").sum() > 0
    message = "ZeroDivisionError: division by zero, in <lambda>, test_own_strategy.py line "
    assert message in caplog.text
    assert message in repr(result)
    pt.compare(site, data, DAY, DAY, [pt.make_strategy("broken", plan=lambda _: 1 / 0)])
    assert f"broken failed {result.summary['fallbacks']} times" in caplog.text


def test_a_rule_that_decides_one_interval_at_a_time_is_bid_as_it_acts(site, data):
    def hours(inputs):
        return inputs.forecast.index.hour

    def now_only(inputs):
        return {"bess": -9 if hours(inputs)[0] < 14 else 30 * (inputs.soc["bess"] > 0)}

    def whole_horizon(inputs):
        return {"bess": np.where(hours(inputs) >= 14, 30, -9)}

    first, second = (
        pt.backtest(site, data, DAY, "2025-06-03", pt.make_strategy("rule", plan=rule)).intervals
        for rule in (now_only, whole_horizon)
    )
    assert first.position_kw.to_numpy() == pytest.approx(second.position_kw.to_numpy(), abs=0.01)
    assert first.bess_kw.to_numpy() == pytest.approx(second.bess_kw.to_numpy(), abs=0.01)


def test_a_rule_sees_the_heat_and_its_stores():
    def plan(inputs):
        return {"heater": -inputs.forecast.heat_kw * (inputs.soc["tank"] < 0.4)}

    site = make_site(**HEAT_NETWORK | {"heat_stores": [{"name": "tank", "capacity_kwh": 200}]})
    data = repeated_days(site, da_price_eur_mwh=50, heat_kw=15)
    done = pt.backtest(site, data, DAY, DAY, pt.make_strategy("top-up", plan=plan)).intervals
    assert done.heater_kw.tolist() == pytest.approx([0] * 2 + [-15] * 22)

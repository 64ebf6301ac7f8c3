"""Whatever made an order, it passes one check. A refused one is replaced, and the cause is told."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import plant_trader as pt
from strategies.catalogue import MEAN
from strategies.orders.bidders import idle_bid
from tests.support import FIRST_DAY, make_site, repeated_days, run_days
from trader.markets.bids import Curve
from trader.strategy import Strategy

PRICES = 80 + 30 * np.sin(np.arange(24) * np.pi / 12)
STEADY = {"engines": [], "pv": None}


def steady_days(site):
    return repeated_days(site, da_price_eur_mwh=PRICES, load_kw=50)


def alarms(result):
    return result.events[result.events.kind == "alarm"].message.tolist()


def per_kwh(inputs):
    steps = ((-600, 100), (0.08, 0))
    return pd.concat(
        pd.DataFrame({"from_price_eur_mwh": p, "volume_kw": kw}, inputs.forecast.index)
        for p, kw in steps
    )


@pytest.mark.parametrize(
    ("bid", "limits", "cause"),
    [
        (lambda i: 2 * i.forecast.load_kw, {}, "would buy 2,400 kWh net on 2025-06-02"),
        (lambda i: -0.2 * i.forecast.load_kw, {}, "would sell 240 kWh net on 2025-06-02"),
        (per_kwh, {}, "as if they were per kWh"),
        (lambda i: i.forecast.load_kw + 10, {"max_daily_buy_kwh": 1300}, "buy_kwh is 1,300"),
        (lambda i: i.forecast.load_kw + 10, {"max_daily_value_eur": 100}, "would cost 115 EUR"),
    ],
    ids=["purchase", "sale", "prices", "own energy limit", "own value limit"],
)
def test_a_refused_bid_gives_way_to_the_load(bid, limits, cause):
    site, strategy = make_site(limits=limits, **STEADY), pt.make_strategy("mine", bid=bid)
    result = run_days(site, steady_days(site), days=1, strategy=strategy)
    assert result.intervals.position_kw.tolist() == pytest.approx([50] * 24)
    (alarm,) = alarms(result)
    assert cause in alarm
    assert cause in pt.bid(site, steady_days(site), FIRST_DAY, strategy).summary["notes"][-1]


@pytest.mark.parametrize(("below_eur_mwh", "first_kw"), [(0.0, 166.001), (200.0, 50)])
def test_too_much_power_is_cut_at_an_unusual_price_and_refused_at_the_usual(
    below_eur_mwh, first_kw
):
    """The site can take twice its load, the battery's 60 kW, 2% of its connection and one lot."""

    def greedy(request):
        proposal, steps = idle_bid(request), ((-600.0, below_eur_mwh), (250.0, 50.0))
        return replace(
            proposal, curves=(Curve(proposal.curves[0].start, *steps), *proposal.curves[1:])
        )

    site = make_site(**STEADY)
    strategy = replace(MEAN, bidders=(greedy, idle_bid))
    result = run_days(site, steady_days(site), days=1, strategy=strategy)
    assert result.curves.volume_kw.iloc[0] == pytest.approx(first_kw, abs=0.002)
    assert ("the position would be 250.0 kW" in "".join(alarms(result))) == (first_kw == 50)


def test_the_limits_from_history_can_be_switched_off():
    site = make_site(limits={"from_history": False}, **STEADY)
    strategy = pt.make_strategy("mine", bid=lambda i: 2 * i.forecast.load_kw)
    result = run_days(site, steady_days(site), days=1, strategy=strategy)
    assert (set(result.intervals.position_kw), alarms(result)) == ({100}, [])


def test_if_every_bid_is_refused_as_much_of_the_usual_load_is_bought_as_the_limits_allow():
    site = make_site(limits={"max_daily_buy_kwh": 1000}, **STEADY)
    result = run_days(site, steady_days(site), days=1)
    assert 998 < result.intervals.position_kw.sum() <= 1000
    assert "usual net load is bid as far as the limits allow, 1,000 kWh net" in alarms(result)[0]


def test_an_intraday_order_counts_with_what_was_bought_before():
    def again(request):
        step = request.site.calendar.step
        return tuple(Curve(request.start + n * step, (-9999.0,), (50.0,)) for n in range(24))

    site = make_site(market={"interval_minutes": 60, "intraday": {"auctions": ["ida1"]}}, **STEADY)
    data = steady_days(site).assign(ida1_price_eur_mwh=lambda table: table.da_price_eur_mwh)
    strategy = Strategy("twice", MEAN.bidders, MEAN.planners, traders=(again,))
    result = run_days(site, data, days=1, strategy=strategy)
    assert not result.intervals.ida1_kw.any()
    assert "kWh net on 2025-06-02" in alarms(result)[0]


def test_a_load_that_has_really_quadrupled_is_traded():
    market = {"interval_minutes": 60, "intraday": {"continuous": True}}
    site = make_site(market=market | {"imbalance": {"keep_position": True}}, **STEADY)
    data = repeated_days(site, days=3, da_price_eur_mwh=PRICES, load_kw=50)
    data["intraday_index_eur_mwh"] = data.da_price_eur_mwh
    data.loc["2025-06-02 04:00":, "load_kw"] = 200.0
    result = run_days(site, data, days=3)
    assert result.intervals.position_kw[-24:].mean() > 170
    assert alarms(result) == []


@pytest.mark.parametrize("keep_position", [True, False])
def test_a_strategy_is_told_if_its_plans_break_keep_position(keep_position):
    market = {"interval_minutes": 60, "imbalance": {"keep_position": keep_position}}
    site = make_site(market=market, **STEADY)
    rules = {"bid": lambda i: i.forecast.load_kw, "plan": lambda _: {"bess": 20}}
    result = run_days(site, steady_days(site), days=1, strategy=pt.make_strategy("mine", **rules))
    assert ("the plans of mine break keep_position" in repr(result)) == keep_position


@pytest.mark.parametrize("share", [0.001, 1])
def test_a_strategy_is_told_if_the_plant_cannot_follow_its_bid(share):
    market = {"interval_minutes": 60, "imbalance": {"keep_position": True}}
    site = make_site(market=market, **STEADY)
    strategy = pt.make_strategy("mine", bid=lambda i: share * i.forecast.load_kw)
    result = run_days(site, steady_days(site), days=1, strategy=strategy)
    assert ("the bid breaks keep_position" in repr(result)) == (share < 1)

"""The whole loop: when it repeats, and how it fails."""

from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pytest

from plant_trader.runs.demo import over_embedded_broker
from strategies.catalogue import IDLE, MEAN, STOCHASTIC
from strategies.orders.bidders import idle_bid
from strategies.recourse.planner import recourse
from tests.support import BATTERY, FIRST_DAY, make_history, make_site, trade
from trader.accounting.costs import DayResult, Settlement
from trader.accounting.entries import Event
from trader.inputs.market_time import DAY
from trader.markets.bids import Bid, Curve
from trader.site.readings import Reading, Setpoint
from trader.strategy import Strategy


def test_equal_inputs_give_equal_results_whatever_ran_in_between():
    first = trade(*make_history(make_site()))
    trade(*make_history(make_site(), seed=2))
    assert trade(*make_history(make_site())) == first


def test_setpoints_over_mqtt_give_the_same_ledger_as_in_memory():
    history, period = make_history(make_site())
    assert trade(history, period, route=over_embedded_broker) == trade(history, period)


def test_dispatching_pays():
    history, period = make_history(make_site(), days=7)
    idle_eur = trade(history, period, IDLE).cost_eur
    for strategy in (MEAN, STOCHASTIC):
        assert trade(history, period, strategy).cost_eur < idle_eur - 50


@pytest.mark.parametrize(("day", "count"), [(date(2025, 3, 30), 92), (date(2025, 10, 26), 100)])
def test_clock_changes(day, count):
    site = make_site(market={"interval_minutes": 15, "product_minutes": 60})
    ledger = trade(*make_history(site, days=3, first_day=day - DAY))
    assert [result.intervals for result in ledger.of(DayResult)] == [96, count, 96]
    assert [len(bid.curves) for bid in ledger.of(Bid)] == [24, count // 4, 24]
    assert {site.calendar.at(b.day - DAY, time(12)) - b.made_at for b in ledger.of(Bid)} == {
        timedelta(minutes=15)
    }
    assert not ledger.of(Event)


def test_recourse_looks_past_midnight_once_tomorrow_has_cleared():
    horizons = {}

    def watching(request):
        horizons[request.start] = len(request.position_kw)
        return recourse(request)

    trade(*make_history(make_site()), replace(MEAN, planners=(watching,)))
    noon = datetime(2025, 6, 2, 10, tzinfo=UTC)
    assert (horizons[noon], horizons[noon + timedelta(hours=1)]) == (12, 11 + 24)


def test_a_charge_that_starts_outside_its_limits_is_steered_back():
    site = make_site(batteries=[BATTERY | {"min_soc": 0.3, "initial_soc": 0.02}])
    ledger = trade(*make_history(site, days=1))
    assert min(reading.assets["bess"].soc for reading in ledger.of(Reading)) > 0.3 - 1e-6
    assert not ledger.of(Event)


def broken(_):
    raise ZeroDivisionError("made to fail")


def incomplete_bid(request):
    proposal = idle_bid(request)
    return replace(proposal, curves=proposal.curves[1:])


def test_a_simpler_method_stands_behind_each_and_its_use_is_recorded():
    strategy = Strategy("shaky", (broken, incomplete_bid, idle_bid), (broken, recourse))
    ledger = trade(*make_history(make_site(), days=1), strategy)
    assert [bid.method for bid in ledger.of(Bid)] == ["idle_bid"]
    assert [event.kind for event in ledger.of(Event)].count("fallback") == 2 + 24
    assert [e.key for e in ledger.of(Event) if e.kind == "alarm"] == ["solver:bid", "solver:plan"]
    assert "made to fail" in ledger.of(Event)[0].message


def test_when_every_method_fails_the_plant_is_safe_and_the_day_is_still_settled():
    ledger = trade(*make_history(make_site(), days=1), Strategy("dead", (broken,), (broken,)))
    assert not ledger.of(Bid)
    assert {(s.asset, s.power_kw) for s in ledger.of(Setpoint)} == {
        ("bess", 0),
        ("genset", 0),
        ("pv", 100),
    }
    assert [settled.position_kw for settled in ledger.of(Settlement)] == [0] * 24


def test_it_trades_from_the_first_row_of_the_data():
    ledger = trade(*make_history(make_site(), days=4, past_days=0))
    assert {event.kind for event in ledger.of(Event)} == {"note"}
    assert {curve.volumes_kw for curve in ledger.of(Bid)[0].curves} == {(0,)}
    assert any(settled.position_kw for settled in ledger.of(Settlement))


def test_one_log_line_a_day_states_both_costs(caplog):
    caplog.set_level("INFO", "trader")
    results = trade(*make_history(make_site()), IDLE).of(DayResult)
    assert caplog.messages == [
        f"{r.day}: realized {r.realized.total_eur:.2f} EUR, expected {r.expected.total_eur:.2f} EUR"
        for r in results
    ]


def greedy_bid(request):
    proposal = idle_bid(request)
    return replace(
        proposal, curves=tuple(Curve(c.start, (0.0, 50.0), (1e6, -1e6)) for c in proposal.curves)
    )


def test_volume_limits_bind_any_strategy():
    site = make_site(limits={"max_buy_kw": 45, "from_history": False}, bidding={"lot_kw": 10})
    (bid,) = trade(*make_history(site, days=1), replace(IDLE, bidders=(greedy_bid,))).of(Bid)
    assert {curve.volumes_kw for curve in bid.curves} == {(40, -300)}


@pytest.mark.parametrize("can_deliver", [True, False])
def test_past_the_daily_loss_limit_no_bid_is_made_and_the_plant_delivers_or_rests(can_deliver):
    strategy = MEAN if can_deliver else replace(MEAN, keepers=())
    ledger = trade(*make_history(make_site(limits={"max_daily_loss_eur": 2})), strategy)
    costs_eur = np.cumsum([settled.costs.total_eur for settled in ledger.of(Settlement)])
    tripped = int(np.argmax(costs_eur > 2)) + 1
    reasons = [setpoint.reason for setpoint in ledger.of(Setpoint) if setpoint.asset == "bess"]
    assert 0 < tripped < 12
    halted = "recourse" if can_deliver else "safe: daily loss limit"
    assert reasons[:25] == ["recourse"] * tripped + [halted] * (24 - tripped) + ["recourse"]
    assert [bid.day for bid in ledger.of(Bid)] == [FIRST_DAY]
    assert {event.key for event in ledger.of(Event)} == {"loss", "bid"}

"""A backtest's shortcuts give what the long way gives."""

from dataclasses import replace

import pytest

import plant_trader
from adapters.processes.jobs import BackgroundJob
from plant_trader.runs import backtest, second_half
from plant_trader.runs.idle import IdleArithmetic, idle_cost
from strategies.catalogue import STOCHASTIC
from tests.support import BATTERY, FIRST_DAY, data_frame, make_history, make_site, trade
from trader.inputs.market_time import DAY

KEPT = {"interval_minutes": 60, "imbalance": {"keep_position": True, "min_spread_eur_mwh": 40}}


@pytest.mark.parametrize(
    ("changes", "past_days", "is_plain"),
    [
        ({}, 10, True),
        ({"market": KEPT | {"interval_minutes": 30, "product_minutes": 60}}, 10, True),
        (
            {
                "market": {"interval_minutes": 60, "access": False},
                "tariff": {"import_eur_mwh": 250},
            },
            10,
            True,
        ),
        (
            {"tariff": {"import_eur_mwh": 90, "customer_eur_mwh": 200}, "metering": "lagged"},
            10,
            True,
        ),
        ({}, 0, False),
        ({"grid": {"import_limit_kw": 300, "export_limit_kw": 5}}, 10, False),
        ({"bidding": {"max_buy_price_eur_mwh": 50}}, 10, False),
        ({"batteries": [BATTERY | {"standby_kw": 1}]}, 10, False),
    ],
)
def test_the_idle_cost_on_arrays_is_that_of_a_backtest(changes, past_days, is_plain):
    history, period = make_history(make_site(**changes), past_days=past_days)
    arithmetic = IdleArithmetic(history, period)
    for entry in trade(history, period):
        arithmetic.take(entry)
    assert arithmetic.cost_eur() == (
        pytest.approx(idle_cost(history, period), abs=1e-4) if is_plain else None
    )


def test_two_cores_give_the_result_of_one(monkeypatch):
    site = make_site(batteries=[BATTERY | {"min_soc": 0.1, "max_soc": 0.9}], history_days=14)
    table, traded = data_frame(make_history(site, days=16, past_days=14)[0]), []

    def waiting(job):
        return job.future.result()

    def result(cores):
        monkeypatch.setattr(backtest, "local_cores", lambda: cores)
        traded.clear()
        return plant_trader.backtest(site, table, FIRST_DAY, FIRST_DAY + 15 * DAY)

    take = second_half.Seam.take
    monkeypatch.setattr(
        second_half.Seam, "take", lambda *both: (traded.append(both[1]), take(*both))
    )
    monkeypatch.setattr(second_half, "_FEWEST_DAYS", 16)
    monkeypatch.setattr(BackgroundJob, "if_done", waiting)
    one, two = result(1), result(2)
    assert traded[-1].day < FIRST_DAY + 14 * DAY
    assert one.summary == two.summary
    for name in ("intervals", "days", "orders", "forecasts", "events"):
        assert getattr(one, name).equals(getattr(two, name))


def test_a_run_with_a_longer_memory_is_not_shared():
    history, period = make_history(make_site(), days=120, past_days=1)
    assert second_half.second_half(history, STOCHASTIC, period)
    assert not second_half.second_half(history, replace(STOCHASTIC, name="mine"), period)
    billed = replace(history, site=make_site(tariff={"demand_eur_kw_month": 8}))
    assert not second_half.second_half(billed, STOCHASTIC, period)

"""What was sold is delivered through a halt, and through a step of the call."""

from datetime import time

import pytest

from tests.field.bench import meter
from tests.field.trading import BIG_BATTERY, KEEPING, LOAD_KW, party_of, sell_reserve, trading

MARKET = KEEPING | {"intraday": {"continuous": True}, "reserves": {"fcr": {}}}


def called(folder, soc, meters=None, **changes):
    """80 kW of FCR are to be sold from 20:00, which is 120 s after the start."""
    behaviour = {"activation": {"frequency_mhz": 0}, "meters": meters or {}}
    batteries = [BIG_BATTERY | {"initial_soc": soc}]
    return trading(folder, MARKET, time(19, 58), behaviour, batteries=batteries, **changes)


def call(bench, share):
    bench.plant.calls.step = lambda: None
    bench.plant.calls.fcr = share


def test_a_step_of_the_call_just_before_a_plan_is_not_taken_for_load(tmp_path):
    meters = {"grid": meter(1), "bess": meter(1, late=2), "load": {"absent": True}}
    bench = called(tmp_path, 0.6, meters, mqtt={"derive": "load"})

    async def script():
        sell_reserve(bench, 80.0)
        call(bench, 1.0)
        await bench.until(1017)
        call(bench, 0.2)
        await bench.until(1100)
        assert bench.agent.dispatcher.schedule.plan.grid_kw[0] == pytest.approx(LOAD_KW, abs=1)
        await bench.until(1400)

    assert bench.run(script)["bess"][1030:] == pytest.approx(16, abs=2)


def test_past_the_loss_limit_the_charge_for_a_sold_reserve_is_restored(tmp_path):
    bench = called(tmp_path, 0.22, limits={"max_daily_loss_eur": 0})
    party = party_of(bench)

    async def script():
        sell_reserve(bench, 80.0)
        call(bench, 0.2)
        async with party.running():
            await bench.until(120 + 2 * 3600)
            assert "no new risk" in bench.alarms["loss"]

    trace = bench.run(script)
    assert trace["bess.soc"].min() > 0.1  # which are the 15 minutes that must always be there
    assert trace["bess.activated"][140:] == pytest.approx(16, abs=0.1)
    assert "reserve" not in bench.raised()
    assert {taken.market for taken in party.taken.values()} == {"continuous"}
    assert 20 < party.volumes_kw["continuous"].sum() / 4 < 50  # 32 kWh were called


def test_past_the_loss_limit_the_position_is_delivered_and_only_the_usual_load_is_bid(tmp_path):
    bench = trading(tmp_path, KEEPING, time(11, 43), limits={"max_daily_loss_eur": 0})
    bench.position_kw, party = LOAD_KW - 4, party_of(bench)

    async def script():
        async with party.running():
            await bench.until(1100)
            assert "loss" in bench.alarms

    assert bench.run(script)["grid"][200:].mean() == pytest.approx(LOAD_KW - 4, abs=0.5)
    (taken,) = party.taken.values()
    assert {kw for curve in taken.order["curves"] for kw in curve["volumes_kw"]} == {LOAD_KW}


def test_a_pause_before_the_gate_says_that_it_will_miss_the_bid(tmp_path):
    bench = trading(tmp_path, KEEPING, time(11, 50))

    async def script():
        await bench.until(5)
        breaks = (await bench.get("/api/v1/pause"))[1]["breaks"]
        assert (
            "no bid is made for 2025-06-03 if the pause lasts until the gate at 12:00" in breaks[-1]
        )

    bench.run(script)


def test_a_pause_says_what_it_will_break(tmp_path):
    bench = called(tmp_path, 0.5)

    async def script():
        sell_reserve(bench, 80.0)
        await bench.until(130)
        reserve, position = breaks = (await bench.get("/api/v1/pause"))[1]["breaks"]
        assert "80 kW of FCR on 2025-06-02 between 20:00 and 24:00" in reserve
        assert "200 kWh bought and 0 kWh sold" in position
        assert not bench.agent.book.paused
        assert (await bench.post("/api/v1/pause"))[1]["breaks"] == breaks
        assert reserve in bench.alarms["paused"]

    bench.run(script)


def test_a_pause_on_a_full_disk_says_that_it_may_not_outlast_a_restart(tmp_path):
    bench = called(tmp_path, 0.5)

    async def script():
        await bench.until(20)
        bench.database_is_up = False
        (tmp_path / "ledger.db.spool").touch()  # so that nothing can wait on disk either
        reply = (await bench.post("/api/v1/pause"))[1]
        assert (reply["stored"], reply["warning"]) == (False, bench.alarms["unstored"])
        assert "if the agent restarts first, it may trade again" in reply["warning"]
        assert "in memory" in bench.alarms["ledger"]
        bench.database_is_up = True
        await bench.until(150)
        assert "unstored" not in bench.alarms

    bench.run(script)

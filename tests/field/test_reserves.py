"""Sold reserves on the realistic plant, whose calls are synthetic."""

import json
from datetime import time

import numpy as np
import pytest

from plant_trader.service.modes import Choices
from tests.field.bench import Bench
from tests.field.reserves import availability
from tests.field.trading import sell_reserve
from tests.field.virtual import MemoryLink

MARKET = {"imbalance": {"keep_position": True}, "reserves": {"fcr": {}}}
CALLS = {"activation": {"frequency_mhz": 80}}


def with_fcr(folder, behaviour=None):
    """A battery of 60 kW has sold 30 kW for the block from 20:00."""
    bench = Bench(folder, time(19, 58), behaviour, market=MARKET, pv=None, engines=[])
    bench.position_kw = bench.load_kw
    return bench, lambda: sell_reserve(bench, 30.0)


def test_a_call_is_answered_and_is_neither_fought_nor_booked_as_imbalance(tmp_path):
    bench, sell = with_fcr(tmp_path, CALLS)

    async def script():
        sell()
        await bench.until(120 + 2 * 900 + 30)

    trace = bench.run(script)
    figures = availability(trace, bench.site.batteries[0])
    assert figures["has_answered_every_call"]
    assert figures["share_with_full_power"] == 1
    settled = bench.rows("settlements")[-2:]
    called_kw = trace["bess.activated"][120:1920].reshape(2, 900).mean(axis=1)
    assert np.abs(called_kw).max() > 2
    assert [row.activated_kw for row in settled] == pytest.approx(called_kw, abs=0.3)
    assert [row.imbalance_kw for row in settled] == pytest.approx([0, 0], abs=0.5)
    assert "reserve" not in bench.raised()


def test_the_guard_keeps_the_reserve_free_when_the_load_jumps(tmp_path):
    bench, sell = with_fcr(tmp_path, {"activation": {"frequency_mhz": 0}})

    async def script():
        sell()
        await bench.until(200)
        bench.load_kw = 100.0
        await bench.until(600)

    trace = bench.run(script)
    assert 22 < trace["bess"][300:].max() <= 30.5


def test_a_battery_that_fails_while_committed_raises_an_alarm_until_it_is_back(tmp_path):
    bench, sell = with_fcr(tmp_path, CALLS)

    async def script():
        sell()
        await bench.until(200)
        bench.befall("silent", "bess", seconds=300)
        await bench.until(400)
        assert "only 0 of the 30 kW of fcr" in bench.alarms["reserve"]
        await bench.until(1000)
        assert "reserve" not in bench.alarms

    bench.run(script)


def test_the_alarm_names_the_block_that_comes_first(tmp_path):
    market = MARKET | {"reserves": {"fcr": {}, "afrr": {}}}
    bench = Bench(tmp_path, time(16, 58), market=market, pv=None, engines=[])

    async def script():
        sell_reserve(bench, 30.0)
        sell_reserve(bench, 5.0, "afrr_up", hour=16)
        bench.befall("derated", "bess", size=0)
        await bench.until(120)
        assert "only 0 of the 5 kW of afrr_up" in bench.alarms["reserve"]

    bench.run(script)


def test_a_connection_without_room_for_the_reserve_raises_the_alarm(tmp_path):
    bench, sell = with_fcr(tmp_path, {"activation": {"frequency_mhz": 0}})

    async def script():
        sell()
        await bench.until(200)
        bench.load_kw = 316.0  # the battery has 30 kW to spare, which leaves 14 kW of 300
        await bench.until(260)
        assert "connection has no room: only 13.5 of the 30 kW" in bench.alarms["reserve"]

    bench.run(script)


def test_an_empty_battery_is_reported_within_the_interval(tmp_path):
    bench, sell = with_fcr(tmp_path, {"activation": {"frequency_mhz": 0}})

    async def script():
        sell()
        await bench.until(200)
        bench.plant.devices["bess"].soc = 0.005
        await bench.until(240)
        assert "the charge is at its limit" in bench.alarms["reserve"]

    bench.run(script)


def test_a_start_beside_a_failed_battery_never_says_that_all_is_well(tmp_path):
    bench, sell = with_fcr(tmp_path, CALLS)
    notices = []

    async def script():
        sell()
        bench.befall("derated", "bess", size=0)
        await bench.until(200)
        await bench.stop_agent()
        bench.choices = Choices("mqtt", real_bids=True, broker="memory")
        party = MemoryLink(bench.broker)
        party.subscribe("plant/test/market/availability", lambda m: notices.append(m.payload))
        async with party.running():
            await bench.start_agent(handover={"via": "mqtt"})
            sell()
            await bench.until(300)

    bench.run(script)
    assert [len(json.loads(notice)["shortfalls"]) for notice in notices] == [1]

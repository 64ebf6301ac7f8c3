"""The grid's and the batteries' limits hold beside real meters and machines."""

from datetime import time, timedelta

import numpy as np
import pytest

from adapters.mqtt.link import Incoming
from tests.field.bench import DEAR_GAS, Bench, meter
from tests.field.trace import longest
from tests.field.virtual import MemoryLink
from tests.support import BATTERY, ENGINE

TIGHT = {"import_limit_kw": 100, "export_limit_kw": 50}
BIG_ENGINE = ENGINE | {"max_kw": 80}


@pytest.mark.parametrize(
    ("battery", "grid"),
    [
        (meter(1), meter(5)),
        (meter(2), meter(2, offset=1)),
        (meter(10, offset=3), meter(1)),
        (meter(1), meter(3, late=8, stamps="sent")),
        (meter(3, late=8, stamps="sent"), meter(1)),
        (meter(7, late=4), meter(10, late=3)),
    ],
)
def test_a_load_step_settles_whatever_the_meters_rates_and_lags(tmp_path, battery, grid):
    meters = {"bess": battery, "grid": grid, "load": {"absent": True}}
    bench = Bench(
        tmp_path, behaviour={"meters": meters}, mqtt={"derive": "load"}, pv=None, engines=[]
    )
    bench.position_kw = 20

    async def script():
        await bench.until(100)
        bench.load_kw += 20
        await bench.until(400)

    trace = bench.run(script)
    assert np.ptp(trace["bess"][125:]) < 1.5
    assert trace["bess"][-1] - trace["bess"][99] == pytest.approx(20, abs=1.5)


@pytest.mark.parametrize("load", [meter(1), meter(2, late=1)])
def test_a_load_meter_shows_a_second_step_that_the_answer_to_the_first_would_hide(tmp_path, load):
    meters = {"grid": meter(5), "load": load, "bess": meter(1)}
    bench = Bench(tmp_path, behaviour={"meters": meters}, pv=None, engines=[])
    bench.position_kw = 20

    async def script():
        await bench.until(101.5)
        bench.load_kw += 20
        await bench.until(105.5)
        bench.load_kw += 20
        await bench.until(200)

    battery_kw = bench.run(script)["bess"]
    assert battery_kw[116:] - battery_kw[100] == pytest.approx(40, abs=2)


@pytest.mark.parametrize("derive", [None, "load"])
@pytest.mark.parametrize("paused", [False, True])
def test_the_ceiling_holds_when_pv_does_not_say_what_is_on_offer(tmp_path, paused, derive):
    plant = {"pv": {"peak_kw": 180}, "batteries": [], "engines": [], "mqtt": {"derive": derive}}
    bench = Bench(tmp_path, time(13), grid=TIGHT, **plant)
    bench.sun_kw = 40

    async def script():
        await bench.agent.set_paused(paused, "test")
        await bench.until(60)
        bench.sun_kw = 150
        await bench.until(1200)

    trace = bench.run(script)
    assert trace["grid"].min() > -51
    assert trace["pv"][90:] == pytest.approx(70, abs=1)


@pytest.mark.parametrize("load_meter", [True, False])
def test_the_export_limit_holds_without_any_reading_of_pv(tmp_path, load_meter):
    plant = {"pv": {"peak_kw": 180}, "batteries": [], "engines": []}
    bench = Bench(
        tmp_path, time(13), grid=TIGHT, mqtt={} if load_meter else {"derive": "load"}, **plant
    )
    bench.sun_kw, bench.load_kw = 40, 30

    async def script():
        await bench.until(60)
        bench.befall("silent", "pv")
        await bench.until(200)
        bench.sun_kw = 150
        await bench.until(400)
        bench.load_kw = 10
        await bench.until(600)

    trace = bench.run(script)
    assert longest(trace["grid"] < -51) <= 15
    assert trace["pv"][520:] == pytest.approx(60 if load_meter else 50, abs=1)


@pytest.mark.parametrize("reports_available", [True, False])
def test_a_ceiling_that_pv_cannot_reach_is_not_taken_for_load(tmp_path, reports_available):
    meters = {"pv": meter(1, reports_available=reports_available), "load": {"absent": True}}
    bench = Bench(
        tmp_path,
        time(13),
        {"meters": meters},
        grid=TIGHT | {"export_limit_kw": 0},
        pv={"peak_kw": 200},
        engines=[],
        mqtt={"derive": "load"},
    )
    bench.load_kw, bench.sun_kw, loads_kw = 75, 90, []

    async def script():
        await bench.agent.override("bess", -15, timedelta(minutes=2))
        await bench.until(100)
        await bench.agent.override("bess", -40, timedelta(minutes=2))
        for second in range(101, 160):
            await bench.until(second)
            loads_kw.append(bench.agent.dispatcher._live.balance.load_kw)

    bench.run(script)
    assert loads_kw == pytest.approx([75] * 59, abs=2)


def test_power_limits_come_before_the_intervals_energy(tmp_path):
    bench = Bench(tmp_path, grid=TIGHT, pv=None, engines=[])
    bench.position_kw = bench.load_kw = 90

    async def script():
        await bench.until(60)
        bench.load_kw = 10
        await bench.until(540)
        bench.load_kw = 140
        await bench.until(890)

    assert longest(bench.run(script)["grid"] > 100.5) <= 15


@pytest.mark.parametrize("kw_per_second", [0.6, 1.0, 2.0])
def test_a_load_that_keeps_rising_does_not_keep_the_grid_beyond_its_limit(tmp_path, kw_per_second):
    meters = {"grid": meter(5, late=2), "bess": meter(10), "load": {"absent": True}}
    batteries = [BATTERY | {"charge_kw": 100, "discharge_kw": 100}]
    plant = {"pv": None, "engines": [], "batteries": batteries, "mqtt": {"derive": "load"}}
    bench = Bench(tmp_path, behaviour={"meters": meters}, grid=TIGHT, **plant)
    bench.load_kw = 95

    async def script():
        await bench.agent.set_paused(True, "test")
        for number in range(6):  # from these steps it learns how late the meter is
            await bench.until(20 + 30 * number)
            bench.load_kw = 95 if number % 2 else 135
        for second in range(300, 300 + int(60 / kw_per_second)):
            await bench.until(second + 0.5)
            bench.load_kw += kw_per_second

    assert longest(bench.run(script)["grid"] > 102) <= 15


def test_a_load_that_creeps_up_does_not_keep_the_grid_just_beyond_its_limit(tmp_path):
    behaviour = {"meters": {"grid": meter(3, late=1)}}
    bench = Bench(tmp_path, behaviour=behaviour, grid=TIGHT, pv={"peak_kw": 200}, engines=[])
    bench.load_kw = 95

    async def script():
        await bench.agent.set_paused(True, "test")
        for second in range(60, 300):
            await bench.until(second + 0.5)
            bench.load_kw += 0.15

    assert longest(bench.run(script)["grid"] > 100) <= 15


@pytest.mark.parametrize("override_kw", [0, -20])
def test_a_controller_that_steers_the_grid_holds_its_battery_at_an_override(tmp_path, override_kw):
    mapping = {"has_watchdog": True, "setpoint": {"topic": "ess", "unit": "kW", "of": "grid"}}
    bench = Bench(
        tmp_path,
        behaviour={"meters": {"grid": meter(1), "bess": meter(1), "load": {"absent": True}}},
        mqtt={"derive": "load", "assets": {"bess": mapping}},
        pv=None,
        engines=[],
    )

    async def script():
        link, battery, told = MemoryLink(bench.broker), bench.plant.devices["bess"], [20.0]
        link.subscribe("ess", lambda message: told.append(float(message.payload)))
        battery.step = lambda *_, step=battery.step: step(bench.load_kw - told[-1], None)
        async with link.running():
            await bench.agent.override("bess", override_kw, timedelta(minutes=10))
            await bench.until(101)
            bench.load_kw += 30
            await bench.until(200)
            for second in range(200, 260):
                await bench.until(second)
                bench.load_kw -= 0.6
            await bench.until(300)

    error_kw = np.abs(bench.run(script)["bess"] - override_kw)
    assert error_kw[122:200].max() < 2.5
    assert error_kw[200:].max() < 6


def test_an_idle_engine_is_started_at_once_and_the_breach_is_alarmed_while_it_lasts(tmp_path):
    bench = Bench(tmp_path, grid=TIGHT, pv=None, batteries=[], engines=[BIG_ENGINE], gas=DEAR_GAS)
    bench.position_kw = bench.load_kw = 50

    async def script():
        await bench.until(60)
        bench.load_kw = 150
        await bench.until(100)
        assert "import limit" in bench.alarms["limit"]
        assert bench.agent.dispatcher.schedule.plan.on["genset"][0]
        await bench.until(1000)
        assert "limit" not in bench.alarms

    trace = bench.run(script)
    assert trace["genset.set_on"][66:].all()
    assert trace["grid"][125:].max() < 100.5


def test_a_second_battery_covers_for_one_that_silently_does_nothing(tmp_path):
    batteries = [BATTERY, BATTERY | {"name": "spare"}]
    bench = Bench(tmp_path, grid=TIGHT, pv=None, engines=[], batteries=batteries)
    bench.position_kw = bench.load_kw = 90

    async def script():
        bench.befall("stuck", "bess")
        await bench.until(60)
        bench.load_kw = 140
        await bench.until(600)

    assert longest(bench.run(script)["grid"] > 100.5) <= 15


def test_a_pause_starts_no_engine_but_the_battery_still_holds_the_limit(tmp_path):
    bench = Bench(tmp_path, grid=TIGHT, pv=None, gas=DEAR_GAS)

    async def script():
        await bench.agent.set_paused(True, "test")
        await bench.until(60)
        bench.load_kw = 190
        await bench.until(200)
        assert "limit" in bench.alarms

    trace = bench.run(script)
    assert not trace["genset.set_on"].any()
    assert trace["bess"][75:] == pytest.approx(60, abs=0.1)


@pytest.mark.parametrize(
    ("asset", "content"),
    [
        ("pv", '"power_kw": "unavailable"'),
        ("grid", '"power_kw": 65535'),
        ("bess", '"power_kw": 0, "soc": 55'),
        ("genset", '"power_kw": 0'),
        ("genset", '"power_kw": 0, "on": false'),
    ],
)
def test_one_bad_message_moves_nothing(tmp_path, asset, content):
    bench = Bench(tmp_path, engines=[ENGINE | {"min_down_minutes": 30}])
    bench.prices_eur_mwh[80:82] = 900

    async def script():
        await bench.until(200.5)
        payload = f'{{"time": "{bench.now().isoformat()}", {content}}}'.encode()
        bench.broker.links[-1].deliver(f"plant/test/{asset}/telemetry", Incoming(payload))
        await bench.until(300)

    trace = bench.run(script)
    assert trace["genset"][150:] == pytest.approx(50, abs=1)
    assert trace["bess"][150:] == pytest.approx(60, abs=1)
    assert not bench.raised()


@pytest.mark.parametrize("at_seconds", [0, 200])
@pytest.mark.parametrize("skew_s", [45, -45, 200, -200])
def test_a_skewed_controller_clock_is_allowed_for_and_alarmed(tmp_path, skew_s, at_seconds):
    faults = [{"kind": "clock", "size": skew_s, "at_seconds": at_seconds}]
    bench = Bench(tmp_path, behaviour={"faults": faults})
    bench.prices_eur_mwh[80:82] = 900

    async def script():
        await bench.until(800)
        assert list(bench.alarms) == ["skew"]
        assert ("s ahead" if skew_s > 0 else "s behind") in bench.alarms["skew"]

    trace = bench.run(script)
    # A step of more than a setpoint's life stops the engine before anyone can know of it.
    assert trace["genset.on"][500 if at_seconds and skew_s > 0 else 70 :].all()
    assert not np.isnan(trace["bess.set"][215:]).any()


def test_a_setpoint_may_run_its_whole_life_without_emptying_the_battery(tmp_path):
    batteries = [BATTERY | {"min_soc": 0.1, "initial_soc": 0.105}]
    bench = Bench(tmp_path, time(20, 14, 30), batteries=batteries, engines=[])

    async def script():
        await bench.until(15)
        await bench.agent.override("bess", 60, timedelta(minutes=5))
        await bench.until(25)
        bench.broker.set_up(False)
        await bench.until(100)

    trace = bench.run(script)
    assert trace["bess"].max() > 20
    assert trace["bess.soc"][-1] > 0.099


def test_a_charge_in_whole_percents_does_not_make_the_power_jump(tmp_path):
    batteries = [BATTERY | {"min_soc": 0.1, "initial_soc": 0.19}]
    behaviour = {"meters": {"bess": {"soc_step": 0.01}}}
    bench = Bench(tmp_path, behaviour=behaviour, batteries=batteries, engines=[], pv=None)

    async def script():
        await bench.agent.override("bess", 60, timedelta(minutes=15))
        await bench.until(800)

    power_kw = bench.run(script)["bess"][120:]
    assert power_kw.min() > 20
    assert np.ptp(power_kw) < 1.5


def test_a_battery_that_must_not_charge_from_the_grid_follows_the_surplus(tmp_path):
    bench = Bench(tmp_path, time(13), grid=TIGHT | {"charging_from_grid": False}, engines=[])
    bench.sun_kw = 45

    async def script():
        await bench.agent.override("bess", -60, timedelta(minutes=5))
        await bench.until(60)

    assert bench.run(script)["bess"][-1] == pytest.approx(-25, abs=1)


@pytest.mark.parametrize("seed", range(8))
def test_steps_in_quick_succession_just_after_a_start_break_no_limit_for_long(tmp_path, seed):
    meters = {"grid": {"every_seconds": 4, "late_seconds": 2, "noise_kw": 0.3}}
    meters |= {name: {"every_seconds": 5, "late_seconds": 2} for name in ("pv", "bess")}
    bench = Bench(
        tmp_path,
        time(13, 7),
        {"seed": seed, "meters": meters, "machines": {"bess": {"lag_seconds": 2}}},
        grid={"import_limit_kw": 100, "export_limit_kw": 40},
        pv={"peak_kw": 200},
        engines=[],
        mqtt={"derive": "load"},
    )
    bench.load_kw = 60

    async def script():
        await bench.until(30)
        bench.sun_kw = 190
        await bench.until(55 + 3 * seed)
        bench.load_kw = 10
        await bench.until(200)

    assert longest(bench.run(script)["grid"] < -43) <= 15

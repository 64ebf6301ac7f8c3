"""The bridge as watchdog and as keeper of the flash, whatever the device."""

import asyncio
import json
from datetime import timedelta

import pytest

from adapters.devices.memory import Memory
from adapters.mqtt.link import Incoming
from adapters.simulation.inverters.server import ILLEGAL_VALUE, ModbusError, Register
from tests.devices.bench import DeviceBench
from tests.devices.test_profiles import near
from trader.errors import InputError


def register(bench, address):
    return bench.inverter.words[bench.inverter.unit, 3, address][0]


def test_an_expired_setpoint_rests_the_battery_and_later_releases_it(tmp_path):
    bench = DeviceBench(tmp_path, "sungrow-sh", device={"rest_minutes": 2})

    async def script():
        await bench.until(5)
        bench.tell("bess", 3.0, seconds=30)
        for second, power_kw in ((34, 3.0), (42, 0.0), (150, 0.0), (170, -2.0)):
            await bench.until(second)
            assert bench.power_kw() == near(power_kw)
        assert not bench.inverter.is_forced

    bench.play(script)


def test_a_lost_broker_ends_even_a_long_setpoint(tmp_path):
    bench = DeviceBench(tmp_path, "victron")

    async def script():
        await bench.until(5)
        bench.tell("bess", 3.0, seconds=3600)
        await bench.until(30)
        assert bench.power_kw() == near(3.0)
        bench.broker.set_up(False)
        await bench.until(60)
        assert bench.power_kw() == near(0.0)

    bench.play(script)


def test_a_setpoint_that_is_old_retained_or_malformed_moves_nothing(tmp_path):
    bench = DeviceBench(tmp_path, "openems")

    async def script():
        await bench.until(5)
        bench.tell("bess", 1.0)
        await asyncio.sleep(1)
        for late in ({"seconds": -1}, {"ago_s": 30}):
            bench.tell("bess", 4.0, **late)
            await asyncio.sleep(1)
        times = {
            "issued_at": str(bench.now()),
            "valid_until": str(bench.now() + timedelta(hours=1)),
        }
        whole = json.dumps({"id": "kept", "power_kw": 4, **times}).encode()
        for message in (Incoming(whole, retained=True), Incoming(whole[:-5])):
            bench.bridge._link.deliver("plant/test/bess/setpoint", message)
        await asyncio.sleep(10)
        assert bench.power_kw() == near(1.0)
        assert await bench.hold(10, bess=500) == near(5.0)

    bench.play(script)
    statuses = [ack["status"] for ack in bench.heard["bess/ack"]]
    assert statuses == ["accepted", "rejected", "rejected", "rejected", "limited"]


def test_read_only_rejects_every_setpoint(tmp_path):
    bench = DeviceBench(tmp_path, "sungrow-sh")
    bench.read_only = True
    bench.play(lambda: bench.hold(50, bess=2.0, pv=1.0))
    assert {ack["status"] for ack in bench.heard["bess/ack"] + bench.heard["pv/ack"]} == {
        "rejected"
    }
    assert bench.inverter.writes == 0


def test_an_accepted_write_is_not_believed_against_the_meter(tmp_path, caplog):
    bench = DeviceBench(tmp_path, "sma")

    async def script():
        bench.befall("stuck", "bess")
        await bench.hold(90, bess=3.0)
        assert bench.last("bess/ack") | {"id": ""} == {"id": "", "status": "limited", "power_kw": 0}

    bench.play(script)
    assert "is set to 3000 W, but gives 0 W" in caplog.text


def test_no_command_follows_a_timer_that_was_not_armed(tmp_path, caplog):
    bench = DeviceBench(tmp_path, "huawei-sun2000")

    async def script():
        minutes = register(bench, 47083)
        minutes.take = lambda _: None  # it answers as if it had taken it
        await bench.until(5)
        await bench.hold(1800, bess=-3.0)
        assert bench.last("bess/ack")["status"] == "rejected"
        assert bench.last("bess/telemetry")["available_kw"] == 0
        assert bench.trace["bess"].min() > -2.1  # it only ever took the sun's surplus
        assert bench.inverter.stored_writes[47083] <= 6
        del minutes.take
        assert await bench.hold(200, bess=-3.0) == near(-3.0)

    bench.play(script)
    assert "minutes was set to 2, but shows 0" in caplog.text


def test_a_refused_write_releases_what_was_written_before_it(tmp_path, caplog):
    bench = DeviceBench(tmp_path, "solaredge")

    def refuse(_):
        raise ModbusError(ILLEGAL_VALUE)

    async def script():
        register(bench, 0xE010).on_write = refuse
        await bench.until(5)
        await bench.hold(15, bess=3.0)
        assert register(bench, 0xE004).value == 1

    bench.play(script)
    assert "it refuses discharge_limit = 3000 at 57360 (illegal value)" in caplog.text


def test_a_restless_setpoint_costs_two_writes_a_quarter_hour_at_most(tmp_path):
    bench = DeviceBench(tmp_path, "sungrow-sh")

    async def script():
        for number in range(900):
            bench.tell("bess", 2.0 + 0.8 * (number % 3 - 1))
            await asyncio.sleep(2)

    bench.play(script)
    assert bench.inverter.stored_writes[13051] <= 5


def test_the_cap_on_stored_writes_holds_across_restarts_and_releases_the_device(tmp_path):
    bench = DeviceBench(tmp_path, "sungrow-sh", device={"max_stored_writes_per_day": 20})

    async def script():
        for number in range(40):
            await asyncio.sleep(3)
            bench.tell("bess", 1.0 + number / 20, reason="manual override")
            await asyncio.sleep(3)
            if number % 4 == 3:
                await bench.kill_bridge()
                await bench.start_bridge()
        await bench.hold(30, bess=1.0)
        assert 15 <= bench.stored_writes() == bench.drivers[0].memory.all_writes <= 20
        assert not bench.inverter.is_forced
        assert bench.last("bess/telemetry")["available_kw"] == 0
        bench.start += timedelta(days=1)
        assert await bench.hold(50, bess=1.0) == near(1.0)

    bench.play(script)


def test_the_owners_limits_come_back_after_a_kill_at_rest(tmp_path):
    bench = DeviceBench(tmp_path, "huawei-sun2000", device={"rest_minutes": 0})

    async def script():
        register(bench, 47075).value = 2500
        await bench.until(5)
        await bench.hold(20, bess=0.0)
        await bench.kill_bridge()
        assert register(bench, 47075).value == 0
        await bench.start_bridge()
        await asyncio.sleep(10)
        assert (register(bench, 47075).value, register(bench, 47077).value) == (2500, 5000)

    bench.play(script)


def test_a_stop_that_cannot_release_says_so(tmp_path, caplog):
    bench = DeviceBench(tmp_path, "victron")

    async def script():
        await bench.hold(30, bess=2.0)
        bench.inverter.is_reachable = False
        assert await bench.stop_bridge() is False

    bench.play(script)
    assert "could not be released" in caplog.text


def test_models_that_move_are_found_again_before_anything_is_written(tmp_path):
    bench = DeviceBench(tmp_path, "sunspec")

    async def script():
        await bench.hold(30, bess=2.0)
        inverter = bench.inverter
        inverter.words.clear()
        inverter.begin_chain(1, "Made-up Power", "Hybrid", base=50000)
        inverter.add_model(113, 60, {22: ("f", lambda: inverter.ac_w)})
        inverter.add_controls()
        inverter.add_battery()
        inverter.add_meter(sign=1)
        assert await bench.hold(50, bess=-2.0) == near(-2.0)

    bench.play(script)


def test_counters_that_run_against_the_power_are_withheld(tmp_path, caplog):
    bench = DeviceBench(tmp_path, "sma", device={"flip": ["counters"]})
    bench.load_kw = 20.0

    async def script():
        await bench.until(10)
        assert bench.last("grid/telemetry")["import_kwh"] == 1700
        await bench.until(150)
        assert "import_kwh" not in bench.last("grid/telemetry")

    bench.play(script)
    assert "withheld" in caplog.text


def test_devices_at_one_address_share_its_one_connection_and_their_pv_is_added_up(tmp_path):
    bench = DeviceBench(tmp_path, "solaredge")
    bench.with_bridge = False
    second = {"profile": "sunspec", "url": bench.device["url"], "unit": 2, "reports": ["pv"]}
    bench.settings["devices"] = [bench.device, second]

    async def script():
        bench.inverter.begin_chain(2, "Made-up Power", "Roof")
        start = bench.inverter.add_model(111, 60, {22: ("f", 1500.0)})
        await bench.start_bridge()
        await bench.until(20)
        assert bench.last("pv/telemetry")["power_kw"] == near(4.55)
        bench.inverter.put(2, start + 22, Register("f", float("nan")))
        await bench.until(25)
        heard = len(bench.heard["pv/telemetry"]), len(bench.heard["grid/telemetry"])
        await bench.until(45)  # it went silent in the sun, so the sum is not known
        assert (len(bench.heard["pv/telemetry"]), len(bench.heard["grid/telemetry"])) == (
            heard[0],
            heard[1] + 10,
        )

    bench.play(script)


def test_a_devices_memory_is_held_by_one_bridge_and_a_damaged_one_is_named(tmp_path):
    memory = Memory(path := tmp_path / "device.json", None)
    with pytest.raises(InputError, match="another bridge has this device"):
        Memory(path, None)
    memory.close()
    path.write_text("{")
    with pytest.raises(InputError, match="is damaged"):
        Memory(path, None)


def test_one_failed_reading_or_a_rounded_power_costs_no_writes(tmp_path):
    bench = DeviceBench(tmp_path, "sungrow-sh")

    async def script():
        power = register(bench, 13051)
        power.take = lambda words: setattr(power, "value", words[0] // 10 * 10)
        await bench.hold(45, bess=1.234)
        soc = bench.inverter.words[1, 4, 13022][0]
        shown, soc.value = soc.value, 0xFFFF
        await asyncio.sleep(2)
        soc.value = shown
        assert await bench.hold(100, bess=1.234) == near(1.23)
        assert bench.stored_writes() == 3

    bench.play(script)


def test_a_device_is_not_taken_if_its_owners_settings_could_not_be_put_back(tmp_path, caplog):
    bench = DeviceBench(tmp_path, "solaredge")

    async def script():
        register(bench, 0xE00E).is_readable = False
        await bench.hold(50, bess=2.0)

    bench.play(script)
    assert bench.inverter.writes == 0
    assert "charge_limit cannot be worked out" in caplog.text

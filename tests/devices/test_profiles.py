"""Each shipped profile against the simulated device with its maker's traps."""

import asyncio
from datetime import time

import numpy as np
import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from adapters.devices.opening import open_drivers
from adapters.devices.profile import load_profile
from adapters.devices.settings import shipped_profiles
from adapters.mqtt.embedded_broker import LOOPBACK
from adapters.simulation.inverters.vendors import INVERTERS
from tests.devices.bench import HOME, DeviceBench
from tests.devices.day import KEEPING, bench_for, missed_share

# Within so many seconds of its last command, each is back under its own control.
TIMERS_S = {
    **dict.fromkeys(("fronius-gen24", "sunspec", "openems"), 60),
    "sma": 300,
    "solaredge": 1800,
    "huawei-sun2000": 120,
    "kostal-plenticore": 30,
}
CURTAILING = [kind for kind in INVERTERS if load_profile(kind).pv]


def near(kw, within=0.15):
    return pytest.approx(kw, abs=within)


@pytest.mark.parametrize("kind", INVERTERS)
def test_it_is_read_with_the_agents_signs_and_nothing_is_written(tmp_path, kind):
    bench = DeviceBench(tmp_path, kind)
    bench.load_kw, bench.sun_kw = 9.0, 2.0  # on its own, the battery gives its 5 kW

    async def script():
        await bench.until(30)
        powers_kw = {n: bench.last(f"{n}/telemetry")["power_kw"] for n in bench.site.metered_names}
        assert powers_kw == near({"load": 9.1, "pv": 2, "bess": 5.05, "grid": 2}, 0.2)
        assert bench.last("bess/telemetry")["soc"] == near(0.5, 0.011)
        if "import_kwh" in (grid := bench.last("grid/telemetry")):
            assert (grid["import_kwh"], grid["export_kwh"]) == near((4200.02, 1700), 0.02)
        assert ("import_kwh" in grid) == (
            kind not in ("sungrow-sh", "kostal-plenticore", "victron", "openems")
        )
        bench.sun_kw = 0.0
        await bench.until(40)
        assert bench.last("pv/telemetry")["power_kw"] == 0

    bench.play(script)
    assert bench.inverter.writes == 0


@pytest.mark.parametrize("kind", INVERTERS)
def test_it_follows_in_both_directions_and_is_left_as_it_was_found(tmp_path, kind):
    bench = DeviceBench(tmp_path, kind)

    async def script():
        await bench.until(5)
        found = bench.settings_of_the_inverter()
        for power_kw in (-4.5, 4.0, 0.0, 1.0, -1.0):
            assert await bench.hold(100, bess=power_kw) == near(power_kw)
            assert bench.trace["bess"][-15:].std() < 0.05
            assert bench.last("bess/ack")["status"] == "accepted"
        writes = bench.stored_writes()
        assert await bench.hold(400, bess=-1.0) == near(-1.0)
        assert bench.stored_writes() == writes
        assert await bench.stop_bridge()
        await asyncio.sleep(65)
        assert not bench.inverter.is_forced
        assert bench.plant.grid_kw == near(0)
        changed = {
            at for at, value in bench.settings_of_the_inverter().items() if value != found[at]
        }
        only_for_commands = {0xE00A, 0xE00B, 0xE00D, 13051, 47083, 47246, 47247, 47249}
        assert changed <= only_for_commands

    bench.play(script)


@pytest.mark.parametrize("kind", INVERTERS)
def test_after_a_kill_its_timer_or_else_the_next_bridge_releases_it(tmp_path, kind):
    bench = DeviceBench(tmp_path, kind, device={"rest_minutes": 1})
    assert load_profile(kind).battery.timer_seconds == TIMERS_S.get(kind)

    async def script():
        await bench.until(5)
        await bench.hold(30, bess=-3.0)
        await bench.kill_bridge()
        assert bench.inverter.is_forced
        await asyncio.sleep(TIMERS_S.get(kind, 600) + 2)
        assert bench.inverter.is_forced == (kind not in TIMERS_S)
        await bench.start_bridge()
        await asyncio.sleep(50)
        assert bench.power_kw() == near(0)
        await asyncio.sleep(80)
        assert not bench.inverter.is_forced
        assert not bench.drivers[0].memory.taken

    bench.play(script)


def test_a_stored_timer_is_renewed_at_half_its_length(tmp_path):
    bench = DeviceBench(tmp_path, "solaredge")

    async def script():
        await bench.until(5)
        await bench.hold(2000, bess=-1.0)

    assert bench.play(script)["bess"][20:].max() < -0.9
    assert bench.inverter.stored_writes[0xE00D] == 4  # at 5, 905 and 1805 s, and to release


@pytest.mark.parametrize("kind", CURTAILING)
def test_a_ceiling_on_pv_leaves_a_hybrids_battery_its_power(tmp_path, kind):
    bench = DeviceBench(tmp_path, kind)
    bench.sun_kw = 7.0

    async def script():
        await bench.until(5)
        for battery_kw in (3.0, -2.0):
            assert await bench.hold(100, bess=battery_kw, pv=3.0) == near(battery_kw)
            # A stored limit is not rewritten for the last 8% of a volatile battery's move.
            assert bench.power_kw("pv") == near(3.0, 0.64 if kind == "kostal-plenticore" else 0.2)
        await bench.hold(10, bess=-2.0, pv=8.0)
        assert bench.power_kw("pv") == near(7.0)

    bench.play(script)


@pytest.mark.parametrize("kind", shipped_profiles())
def test_the_agent_keeps_its_position_through_three_faults(tmp_path, kind):
    """`benchmarks.bridge_days` runs the whole day, and through Mosquitto."""
    bench = bench_for(tmp_path, kind, time(11))
    blind_share = 2 / 45  # the agent does not make up what it could not see
    assert missed_share(bench, 3, (200, 1100, 2000)) < blind_share
    assert not bench.standing_alarms
    assert bench.stored_writes() < 50


def test_the_agent_does_not_swing_while_it_curtails_a_hybrid(tmp_path):
    full = [HOME["batteries"][0] | {"initial_soc": 0.97}]
    bench = DeviceBench(tmp_path, "fronius-gen24", time(13), batteries=full, market=KEEPING)
    bench.position_kw, bench.sun_kw = -1.0, 6.0
    bench.ambient = lambda _: (1.0 + (bench.second // 100 % 2), 6.0, 0.0, 0.0)
    trace = bench.run(lambda: bench.until(900))
    assert trace["grid"].mean() == near(-1.0, 0.05)
    assert abs(np.diff(trace["grid"][60:])).mean() < 0.05


async def test_another_reader_of_sunspec_finds_the_same_values(tmp_path):
    """It has the standard's own offsets, which neither the profile nor the device has seen."""
    bench = DeviceBench(tmp_path, "fronius-gen24")
    bench.now, bench.with_bridge = lambda: bench.start, False

    def scanned(unit):
        device = SunSpecModbusClientDeviceTCP(unit, LOOPBACK, bench.port)
        device.scan()
        device.close()
        return device.models

    async with bench._making_the_plant():
        vars(bench.inverter).update(grid_w=-1234.0, pv_w=3000.0, battery_w=-750.0, soc=0.42)
        meter, inverter = [await asyncio.to_thread(scanned, unit) for unit in (200, 1)]
        site = bench._site_file()
        async with open_drivers(site, site.devices, tmp_path, bench.now) as (driver,):
            await driver.connect()
    (grid,), (storage,), strings = meter[213], inverter[124], inverter[160][0].module
    assert driver.readings == pytest.approx(
        {
            "grid_w": grid.W.cvalue,
            "import_wh": grid.TotWhImp.cvalue,
            "export_wh": grid.TotWhExp.cvalue,
            "pv_w": sum(string.DCW.cvalue for string in strings[:3]),
            "battery_w": strings[4].DCW.cvalue - strings[3].DCW.cvalue,
            "soc_pct": storage.ChaState.cvalue,
            "available_w": storage.WChaMax.cvalue,
            "pv_available_w": -1,
        }
    )
    assert (driver.readings["grid_w"], driver.readings["battery_w"]) == (-1234, -750)

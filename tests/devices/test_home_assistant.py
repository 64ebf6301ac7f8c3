"""The route through Home Assistant. With HOME_ASSISTANT_PYTHON, these use the real program."""

import asyncio

from tests.devices.home_assistant import MODE, SETPOINT, HomeAssistantBench
from tests.devices.test_profiles import near

WITH_MODES = f"""
title = "A battery with modes"
based_on = "home-assistant"

[points]
mode = {{ entity = "{MODE}" }}
force = {{ service = "plant.force" }}

[battery]
arm = [{{ mode = "Forced" }}]
charge = [{{ force = {{ power = "=charge_w", minutes = 2 }} }}, {{ setpoint = "=power_w" }}]
command = [{{ setpoint = "=power_w" }}]
release = [{{ mode = "=own_mode" }}, {{ setpoint = 0 }}]
"""


def test_units_come_from_the_entities_and_a_setpoint_keeps_to_their_steps(tmp_path):
    bench = HomeAssistantBench(tmp_path)

    async def script():
        await bench.until(15)
        assert await bench.hold(30, bess=-1.2345) == near(-1.23)
        assert bench.inverter.states[SETPOINT] == "-1.23"
        assert bench.last("grid/telemetry") | {"time": 0} == near(
            {"time": 0, "power_kw": -0.75, "import_kwh": 4200, "export_kwh": 1700}
        )
        assert bench.last("bess/telemetry")["soc"] == near(0.5, 0.01)
        assert await bench.stop_bridge()
        await asyncio.sleep(5)
        assert float(bench.inverter.states[SETPOINT]) == 0

    bench.play(script)


def test_a_missing_entity_is_no_success(tmp_path, caplog):
    bench = HomeAssistantBench(tmp_path, device={"entities": {"setpoint": "number.absent"}})
    bench.play(lambda: bench.hold(50, bess=1.0))
    assert bench.last("bess/ack")["status"] == "rejected"
    assert "there is no entity number.absent" in caplog.text


def test_a_sensor_that_is_unavailable_or_stands_still_is_not_reported(tmp_path):
    bench = HomeAssistantBench(tmp_path)

    async def script():
        await bench.hold(50, bess=1.0)
        stuck = {"sensor.battery_soc": ("unavailable", "%"), "sensor.grid_power": (0.5, "kW")}
        bench.inverter.replaced = stuck
        await bench.until(60)
        assert float(bench.inverter.states[SETPOINT]) == 0
        bench.heard.clear()
        await bench.until(640)
        assert bench.heard.keys() == {"grid/telemetry", "pv/telemetry", "load/telemetry"}
        await bench.until(670)
        bench.heard.clear()
        await bench.until(690)
        assert bench.heard.keys() == {"pv/telemetry"}

    bench.play(script)


def test_a_profile_of_ones_own_selects_a_mode_and_calls_a_service(tmp_path):
    (profile := tmp_path / "modes.toml").write_text(WITH_MODES)
    bench = HomeAssistantBench(tmp_path, device={"profile": str(profile)})

    async def script():
        await bench.hold(50, bess=-2.0)
        assert bench.inverter.states == {SETPOINT: "-2.0", MODE: "Forced", "sensor.forced": "2000"}
        writes = bench.drivers[0].memory.all_writes
        await bench.hold(100, bess=-2.0)
        assert bench.drivers[0].memory.all_writes == writes
        for power_kw in (2.0, -2.0):  # the same call is made again after another command
            await bench.hold(20, bess=power_kw)
        assert bench.drivers[0].memory.all_writes == writes + 3
        await bench.stop_bridge()
        await asyncio.sleep(5)
        assert bench.inverter.states[MODE] == "Own control"

    bench.play(script)


def test_a_wrong_token_is_named(tmp_path, caplog):
    bench = HomeAssistantBench(tmp_path)
    (tmp_path / "ha-token").write_text("wrong-s3cret")
    bench.play(lambda: bench.until(10))
    assert "refuses the token" in caplog.text
    assert "s3cret" not in caplog.text

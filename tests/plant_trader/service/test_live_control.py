"""Commanding a plant in real time, and what happens when the plant or the broker fails."""

import asyncio
from datetime import datetime, timedelta

import pytest

from plant_trader.service.modes import Choices
from tests.rig import QUICK, eventually, lifetime
from tests.support import BATTERY
from trader.inputs.market_time import iso


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
async def test_setpoints_expire_are_refreshed_and_end_safe(rig, protocol):
    async with rig.plant():
        async with rig.service(mqtt={"url": rig.broker.url, "protocol": protocol}):
            await eventually(rig.is_trading)
            count = len(rig.messages("bess/setpoint"))
            await eventually(lambda: len(rig.messages("bess/setpoint")) > count + 3)
            assert rig.heard["plant/test/agent/status"] == [b"online"]
        await eventually(lambda: rig.heard["plant/test/agent/status"][-1] == b"offline")
        assert rig.is_commanded_safe()
    sent = rig.messages("genset/setpoint")
    assert set(sent[0]) == {"id", "issued_at", "valid_until", "power_kw", "on", "reason"}
    assert {lifetime(setpoint) for setpoint in sent} == {timedelta(seconds=2)}
    assert len({setpoint["id"] for setpoint in sent}) == len(sent)
    assert rig.rows("setpoints")[-1].reason == "safe: the agent is stopping"


async def test_broker_down_then_back(rig):
    async with rig.plant(), rig.service():
        await eventually(rig.is_trading)
        rig.broker.stop()
        await eventually(lambda: rig.power_kw("bess") == rig.power_kw("genset") == 0)
        assert "broker" in rig.alarms
        assert (await rig.http("GET", "/readyz"))[0] == 503
        assert (await rig.http("GET", "/healthz"))[0] == 200
        rig.heard.clear()
        back_at = rig.clock.now()
        rig.broker.start()
        await eventually(lambda: rig.is_trading() and not rig.alarms)
        await eventually(
            lambda: rig.messages("bess/setpoint") and rig.heard["plant/test/agent/status"]
        )
    assert all(
        datetime.fromisoformat(s["issued_at"]) >= back_at for s in rig.messages("bess/setpoint")
    )
    assert rig.heard["plant/test/agent/status"][0] == b"online"


async def test_telemetry_retained_from_long_ago_is_not_trusted(rig):
    async with rig.plant(simulate=False):
        old = {
            "time": iso(rig.clock.now() - timedelta(days=3)),
            "power_kw": 0,
            "soc": 0.9,
            "on": False,
        }
        for name in rig.site.metered_names:
            await rig.publish(f"plant/test/{name}/telemetry", old, retain=True)
        async with rig.service():
            await eventually(lambda: "ack:bess" in rig.alarms)
            assert "stale" in rig.alarms["telemetry:bess"]
    assert {setpoint["power_kw"] for setpoint in rig.messages("bess/setpoint")} == {0}


async def test_the_safe_setpoint_is_set_per_asset(rig):
    async with rig.plant():
        async with rig.service(
            batteries=[BATTERY | {"safe_kw": -5}], pv={"peak_kw": 100, "safe_kw": 30}
        ):
            await eventually(rig.is_trading)
        await eventually(lambda: [rig.setpoint(n)["power_kw"] for n in ("bess", "pv")] == [-5, 30])


async def test_pause_holds_through_a_restart(rig):
    async with rig.plant():
        async with rig.service():
            await eventually(rig.is_trading)
            assert (await rig.http("POST", "/pause", token="wrong"))[0] == 401
            assert (await rig.http("POST", "/pause"))[0] == 200
            await eventually(rig.is_commanded_safe)
        async with rig.service():
            await eventually(lambda: rig.setpoint("bess")["reason"] == "safe: paused")
            await rig.publish("plant/test/agent/pause", b"OFF")
            await eventually(rig.is_trading)
    switches = [e.message for e in rig.rows("events") if e.kind in ("paused", "resumed")]
    assert switches == ["paused by HTTP", "resumed by MQTT"]


async def test_shadow_mode_plans_and_commands_nothing(rig):
    async with rig.plant(), rig.service(Choices(shadow=True)):
        await eventually(lambda: rig.rows("setpoints"))
    assert max(row.power_kw for row in rig.rows("setpoints") if row.asset == "bess") > 20
    assert not any(topic.endswith("setpoint") and heard for topic, heard in rig.heard.items())


async def test_by_default_nothing_reaches_the_site_s_broker(rig):
    async with rig.plant(), rig.service(Choices(), control=QUICK | {"stale_seconds": 10}):
        await eventually(lambda: any(row.on for row in rig.rows("setpoints")))
        await asyncio.sleep(0.3)
    assert not any(rig.heard.values())
    assert [(run.mode, run.synthetic) for run in rig.rows("runs")] == [("paper", True)]

"""Outages and overrides that the operator announces to a running agent."""

from datetime import time, timedelta

import pytest

from tests.field.bench import PROMPT_ENGINE, Bench
from tests.support import BATTERY
from trader.errors import InputError
from trader.site.outages import Outage


def test_an_announced_outage_outlasts_a_kill_and_raises_no_alarm(tmp_path):
    bench = Bench(tmp_path, time(19, 58), PROMPT_ENGINE)
    bench.prices_eur_mwh[79:84] = 900
    outage = Outage(asset="genset", start="2025-06-02T20:00", end="2025-06-02T20:15")

    async def script():
        with pytest.raises(InputError, match="use one of bess, genset, pv, grid"):
            await bench.agent.announce_outage(outage.model_copy(update={"asset": "load"}))
        assert await bench.agent.announce_outage(outage)
        await bench.until(40)
        assert bench.agent.dispatcher.schedule.plan.on["genset"][:3].tolist() == [True, False, True]
        await bench.kill_agent()
        await bench.start_agent()
        await bench.until(200)
        bench.befall("silent", "genset", 700)
        await bench.until(800)
        assert not bench.alarms
        assert bench.plant.setpoints["genset"].reason == "planned outage"
        assert (await bench.get("/api/v1/now"))[1]["outages"][0]["end"] == "2025-06-02T18:15:00Z"
        await bench.until(1100)

    is_on = bench.run(script)["genset.on"]
    assert is_on[[100, 1090]].all()
    assert not is_on[130:1020].any()


def test_the_plan_reckons_with_an_override(tmp_path):
    market = {"interval_minutes": 15, "imbalance": {"keep_position": True}}
    bench = Bench(
        tmp_path, market=market, engines=[], batteries=[BATTERY, BATTERY | {"name": "other"}]
    )
    bench.position_kw = 20

    async def script():
        await bench.agent.override("bess", -30, timedelta(minutes=30))
        await bench.until(120)
        plan = bench.agent.dispatcher.schedule.plan
        assert plan.power_kw["bess"][:2] == pytest.approx([-30, -30])
        assert plan.grid_kw[:2] == pytest.approx([20, 20])

    assert bench.run(script)["grid"][-30:].mean() == pytest.approx(20, abs=2)


def test_a_shared_inverter_and_standby_cause_no_alarm_and_no_breach(tmp_path):
    pv = {"peak_kw": 100, "inverter_kw": 60, "shares_inverter_with": ["bess"]}
    bench = Bench(tmp_path, pv=pv, engines=[], batteries=[BATTERY | {"standby_kw": 0.5}])
    bench.prices_eur_mwh[80:82] = 900

    async def script():
        await bench.until(200)
        bench.sun_kw = 45
        await bench.until(600)

    trace = bench.run(script)
    assert trace["bess"][150] == pytest.approx(60, abs=1)
    assert (trace["bess.set"][-200:] + trace["pv"][-200:]).max() == pytest.approx(60, abs=1)
    assert not bench.raised()

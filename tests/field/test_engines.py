"""An engine's ramps and minimum times hold in real time, whatever befalls it."""

from datetime import time, timedelta

import pytest

from adapters.mqtt.link import Incoming
from tests.field.bench import DEAR_GAS, PROMPT_ENGINE, Bench, meter
from tests.field.trace import spells
from tests.support import BATTERY, ENGINE


def test_a_ramp_holds_in_real_time_through_an_override_and_an_outage(tmp_path):
    ramps = {"max_kw": 200, "ramp_up_kw_per_minute": 2, "ramp_down_kw_per_minute": 4}
    bench = Bench(tmp_path, behaviour=PROMPT_ENGINE, engines=[ENGINE | ramps], gas=DEAR_GAS)

    async def script():
        await bench.agent.override("genset", 200, timedelta(minutes=20))
        await bench.until(600)
        bench.broker.set_up(False)
        await bench.until(635)
        bench.broker.set_up(True)
        await bench.until(2100)

    trace = bench.run(script)
    ((first, length),) = spells(trace["genset.on"])
    power_kw = trace["genset"][first : first + length]
    minute_kw = power_kw[60:] - power_kw[:-60]
    assert -4 * 80 / 60 <= minute_kw.min() < minute_kw.max() <= 2 * 80 / 60
    assert 55 < power_kw.max() <= 60.5
    assert power_kw[[0, -1]] == pytest.approx(20, abs=1.5)


def test_the_minimum_down_time_holds_through_overrides_and_a_kill(tmp_path):
    engines = [ENGINE | {"min_down_minutes": 60}]
    bench = Bench(tmp_path, behaviour=PROMPT_ENGINE, engines=engines, gas=DEAR_GAS)

    async def script():
        for minute, power_kw in enumerate([40, 0, 40, 0, 40]):
            await bench.until(30 + 60 * minute)
            await bench.agent.override("genset", power_kw, timedelta(hours=2))
        await bench.kill_agent()
        await bench.start_agent()
        await bench.until(3800)

    (first, length), (second, _) = spells(bench.run(script)["genset.on"])
    assert 3600 <= second - (first + length) < 3620


@pytest.mark.parametrize("restart", [None, "stop_agent", "kill_agent"])
def test_the_minimum_up_time_counts_from_the_real_start(tmp_path, restart):
    bench = Bench(tmp_path, time(9, 59), engines=[ENGINE | {"min_up_minutes": 15}], gas=DEAR_GAS)

    async def script():
        await bench.until(900)  # 10:14
        await bench.agent.override("genset", 40, timedelta(seconds=55))
        await bench.until(1200)
        if restart:
            await getattr(bench, restart)()
            await bench.until(1220)
            await bench.start_agent()
        await bench.until(1900)

    ((_, length),) = spells(bench.run(script)["genset.on"])
    assert 900 <= length < 920


@pytest.mark.parametrize("engine_meter", [meter(1), meter(10), meter(5, on_change=True)])
@pytest.mark.parametrize("lasts_s", [25, 90, None])
def test_an_engine_that_a_step_of_its_clock_has_stopped_gets_its_rest(
    tmp_path, engine_meter, lasts_s
):
    bench = Bench(
        tmp_path,
        behaviour=PROMPT_ENGINE | {"meters": {"genset": engine_meter | {"noise_kw": 0}}},
        engines=[ENGINE | {"min_up_minutes": 10, "min_down_minutes": 5}],
        mqtt={"assets": {"genset": {"on_change": "on_change" in engine_meter}}},
    )
    bench.prices_eur_mwh[80:84] = 900

    async def script():
        await bench.until(100)
        bench.befall("clock", seconds=lasts_s, size=200)
        await bench.until(1100)

    (first, length), (second, _) = spells(bench.run(script)["genset.on"])
    assert second - (first + length) >= 300
    assert "telemetry:grid" not in bench.raised()


@pytest.mark.parametrize("outage_s", [50, 600])
@pytest.mark.parametrize("reports_afresh", [True, False])
def test_an_engine_that_stopped_unheard_gets_its_rest(tmp_path, outage_s, reports_afresh):
    bench = Bench(
        tmp_path,
        behaviour=PROMPT_ENGINE
        | {"meters": {"genset": meter(5, late=2, on_change=True, noise_kw=0)}},
        engines=[ENGINE | {"min_down_minutes": 15}],
        mqtt={"assets": {"genset": {"on_change": True}}},
        batteries=[],
    )
    bench.prices_eur_mwh[80:88] = 900

    async def script():
        if not reports_afresh:
            bench.plant._instruments["genset"].report_afresh = lambda: None
        await bench.until(100)
        bench.broker.set_up(False)
        await bench.until(100 + outage_s)
        bench.broker.set_up(True)
        await bench.until(1900)

    (first, length), (second, _) = spells(bench.run(script)["genset.on"])
    assert second - (first + length) >= 900


@pytest.mark.parametrize("away", ["broker", "agent"])
def test_an_engine_that_started_and_stopped_within_an_outage_gets_its_rest(tmp_path, away):
    machines = {"genset": {"start_seconds": 30, "cool_down_seconds": 0}}
    bench = Bench(
        tmp_path, behaviour={"machines": machines}, engines=[ENGINE | {"min_down_minutes": 5}]
    )
    bench.prices_eur_mwh[80:84] = 900

    async def script():
        await bench.until(25)
        if away == "agent":
            await bench.kill_agent()
        bench.broker.set_up(False)
        await bench.until(150)
        bench.broker.set_up(True)
        if away == "agent":
            await bench.start_agent()
        await bench.until(1000)

    (first, length), (second, _) = spells(bench.run(script)["genset.on"])
    assert second - (first + length) >= 300


def test_one_rejected_setpoint_does_not_stop_an_engine(tmp_path):
    bench = Bench(tmp_path, behaviour=PROMPT_ENGINE | {"meters": {"genset": meter(10)}})
    bench.prices_eur_mwh[80:82] = 900

    async def script():
        await bench.until(101.5)
        ack = f'{{"id": "{bench.plant.setpoints["genset"].id}", "status": "rejected"}}'
        bench.broker.links[-1].deliver("plant/test/genset/ack", Incoming(ack.encode()))
        await bench.until(300)

    assert bench.run(script)["genset.on"][30:].all()
    assert bench.raised() == ["ack:genset"]


@pytest.mark.parametrize("batteries", [[BATTERY], []])
def test_an_engine_is_not_cycled_when_import_turns_into_export(tmp_path, batteries):
    bench = Bench(
        tmp_path,
        time(13),
        {"meters": {"pv": meter(10, late=2)}} | PROMPT_ENGINE,
        grid={"import_limit_kw": 100, "export_limit_kw": 5},
        mqtt={"derive": "load"},
        batteries=batteries,
        gas=DEAR_GAS,
    )
    bench.load_kw = 200 if batteries else 140

    async def script():
        await bench.until(101)
        bench.load_kw, bench.sun_kw = 10, 100
        await bench.until(500)

    trace = bench.run(script)
    assert len(spells(trace["genset.set_on"])) == 1
    assert trace["grid"][120:].min() > -6

"""What control makes of telemetry within an interval."""

import json
from datetime import datetime, time, timedelta

import numpy as np
import pytest

from adapters.mqtt.link import Outgoing, settled
from tests.field.bench import DEAR_GAS, PROMPT_ENGINE, Bench, meter
from tests.field.test_recovery import dear_evening
from tests.support import BATTERY, FIRST_DAY
from trader.control.steering import Steering
from trader.inputs.market_time import iso


@pytest.mark.parametrize(("keeps_position", "battery_kw"), [(True, 25), (False, 60)])
def test_when_the_load_falls_the_battery_gives_less_only_if_that_pays(
    tmp_path, keeps_position, battery_kw
):
    market = {"interval_minutes": 15, "imbalance": {"keep_position": keeps_position}}
    bench = dear_evening(tmp_path, market=market, engines=[])
    bench.position_kw = np.where(np.arange(96) == 80, -20.0, 20.0)

    async def script():
        await bench.until(30)
        bench.load_kw -= 15
        await bench.until(90)

    trace = bench.run(script)
    assert trace["bess"][25] == pytest.approx(40 if keeps_position else 60, abs=1)
    assert trace["bess"][-1] == pytest.approx(battery_kw, abs=1)


def test_a_rise_in_load_is_left_to_the_grid_while_stored_energy_is_dearer(tmp_path):
    bench = Bench(tmp_path, gas=DEAR_GAS)
    bench.position_kw, bench.prices_eur_mwh[88:96] = 20.0, 400

    async def script():
        await bench.until(30)
        bench.load_kw += 15
        await bench.until(90)

    trace = bench.run(script)
    assert trace["bess"][-1] == pytest.approx(trace["bess"][25], abs=0.5)
    assert trace["grid"][-1] == pytest.approx(trace["grid"][25] + 15, abs=0.5)


@pytest.mark.parametrize(
    ("months", "peak_kw", "grid_kw"), [([6], 25, 20), ([6], 60, 30), ([12], 25, 35)]
)
def test_the_grid_is_chosen_only_well_below_a_peak_that_counts(tmp_path, months, peak_kw, grid_kw):
    charge = {"eur_kw": 10, "months": months, "peak_kw": peak_kw, "peak_day": FIRST_DAY}
    batteries = [BATTERY | {"charge_kw": 0.01}]
    bench = Bench(tmp_path, engines=[], batteries=batteries, tariff={"demand_charges": [charge]})
    bench.position_kw, bench.prices_eur_mwh[88:96] = 20.0, 400

    async def script():
        await bench.until(10)
        bench.load_kw += 15
        await bench.until(40)

    assert bench.run(script)["grid"][-1] == pytest.approx(grid_kw, abs=0.5)


def test_repeated_readings_are_not_steered_by_and_a_new_one_is_at_once(tmp_path, monkeypatch):
    meters = {name: meter(1, noise_kw=0) for name in ("grid", "load", "pv", "genset")}
    bench = Bench(tmp_path, behaviour={"meters": meters}, gas=DEAR_GAS, batteries=[])
    targets, steered_s = Steering.targets, []
    monkeypatch.setattr(
        Steering, "targets", lambda *given: steered_s.append(bench.second) or targets(*given)
    )

    async def script():
        for second in range(30, 90):
            await bench.until(second + 0.5)
            bench.load_kw += second >= 60

    bench.run(script)
    assert 14 <= sum(30 <= second < 60 for second in steered_s) <= 18
    assert {int(second) for second in steered_s} >= set(range(62, 89))


def test_an_engine_that_refuses_to_start_is_planned_around(tmp_path):
    # The load needs either machine, and at this hour the engine is the cheaper.
    bench = Bench(tmp_path, grid={"import_limit_kw": 10, "export_limit_kw": 300})
    bench.load_kw, bench.prices_eur_mwh[80:96] = 45.0, np.repeat([200, 900, 900, 900], 4)

    async def script():
        bench.befall("stuck", "genset", seconds=400)
        await bench.until(380)
        assert bench.agent.dispatcher.sender.sent["genset"].reason == "safe: not available"
        assert "does not follow" in bench.alarms["following:genset"]
        assert bench.agent.dispatcher.usable_site.engines == ()
        assert bench.trace["grid"][-1] == pytest.approx(10, abs=0.5)
        await bench.until(1100)
        assert "following:genset" not in bench.alarms

    assert bench.run(script)["genset"][-1] > 20


def test_a_battery_that_derates_or_drops_out_is_planned_around(tmp_path):
    bench = dear_evening(tmp_path, behaviour=PROMPT_ENGINE)

    async def script():
        dispatcher = bench.agent.dispatcher
        await bench.until(20)
        bench.befall("derated", "bess", size=15)
        await bench.until(60)
        assert dispatcher.sender.sent["bess"].power_kw == pytest.approx(15, abs=0.1)
        assert dispatcher.usable_site.batteries[0].discharge_kw == 15
        bench.befall("silent", "bess")
        await bench.until(140)
        assert dispatcher.sender.sent["bess"].reason == "safe: not available"
        assert dispatcher.usable_site.batteries == ()
        assert "telemetry:bess" in bench.alarms
        assert dispatcher.sender.sent["genset"].on

    bench.run(script)


def shifted(message, seconds):
    time = datetime.fromisoformat(message["time"]) + timedelta(seconds=seconds)
    return message | {"time": iso(time)}


BAD_TELEMETRY = [
    ("none for more than", lambda m: None),
    ("stale", lambda m: shifted(m, -3600)),
    ("from the future", lambda m: shifted(m, 3600)),
    ("malformed", lambda m: b"\xff{"),
    ("malformed", lambda m: m | {"power_kw": "12"}),
    ("malformed", lambda m: m | {"power_kw": float("nan")}),
    ("oversized", lambda m: m | {"padding": "x" * 100_000}),
    ("implausible", lambda m: m | {"power_kw": 20_000}),
]


def test_bad_telemetry_is_not_trusted(tmp_path):
    control = {"stale_seconds": 5, "recovery_seconds": 1}
    bench = dear_evening(
        tmp_path, behaviour=PROMPT_ENGINE, mqtt={"derive": "load"}, control=control
    )

    def spoil(link, change):
        def spoiling(message):
            if message.topic == "plant/test/grid/telemetry":
                if (spoilt := change(json.loads(message.payload))) is None:
                    return settled(True)
                payload = spoilt if isinstance(spoilt, bytes) else json.dumps(spoilt).encode()
                message = Outgoing(message.topic, payload)
            return type(link).send(link, message)

        link.send = spoiling

    async def script():
        plant_link = bench.broker.links[0]
        for cause, change in BAD_TELEMETRY:
            await bench.until(bench.second + 20)
            assert "telemetry:grid" not in bench.alarms
            assert bench.trace["bess"][-1] > 20
            spoil(plant_link, change)
            await bench.until(bench.second + 15)
            assert cause in bench.alarms["telemetry:grid"]
            assert all(
                t.reason.startswith("safe") for t in bench.agent.dispatcher.sender.sent.values()
            )
            assert abs(bench.trace["bess"][-1]) < 1
            del plant_link.send

    bench.run(script)
    assert bench.raised().count("telemetry:grid") >= len(BAD_TELEMETRY)


def test_pv_that_was_released_on_a_guess_is_held_back_again_when_it_gives_far_more(tmp_path):
    market = {"interval_minutes": 15, "imbalance": {"keep_position": True}}
    bench = Bench(tmp_path, time(11, 59), batteries=[], engines=[], market=market)
    bench.ambient = lambda _: (20.0, 5.0 if bench.second < 300 else 90.0, 0.0, 0.0)
    bench.position_kw = [20.0] * 49 + [-20.0] * 47  # at 12:15, PV is to rise from 0 to 40 kW
    trace = bench.run(lambda: bench.until(1900))
    assert trace["grid"][960:1860].mean() == pytest.approx(-20, abs=1.5)

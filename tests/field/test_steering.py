"""What control makes of telemetry within an interval."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from adapters.mqtt.link import Outgoing, settled
from tests.field.bench import DEAR_GAS, PROMPT_ENGINE, Bench
from tests.field.test_recovery import dear_evening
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

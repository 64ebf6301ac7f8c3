"""Operators' orders, deadlines and a battery's least power, in real time."""

from datetime import time

import numpy as np
import pytest

from strategies.catalogue import STOCHASTIC
from tests.field.bench import Bench
from tests.support import BATTERY

SUPPLIED = {"market": {"access": False}, "tariff": {"import_eur_mwh": 200}, "engines": []}
START, END = "2025-06-02T10:00:00Z", "2025-06-02T10:15:00Z"


@pytest.mark.parametrize("way", ["api", "feed"])
def test_an_order_to_feed_in_less_is_kept_through_a_kill_and_then_ends(tmp_path, way):
    path = tmp_path / "orders.csv"
    path.write_text(f"time,grid_export_available_kw\n{START},300\n{END},300\n")
    feeds = [{"source": "file", "path": str(path), "poll_seconds": 10}] * (way == "feed")
    tariff = {"import_eur_mwh": 200, "export_eur_mwh": 80}
    bench = Bench(tmp_path, time(12), **SUPPLIED | {"tariff": tariff}, batteries=[], feeds=feeds)
    bench.sun_kw = 90.0

    async def script():
        await bench.until(100)
        if way == "feed":
            path.write_text(f"time,grid_export_available_kw\n{START},10\n{END},300\n")
        else:
            order = {"asset": "grid", "direction": "export", "available_kw": 10}
            reply = await bench.post("/api/v1/outages", order | {"start": START, "end": END})
            assert reply == (200, {"stored": True})
        await bench.until(300)
        await bench.kill_agent()
        await bench.start_agent()
        await bench.until(1000)

    grid_kw = bench.run(script)["grid"]
    assert grid_kw[[90, 990]] == pytest.approx(-70, abs=1)
    assert grid_kw[130:895].min() > -11
    assert grid_kw[130:895].mean() == pytest.approx(-10, abs=2)


def test_a_battery_covers_a_load_step_within_a_narrowed_import_limit(tmp_path):
    band = {"asset": "grid", "available_kw": 30, "start": "20:00", "end": "21:00"}
    battery = BATTERY | {"min_kw": 15, "initial_soc": 0.2}
    tariff = {"import_eur_mwh": 200, "bands": [{"start": "21:00", "import_eur_mwh": 220}]}
    bench = Bench(tmp_path, **SUPPLIED | {"tariff": tariff}, batteries=[battery], outages=[band])

    async def script():
        await bench.until(100)
        bench.load_kw = 36.0
        await bench.until(300)

    trace = bench.run(script)
    assert trace["grid"][115:].max() < 30
    assert set(np.unique(trace["bess.set"][30:])) == {0, 15}


def test_a_load_gets_its_energy_by_its_deadline_through_a_kill(tmp_path):
    vans = {"name": "vans", "max_kw": 40, "energy_kwh": 15, "shortfall_eur_mwh": 1000}
    cheap = {"start": "20:15", "end": "21:00", "import_eur_mwh": 100}
    bench = Bench(
        tmp_path,
        **SUPPLIED | {"tariff": {"import_eur_mwh": 200, "bands": [cheap]}},
        batteries=[],
        deadline_loads=[vans | {"start": "20:00", "end": "20:45"}],
    )
    bench.strategy = STOCHASTIC

    async def script():
        await bench.until(1000)
        await bench.kill_agent()
        await bench.start_agent()
        await bench.until(2720)

    vans_kw = bench.run(script)["vans"]
    assert vans_kw[30:890].min() == 0
    assert vans_kw.sum() / 3600 == pytest.approx(-15, abs=0.01)
    assert sum(row.shortfall_eur for row in bench.rows("settlements")) < 0.2
    assert not {"following:vans", "telemetry:vans"} & set(bench.raised())

"""What the agent makes of a user's own files while it runs."""

from datetime import time

import numpy as np
import pytest

from tests.field.bench import Bench
from tests.field.feeds import POLL_S, feed_settings, write_feed
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series

NOISE = np.random.default_rng(3).uniform(0, 5, 96).round(1)


def known(bench, series):
    return bench.agent.ports.timeline.read(series, bench.midnight - DAY, 96, bench.now())


@pytest.mark.parametrize("pv_file", ["meter", "pv"])
def test_the_load_is_worked_out_from_a_grid_meters_file(tmp_path, pv_file):
    bench = Bench(tmp_path, time(12), feeds=feed_settings(tmp_path, *{"meter": 1, pv_file: 1}))
    pv_kw = (60 * np.sin(np.linspace(-1.5, 4.7, 96))).clip(0).round(1)
    net_kw = 20 + NOISE - pv_kw
    files = {"meter": {"grid_import_kw": net_kw.clip(0), "grid_export_kw": (-net_kw).clip(0)}}
    files.setdefault(pv_file, {})[Series.PV] = pv_kw
    for name, columns in files.items():
        write_feed(tmp_path / f"{name}.csv", bench.midnight - DAY, columns)

    async def script():
        await bench.until(POLL_S + 10)
        np.testing.assert_allclose(known(bench, Series.LOAD), 20 + NOISE, atol=1e-6)

    bench.run(script)


@pytest.mark.parametrize("names", [("estimate", "final"), ("final", "estimate")])
def test_a_final_imbalance_price_outlasts_any_estimate_and_a_kill(tmp_path, names):
    bench = Bench(tmp_path, time(12), feeds=feed_settings(tmp_path, *names))

    def write(name, prices):
        heading = f"Imbalance price, {name} (EUR/MWh)"
        write_feed(tmp_path / f"{name}.csv", bench.midnight - DAY, {heading: prices})

    write("estimate", 70 + NOISE)
    write("final", 90 + NOISE[:48])

    async def script():
        await bench.until(10)
        expected = NOISE + np.repeat([90, 70], 48)
        np.testing.assert_allclose(known(bench, Series.IMBALANCE), expected)
        await bench.kill_agent()
        (tmp_path / "final.csv").unlink()
        write("estimate", 60 + NOISE)
        await bench.start_agent()
        await bench.until(POLL_S + 30)
        expected = NOISE + np.repeat([90, 60], 48)
        np.testing.assert_allclose(known(bench, Series.IMBALANCE), expected)

    bench.run(script)

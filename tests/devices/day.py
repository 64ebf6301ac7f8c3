"""A made-up home's day with a position to keep, and three faults on the way."""

import asyncio
from datetime import time

import numpy as np

from adapters.devices.profile import load_profile
from adapters.simulation.realistic.weather import Weather
from tests.devices.bench import HOME, DeviceBench
from tests.devices.home_assistant import HomeAssistantBench
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Arrival, Series

KEEPING = {"interval_minutes": 15, "imbalance": {"keep_position": True}}
_HOURS = np.arange(96) / 4
_LOAD_KW = (
    0.6 + 1.2 * np.exp(-(((_HOURS - 7.5) / 1.2) ** 2)) + 2 * np.exp(-(((_HOURS - 19) / 2) ** 2))
)
_SUN_KW = 6 * np.cos((_HOURS - 13) * np.pi / 15) ** 2 * (abs(_HOURS - 13) < 7.5)
_BATTERY_KW = sum(
    kw * ((first <= _HOURS) & (end > _HOURS))
    for first, end, kw in ((2, 3.5, -3), (6.5, 9, 2.5), (11, 15, -2.2), (18.5, 21, 2.6))
)


def bench_for(folder, kind, start=time(0), **changes):
    changes |= {
        "market": KEEPING,
        "batteries": [HOME["batteries"][0] | {"wear_eur_mwh": 20}],
        "pv": {"peak_kw": 8, "curtailable": bool(load_profile(kind).pv)},
    }
    is_modbus = kind != "home-assistant"
    bench = (
        DeviceBench(folder, kind, start, **changes)
        if is_modbus
        else HomeAssistantBench(folder, start, **changes)
    )

    def means_kw(instant):
        number = bench.site.calendar.count(bench.midnight, instant) % 96
        return _LOAD_KW[number], _SUN_KW[number], 0.0, 0.0

    bench.ambient = Weather(bench.site.calendar, means_kw, bench.behaviour.unrest, seed=1)
    bench.arrivals = [
        Arrival(
            series, bench.midnight - days * DAY, (*values,) * count, bench.midnight - DAY, "history"
        )
        for series, values, days, count in (
            (Series.PRICE, [80.0] * 96, 7, 10),
            (Series.LOAD, _LOAD_KW, 7, 7),
            (Series.PV, _SUN_KW, 7, 7),
        )
    ]
    bench.position_kw = _LOAD_KW - _SUN_KW - _BATTERY_KW
    return bench


def missed_share(bench, intervals, faults_s):
    """Each quarter-hour's true imbalance, whatever its sign, over the energy of the position.

    The device is cut off for a minute, then restarts, and then the bridge is dead for a minute.
    """

    async def script():
        await bench.until(faults_s[0])
        bench.inverter.is_reachable = False
        await asyncio.sleep(60)
        bench.inverter.is_reachable = True
        await bench.until(faults_s[1])
        bench.inverter.restart()
        await bench.until(faults_s[2])
        await bench.kill_bridge()
        await asyncio.sleep(60)
        await bench.start_bridge()
        await bench.until(900 * intervals + 2)
        bench.standing_alarms = list(bench.alarms)

    grid_kw = bench.run(script)["grid"][: 900 * intervals].reshape(-1, 900).mean(axis=1)
    position_kw = bench.position_kw[bench.site.calendar.count(bench.midnight, bench.start) :][
        :intervals
    ]
    return np.abs(grid_kw - position_kw).sum() / np.abs(position_kw).sum()

"""A week of the German reference site on the realistic plant, beside its backtest."""

import asyncio
import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from datetime import date, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from adapters.files.data_file import load_history
from adapters.files.site_file import read_settings
from adapters.simulation.realistic.weather import Weather
from benchmarks.timing import SHARED
from strategies.catalogue import STOCHASTIC
from tests.field.bench import Bench
from tests.support import trade
from trader.accounting.costs import Settlement
from trader.inputs.history import History
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import AMBIENT, Arrival, Series
from trader.site import Site
from trader.site.readings import Reading

FIRST_DAY = date(2024, 9, 2)
WEEK = Period(FIRST_DAY, FIRST_DAY + 6 * DAY)
ITEMS = ("day_ahead_eur", "imbalance_eur", "fuel_eur", "starts_eur", "wear_eur")
PROMPT = {"lag_seconds": 0, "start_seconds": 0, "ramp_kw_per_second": 100, "cool_down_seconds": 0}
PERFECT = {"offset_seconds": 0, "late_seconds": 0, "noise_kw": 0, "reports_available": True}
BEHAVIOURS = {
    "prompt machines, exact meters": {
        "machines": dict.fromkeys(("bess", "ice", "pv"), PROMPT),
        "meters": dict.fromkeys(("bess", "ice", "pv", "load", "grid"), PERFECT),
    },
    "realistic": {},
}


def load(**changes: object) -> History:
    site = Site.model_validate(read_settings(SHARED / "sites" / "de.toml") | changes)
    return load_history(
        site, [SHARED / "data" / "de-2024.csv"], Period(FIRST_DAY, FIRST_DAY + 7 * DAY)
    )


def figures(costs: list, settled: list, discharged_kwh: float, soc: float) -> dict[str, float]:
    items = {item: sum(getattr(one, item) for one in costs) for item in ITEMS}
    return items | {
        "total_eur": sum(items.values()),
        "imbalance_kwh": sum(abs(one.imbalance_kw) for one in settled) / 4,
        "discharged_kwh": discharged_kwh,
        "closing_soc": soc,
        "provisional": sum(bool(one.missing) for one in settled),
    }


def backtest(metering: str) -> tuple[dict[str, float], list[float]]:
    ledger = trade(load(metering=metering), WEEK)
    settled = ledger.of(Settlement)
    discharged_kwh = sum(max(r.assets["bess"].power_kw, 0) for r in ledger.of(Reading)) / 4
    result = figures(
        [s.costs for s in settled], settled, discharged_kwh, ledger.closing.soc["bess"]
    )
    return result, [s.position_kw for s in settled[:96]]


def live(behaviour: dict, first_position_kw: list[float]) -> dict[str, float]:
    """It starts at midnight with the backtest's first position, and makes the later bids."""
    logging.disable()
    history = load()
    calendar = history.site.calendar
    start = calendar.start_of(FIRST_DAY)

    def arrival(series: Series, first: date, last: date, known_at: datetime) -> Arrival:
        since = calendar.start_of(first)
        values = history.between(series, since, calendar.end_of(last))
        return Arrival(series, since, tuple(values.tolist()), known_at, "history")

    with TemporaryDirectory() as folder:
        settings = read_settings(SHARED / "sites" / "de.toml") | {"gas": None}
        bench = Bench(Path(folder), start, behaviour, **settings)
        bench.strategy, bench.position_kw = STOCHASTIC, np.array(first_position_kw)
        bench.prices_eur_mwh = history.between(Series.PRICE, start, start + DAY)
        bench.ambient = Weather(calendar, history.conditions, bench.behaviour.unrest, seed=1)
        oldest = calendar.day_of(history.start)
        bench.arrivals = [
            arrival(series, oldest, FIRST_DAY - DAY * (series in AMBIENT), start - DAY / 2)
            for series in (Series.PRICE, Series.GAS, Series.LOAD, Series.PV)
        ]

        async def script() -> None:
            for day in WEEK.days():
                for series, hour in ((Series.GAS, 0), (Series.PRICE, 13)):
                    known_at = calendar.start_of(day) + timedelta(hours=hour, seconds=-1)
                    await bench.until((known_at - start).total_seconds())
                    await bench.agent.learn([arrival(series, day + DAY, day + DAY, known_at)])
            await bench.until(7 * 86400)
            await asyncio.sleep(5)

        trace, rows = bench.run(script), bench.rows("settlements")
        print("alarms:", sorted(bench.raised()), file=sys.stderr)
    return figures(rows, rows, trace["bess"].clip(0).sum() / 3600, trace["bess.soc"][-1])


def main() -> None:
    if not SHARED.is_dir():
        sys.exit("needs the reference data in ../shared")
    instant, position_kw = backtest("instant")
    results = {"backtest": instant, "backtest, lagged": backtest("lagged")[0]}
    with ProcessPoolExecutor(2) as pool:
        runs = pool.map(live, BEHAVIOURS.values(), [position_kw] * len(BEHAVIOURS))
        results |= dict(zip(BEHAVIOURS, runs, strict=True))
    print("| |", " | ".join(results), "|\n" + "|---" * (len(results) + 1) + "|")
    for key in instant:
        print(f"| {key} |", " | ".join(f"{result[key]:,.2f}" for result in results.values()), "|")


if __name__ == "__main__":
    main()

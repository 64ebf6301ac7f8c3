"""A month of reserves on the realistic plant, with SYNTHETIC calls, beside its backtest."""

import asyncio
import logging
import sys
from collections import Counter
from datetime import date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from adapters.files.data_file import load_history
from adapters.files.site_file import read_settings
from adapters.ledger.queries import costs_of
from benchmarks.timing import SHARED
from strategies.catalogue import STOCHASTIC
from tests.field.bench import Bench
from tests.field.reserves import availability
from tests.support import trade
from trader.accounting.costs import Settlement, add_costs
from trader.inputs.history import History
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import Arrival
from trader.markets.timetable import first_order_time
from trader.site import Site

FIRST_DAY = date(2025, 9, 1)
FILES = [SHARED / "data" / f"de-{name}.csv" for name in ("spot-2024-2026", "reserves-2024-2025")]


def settings() -> dict:
    return read_settings(SHARED / "sites" / "battery-all-recharged.toml")


def arrivals(history: History, since: datetime, until: datetime) -> list[Arrival]:
    """All that is known at `since`, and then what is new every five minutes."""
    calendar, timeline, found = history.site.calendar, history.timeline(since), []
    start = calendar.start_of(calendar.day_of(since) - history.site.history_days * DAY)
    count = calendar.count(start, until + 2 * DAY)
    known = {series: np.zeros(count, dtype=bool) for series in history.columns}
    for now in (since + number * DAY / 288 for number in range((until - since) * 288 // DAY)):
        for series, was_known in known.items():
            values = timeline.read(series, start, count, now)
            if len(new := np.flatnonzero(~np.isnan(values) & ~was_known)):
                span = tuple(values[new[0] : new[-1] + 1].tolist())
                found.append(
                    Arrival(series, start + int(new[0]) * calendar.step, span, now, "file")
                )
                was_known[new] = True
    return found


def figures(costs: list, settled: list) -> dict[str, float]:
    total = add_costs(costs)
    return {key: eur for key, eur in total.lines().items() if eur} | {
        "total_eur": total.total_eur,
        "net_activated_mwh": sum(one.activated_kw for one in settled) / 4000,
        "moved_mwh": sum(abs(one.position_kw + one.imbalance_kw) for one in settled) / 4000,
        "imbalance_mwh": sum(abs(one.imbalance_kw) for one in settled) / 4000,
        "provisional_intervals": sum(bool(one.missing) for one in settled),
    }


def live(history: History, period: Period, activation: dict) -> dict[str, float]:
    site, calendar = history.site, history.site.calendar
    start, end = first_order_time(site, FIRST_DAY) - DAY / 96, calendar.end_of(period.last_day)
    news = arrivals(history, start, end)
    with TemporaryDirectory() as folder:
        absent = dict.fromkeys(("pv", "engines", "gas"))
        bench = Bench(Path(folder), start, {"activation": activation}, **settings() | absent)
        bench.strategy, bench.arrivals = STOCHASTIC, [a for a in news if a.known_at == start]

        async def script() -> None:
            for arrival in news[len(bench.arrivals) :]:
                await bench.until((arrival.known_at - start).total_seconds())
                await bench.agent.learn([arrival])
            await bench.until((end - start).total_seconds())
            await asyncio.sleep(5)

        trace = bench.run(script)
        rows = [row for row in bench.rows("settlements") if row.day in period]
    print("alarms:", dict(Counter(bench.raised())), file=sys.stderr)
    return figures(list(map(costs_of, rows)), rows) | availability(trace, site.batteries[0])


def main(days: int = 30) -> None:
    if not SHARED.is_dir():
        sys.exit("needs the reference data in ../shared")
    logging.disable()
    period = Period(FIRST_DAY, FIRST_DAY + (days - 1) * DAY)
    history = load_history(Site.model_validate(settings()), FILES, period)
    called = live(history, period, {})
    settled = trade(history, period).of(Settlement)
    uncalled = figures([one.costs for one in settled], settled)
    print("| | backtest, no calls | realistic plant, SYNTHETIC calls |\n|---|---|---|")
    for key, value in called.items():
        print(f"| {key} | {f'{uncalled[key]:,.2f}' if key in uncalled else ''} | {value:,.6f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""File feeds for a bench, which show each price once it is out, and can be made to lie."""

import asyncio

import numpy as np
import pandas as pd

from trader.inputs.market_time import DAY, iso
from trader.inputs.timeline import Series

POLL_S = 60
LIES = {"zero": 0.0, "per kWh": 1e-3, "stale": None, "tenfold": 10.0}


def feed_settings(folder, *names):
    paths = (str(folder / f"{name}.csv") for name in names)
    return [{"source": "file", "path": path, "poll_seconds": POLL_S} for path in paths]


def write_feed(path, start, columns, **constants):
    count = len(next(iter(columns.values())))
    times = pd.date_range(start, periods=count, freq="15min").strftime("%Y-%m-%dT%H:%M:%SZ")
    table = pd.DataFrame({"time": times, **constants, **{str(s): v for s, v in columns.items()}})
    table.to_csv(path, index=False)


class Feeds:
    """`truth` is by series, for today and tomorrow. `lies` says how tomorrow's is spoilt."""

    def __init__(self, bench, truth):
        self.bench, self.truth, self.lies, self._written = bench, truth, {}, None

    async def run(self):
        while True:
            self.write(self.bench.now())
            await asyncio.sleep(POLL_S / 2)

    def write(self, now):
        bench, site = self.bench, self.bench.site
        tomorrow = bench.midnight + DAY
        unpublished = [
            venue.series
            for venue in site.venues.values()
            if venue.is_auction and now < venue.results(site.calendar, tomorrow)
        ]
        if self._written == (state := (unpublished, dict(self.lies))):
            return
        self._written, columns = state, {s: values.copy() for s, values in self.truth.items()}
        for series, lie in self.lies.items():
            today, later = np.split(columns[series], 2)
            later[:] = today if LIES[lie] is None else LIES[lie] * later
        for series in unpublished:
            columns[series][96:] = np.nan
        forecast = {Series.LOAD_FORECAST: columns.pop(Series.LOAD_FORECAST)[96:]}
        write_feed(bench.folder / "prices.csv", bench.midnight, columns)
        write_feed(bench.folder / "forecast.csv", tomorrow, forecast, issued_at=iso(bench.midnight))

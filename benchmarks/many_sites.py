"""The time and memory of each site, where many trade side by side in one process."""

import asyncio
import gc
import logging
import os
import time
from dataclasses import replace
from datetime import date

from benchmarks.service_memory import resident_mb
from benchmarks.timing import german_history
from plant_trader.runs.replay import replay
from strategies.catalogue import STOCHASTIC
from trader.accounting.costs import DayResult
from trader.accounting.entries import Entry
from trader.inputs.history import History
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import Series

FIRST_DAY = date(2024, 6, 3)
SITES, TIMED_DAYS = 100, 3
FULL_DAYS, WEIGHED_SITES = 125, 4  # by then, the book has begun to forget its oldest days


class Forgetful:
    """A ledger that keeps nothing, and can hold its agent up at the end of a day."""

    def __init__(self, held_on: date | None = None) -> None:
        self._held_on, self._is_due, self.is_holding = held_on, False, asyncio.Event()

    def add(self, entry: Entry) -> None:
        self._is_due |= isinstance(entry, DayResult) and entry.day == self._held_on

    async def commit(self) -> bool:
        if self._is_due:
            self.is_holding.set()
            await asyncio.Event().wait()
        return True


def variant(history: History, number: int) -> History:
    """No two share a battery, a load or PV."""
    site, scale = history.site, 1 + number / 1000
    battery = site.batteries[0].model_copy(update={"capacity_kwh": 200 * scale})
    columns = {
        series: values * (scale if series in (Series.LOAD, Series.PV) else 1)
        for series, values in history.columns.items()
    }
    site = site.model_copy(update={"name": f"site{number}", "batteries": (battery,)})
    return replace(history, site=site, columns=columns)


async def seconds_each(history: History, numbers: range) -> float:
    """Their clocks take turns, interval by interval."""
    period = Period(FIRST_DAY, FIRST_DAY + (TIMED_DAYS - 1) * DAY)
    replays = [replay(variant(history, n), STOCHASTIC, period, Forgetful()) for n in numbers]
    started_s = time.process_time()
    await asyncio.gather(*replays)
    return (time.process_time() - started_s) / len(numbers)


async def megabytes_each(history: History) -> float:
    """The first site also pays for what all share, so it is not counted."""
    last_day, running, sizes_mb = FIRST_DAY + FULL_DAYS * DAY, [], []
    for number in range(1 + WEIGHED_SITES):
        ledger, period = Forgetful(last_day), Period(FIRST_DAY, last_day + DAY)
        running.append(
            asyncio.create_task(replay(variant(history, number), STOCHASTIC, period, ledger))
        )
        await ledger.is_holding.wait()
        gc.collect()
        sizes_mb.append(resident_mb(os.getpid()))
    return (sizes_mb[-1] - sizes_mb[0]) / WEIGHED_SITES


async def main() -> None:
    logging.disable()
    gc.set_threshold(50_000)  # as the command does
    history = german_history()
    await seconds_each(history, range(1))  # compiles the kernels
    # First, as what many sites have freed would hide the growth.
    print(f"each further site: {await megabytes_each(history):.1f} MB", flush=True)
    alone_s = [await seconds_each(history, range(n, n + 1)) for n in range(0, SITES, 20)]
    together_s = await seconds_each(history, range(SITES))
    alone_s += [await seconds_each(history, range(n, n + 1)) for n in range(10, SITES, 20)]
    one_s = sum(alone_s) / len(alone_s)
    print(
        f"a site's day: {one_s / TIMED_DAYS:.3f} s alone, and {together_s / TIMED_DAYS:.3f} s "
        f"among {SITES}, {together_s / one_s:.2f}x"
    )


if __name__ == "__main__":
    asyncio.run(main())

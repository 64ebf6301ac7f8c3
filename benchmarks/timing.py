"""What the speed benchmarks share."""

import sys
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path
from statistics import median

import psutil

from adapters.files.data_file import load_history
from adapters.files.site_file import read_settings
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.site import Site

SHARED = Path(__file__).parents[2] / "shared"
GERMAN_YEAR = Period(date(2024, 2, 1), date(2024, 12, 30))


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times_s = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started)
    return median(times_s)


def german_history(**changes: object) -> History:
    if not SHARED.is_dir():
        sys.exit("needs the reference data in ../shared")
    site = Site.model_validate(read_settings(SHARED / "sites" / "de.toml") | changes)
    return load_history(site, [SHARED / "data" / "de-2024.csv"], GERMAN_YEAR)


def process_tree(pid: int) -> list[psutil.Process]:
    return [process := psutil.Process(pid), *process.children(recursive=True)]


def usage(pids: list[int]) -> tuple[float, float]:
    """Processor seconds and MB, with those of their children. Shared pages count once."""
    tree = [one for pid in pids for one in process_tree(pid)]
    seconds = sum(sum(one.cpu_times()[:2]) for one in tree)
    return seconds, sum(one.memory_full_info().pss for one in tree) / 2**20

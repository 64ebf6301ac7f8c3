"""Backtests the two reference years as a user would, and prints a table of the results."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import SHARED

YEARS = (("de", "de-2024", 2024), ("it-north", "it-north-2019", 2019))
VARIANTS = (("stochastic", "instant"), ("stochastic", "lagged"))
COSTS = ("realized", "expected", "idle", "hindsight")


def measure(site: Path, data: str, year: int, strategy: str) -> list[str]:
    command = [sys.executable, "-m", "plant_trader", "backtest", str(site), "--json", "--quiet"]
    command += ["--data", str(SHARED / "data" / f"{data}.csv"), "--strategy", strategy]
    command += ["--from", f"{year}-02-01", "--to", f"{year}-12-30"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    return [
        *(f"{result[f'{cost}_cost_eur']:,.0f}" for cost in COSTS),
        f"{result['capture']:.0%}",
        f"{result['coverage_80']:.0%}",
        "/".join(f"{skill['score']:.0%}" for skill in result["forecast_skill"].values()),
        f"{time.perf_counter() - started:.0f}",
        f"{usage.ru_maxrss / 1024:.0f}",
    ]


def main() -> None:
    if not SHARED.is_dir():
        sys.exit("needs the reference data in ../shared")
    headings = [
        "year",
        "strategy",
        "metering",
        *COSTS,
        "capture",
        "coverage",
        "skill: load/PV/price",
        "s",
        "MB",
    ]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    for strategy, metering in VARIANTS:
        for market, data, year in YEARS:
            with TemporaryDirectory() as folder:
                site = Path(folder) / "site.toml"
                settings = (SHARED / "sites" / f"{market}.toml").read_text()
                site.write_text(f'metering = "{metering}"\n{settings}')
                cells = [data, strategy, metering, *measure(site, data, year, strategy)]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

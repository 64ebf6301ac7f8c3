"""The reference pool's money, and the time and memory of larger pools.

`money` trades two fortnights with and without FCR. `scale` trades a day with 100 and with 1,000
members, or with the numbers that follow it.
"""

import json
import subprocess
import sys
import time
import tomllib
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

import psutil

from benchmarks.timing import SHARED, usage

PRICES = [SHARED / "data" / name for name in ("de-spot-2024-2026.csv", "de-reserves-2024-2025.csv")]
FORTNIGHTS = ("2025-06-02", "2025-06-15"), ("2025-10-06", "2025-10-19")
_MOST_FILES = 1000  # a larger pool lists each of these members several times


def make_pool(folder: Path, *options: object) -> None:
    command = [sys.executable, SHARED / "pools" / "make_pool.py", folder, *map(str, options)]
    subprocess.run(command, check=True)


def backtest(pool: Path, first: str, last: str) -> tuple[dict, float, float]:
    """The command's summary, its seconds, and the most MB of all its processes together."""
    command = [sys.executable, "-m", "plant_trader", "backtest", pool, "--data", *PRICES]
    command += ["--from", first, "--to", last, "--json", "--quiet"]
    began_s, most_mb = time.monotonic(), 0.0
    with TemporaryFile() as output, subprocess.Popen(command, stdout=output) as process:
        while process.poll() is None:
            with suppress(psutil.Error, subprocess.TimeoutExpired):
                most_mb = max(most_mb, usage([process.pid])[1])
                process.wait(max(0.5, (time.monotonic() - began_s) / 100))
        output.seek(0)
        return json.load(output), time.monotonic() - began_s, most_mb


def money(folder: Path) -> None:
    make_pool(folder)
    for days in FORTNIGHTS:
        for name in ("pool.toml", "pool-fcr.toml"):
            summary, seconds, _ = backtest(folder / name, *days)
            costs = (
                f"{k} {summary[f'{k}_cost_eur']:,.0f}" for k in ("realized", "idle", "hindsight")
            )
            print(name, *days, *costs, f"{summary['imbalance_mwh']:.1f} MWh in {seconds:.0f} s")


def scale(folder: Path, counts: list[int]) -> None:
    day = FORTNIGHTS[0][0]
    make_pool(
        folder,
        "--members",
        min(max(counts), _MOST_FILES),
        "--first",
        "2025-03-01",
        "--last",
        "2025-06-04",
    )
    text, found = (folder / "pool.toml").read_text(), []
    listed = tomllib.loads(text)["members"]
    for count in counts:
        rows = (
            f"m{n},{one['site']},{''.join(one.get('data', []))}"
            for n in range(count)
            for one in [listed[n % len(listed)]]
        )
        (folder / "members.csv").write_text("\n".join(["name,site,data", *rows]))
        terms = text.partition("[[members]]")[0]
        (folder / "large.toml").write_text(f'members_table = "members.csv"\n{terms}')
        summary, seconds, megabytes = backtest(folder / "large.toml", day, day)
        print(f"{count} members: {seconds:.0f} s, {megabytes:.0f} MB, {summary['alarms']} alarms")
        found.append((count, seconds, megabytes))
    (few, few_s, few_mb), (many, many_s, many_mb) = found[0], found[-1]
    if many > few:
        each_mb = (many_mb - few_mb) / (many - few)
        print(f"{many_s / few_s:.1f} times as long, and {each_mb:.2f} MB for each further member")


def main(part: str = "", *counts: str) -> None:
    with TemporaryDirectory() as folder:
        if part != "scale":
            money(Path(folder))
        if part != "money":
            scale(Path(folder), list(map(int, counts)) or [100, 1000])


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The German year as a whole command, beside an earlier commit's: by default the last release."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import GERMAN_YEAR, SHARED

CHECKOUT = Path(__file__).parents[1]


def cpu_s() -> float:
    """Of all processes that have ended, with their own children."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def backtest(source: Path, last_day: object) -> tuple[float, float, float]:
    """Its seconds, its processor's seconds, and what it saves against idle."""
    command = [sys.executable, "-m", "plant_trader", "backtest", SHARED / "sites" / "de.toml"]
    command += ["--data", SHARED / "data" / "de-2024.csv", "--json", "--quiet"]
    command += ["--from", str(GERMAN_YEAR.first_day), "--to", str(last_day)]
    started_s, used_s = time.perf_counter(), cpu_s()
    result = json.loads(subprocess.check_output(command, cwd=source))
    saved_eur = result["idle_cost_eur"] - result["realized_cost_eur"]
    return time.perf_counter() - started_s, cpu_s() - used_s, saved_eur


def main(commit: str = "f66a055") -> None:
    if not SHARED.is_dir():
        sys.exit("needs the reference data in ../shared")
    with TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        for source in (Path(folder), CHECKOUT):
            backtest(source, GERMAN_YEAR.first_day)  # compiles the kernels
        before, now = (backtest(s, GERMAN_YEAR.last_day) for s in (Path(folder), CHECKOUT))
    for label, old, new in zip(("seconds", "CPU seconds", "EUR saved"), before, now, strict=True):
        print(f"{label}: {new:,.1f} against {old:,.1f} at {commit}, {new / old:.3f}x")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Four weeks of each kind of site as a whole command, beside the reference plant.

Name kinds to run only those, or months of 2024 such as `11`. With `--exact`, each also runs
with the exact model, which takes long.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from adapters.files.site_file import read_settings, with_changes
from benchmarks.timing import SHARED

MONTHS = (2, 5, 8, 11)


def kinds() -> dict[str, dict[str, Any]]:
    reference = read_settings(SHARED / "sites" / "de.toml")
    (battery,), (engine,) = reference["batteries"], reference["engines"]
    changes: dict[str, dict[str, object]] = {
        "reference": {},
        "demand": {"tariff.demand_eur_kw_month": 10},
        "ramps": {f"engines.0.ramp_{way}_kw_per_minute": 2 for way in ("up", "down")},
        "four": {
            "batteries": [battery, battery | {"name": "bess2", "capacity_kwh": 120}],
            "engines": [engine, engine | {"name": "ice2", "fuel_per_kwh": 2.6}],
        },
    }
    sites = {name: with_changes(reference, own, name) for name, own in changes.items()}
    return sites | dict.fromkeys(("heat", "heat-led"), read_settings(SHARED / "sites" / "chp.toml"))


def backtest(kind: str, settings: dict[str, Any], month: int) -> tuple[float, dict[str, Any]]:
    with TemporaryDirectory() as folder:
        (site := Path(folder) / "site.json").write_text(json.dumps(settings))
        command = [sys.executable, "-m", "plant_trader", "backtest", str(site), "--json"]
        command += ["--from", f"2024-{month:02}-02", "--to", f"2024-{month:02}-29"]
        for name in ("de", "heat")[: 1 + ("heat" in settings)]:
            command += ["--data", str(SHARED / "data" / f"{name}-2024.csv")]
        command += ["--ledger", f"{folder}/ledger.db", *["--strategy", kind] * (kind == "heat-led")]
        started = time.perf_counter()
        printed = subprocess.run(command, capture_output=True, check=True).stdout
    return time.perf_counter() - started, json.loads(printed)


def compare(sites: dict[str, dict[str, Any]], month: int, with_exact: bool) -> None:
    reference_s = None
    for kind, settings in sites.items():
        own_s, own = backtest(kind, settings, month)
        reference_s = reference_s or own_s
        line = f"month {month}, {kind}: {own_s:.1f} s, {own_s / reference_s:.1f}x"
        line += f", {own['realized_cost_eur']:,.2f} EUR"
        if with_exact and kind not in ("reference", "heat-led"):
            exactly = with_changes(settings, {"recourse.method": "exact"}, kind)
            exact_s, exact = backtest(kind, exactly, month)
            possible_eur = exact["idle_cost_eur"] - exact["hindsight_cost_eur"]
            more_eur = own["realized_cost_eur"] - exact["realized_cost_eur"]
            line += (
                f"; exact {exact_s:.0f} s, {exact['realized_cost_eur']:,.2f} EUR; "
                f"{more_eur / possible_eur:+.2%} of idle less hindsight"
            )
        print(line, flush=True)


def main(*words: str) -> None:
    if not SHARED.is_dir():
        sys.exit("needs the reference data in ../shared")
    sites = kinds()
    if chosen := [word for word in words if word in sites]:
        sites = {kind: sites[kind] for kind in ("reference", *chosen)}
    backtest("reference", sites["reference"], MONTHS[0])  # compiles the kernels
    for month in [int(word) for word in words if word.isdigit()] or MONTHS:
        compare(sites, month, "--exact" in words)


if __name__ == "__main__":
    main(*sys.argv[1:])

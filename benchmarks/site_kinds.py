"""Four weeks of each kind of site as a whole command, beside the reference and the exact model.

Name kinds to run only those. With `--quick`, the exact model, which takes long, is left out.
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

DAYS = ("--from", "2024-09-02", "--to", "2024-09-29")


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
    return sites | {"heat": read_settings(SHARED / "sites" / "chp.toml")}


def backtest(settings: dict[str, Any]) -> tuple[float, dict[str, Any]]:
    with TemporaryDirectory() as folder:
        (site := Path(folder) / "site.json").write_text(json.dumps(settings))
        command = [sys.executable, "-m", "plant_trader", "backtest", str(site), *DAYS, "--json"]
        for name in ("de", "heat")[: 1 + ("heat" in settings)]:
            command += ["--data", str(SHARED / "data" / f"{name}-2024.csv")]
        command += ["--ledger", f"{folder}/ledger.db"]
        started = time.perf_counter()
        printed = subprocess.run(command, capture_output=True, check=True).stdout
    return time.perf_counter() - started, json.loads(printed)


def main() -> None:
    if not SHARED.is_dir():
        sys.exit("needs the reference data in ../shared")
    sites = kinds()
    chosen = [name for name in sys.argv[1:] if name in sites] or list(sites)[1:]
    backtest(sites["reference"])  # compiles the kernels
    reference_s, reference = backtest(sites["reference"])
    print(f"reference: {reference_s:.1f} s, {reference['realized_cost_eur']:,.2f} EUR", flush=True)
    for name in chosen:
        own_s, own = backtest(sites[name])
        line = f"{name}: {own_s:.1f} s, {own_s / reference_s:.1f}x"
        line += f", {own['realized_cost_eur']:,.2f} EUR"
        if "--quick" not in sys.argv:
            exact_s, exact = backtest(with_changes(sites[name], {"recourse.method": "exact"}, name))
            possible_eur = exact["idle_cost_eur"] - exact["hindsight_cost_eur"]
            more_eur = own["realized_cost_eur"] - exact["realized_cost_eur"]
            line += (
                f"; exact {exact_s:.0f} s, {exact['realized_cost_eur']:,.2f} EUR; "
                f"{more_eur / possible_eur:+.2%} of idle less hindsight"
            )
        print(line, flush=True)


if __name__ == "__main__":
    main()

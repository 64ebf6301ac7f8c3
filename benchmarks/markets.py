"""A battery on more and more markets and under calls, and the German plant under stricter rules."""

import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from adapters.files.site_file import read_settings
from benchmarks.timing import SHARED
from tests.support import as_toml

QUARTER_HOURLY, YEAR_2025 = ("2025-11-01", "2026-08-22"), ("2025-01-01", "2025-12-31")
BATTERY_DAYS = {
    "day-ahead": QUARTER_HOURLY,
    "intraday": QUARTER_HOURLY,
    "fcr": YEAR_2025,
    "all-recharged": YEAR_2025,
}
PRICES = ["de-spot-2024-2026", "de-reserves-2024-2025"]
# The days for which there are both prices and recorded calls. October is history to learn from.
FCR_CALLS = "de-fcr-activation-2024", ("2024-11-01", "2024-12-30")
AFRR_CALLS = "de-afrr-setpoint-1s-2025-05-01", ("2025-05-01", "2025-05-01")
# Each step keeps those before it: a table under [market], its new settings, and a further file.
PLANT_STEPS: dict[str, tuple[str, dict[str, Any], list[str]]] = {
    "as published": ("imbalance", {}, []),
    "keep_position": ("imbalance", {"keep_position": True}, []),
    "imbalance at 40 EUR/MWh": ("imbalance", {"min_spread_eur_mwh": 40}, []),
    "morning auction": ("imbalance", {}, ["de-exaa-2024-2025"]),
    "continuous intraday": ("intraday", {"continuous": True}, ["de-2024-intraday-index"]),
}


def measure(name: str, site: Path, data: list[str], days: tuple[str, str]) -> None:
    command = [sys.executable, "-m", "plant_trader", "backtest", str(site), "--json", "--quiet"]
    command += ["--data", *(str(next(SHARED.glob(f"data/{stem}.csv*"))) for stem in data)]
    started = time.perf_counter()
    done = subprocess.run(
        [*command, "--from", days[0], "--to", days[1]], stdout=subprocess.PIPE, check=True
    )
    seconds, result = time.perf_counter() - started, json.loads(done.stdout)
    items = (
        f"{key.removesuffix('_eur')} {eur:,.0f} ({result['expected'].get(key, 0):,.0f})"
        for key, eur in result["realized"].items()
        if round(eur)
    )
    cells = [
        name,
        *(f"{result[f'{k}_cost_eur']:,.0f}" for k in ("realized", "expected", "idle", "hindsight")),
        *(f"{result[f'{k}_mwh']:,.2f}" for k in ("imbalance", "planned_imbalance", "moved")),
        f"{result['coverage_80']:.0%}",
        f"{result['alarms']}, {result['fallbacks']}",
        f"{seconds:.0f}",
        ", ".join(items),
    ]
    print("|", " | ".join(cells), "|", flush=True)


def battery() -> None:
    for name, days in BATTERY_DAYS.items():
        data = PRICES if days is YEAR_2025 else PRICES[:1]
        measure(f"battery-{name}", SHARED / "sites" / f"battery-{name}.toml", data, days)


def calls() -> None:
    whole = SHARED / "sites" / "battery-all-recharged.toml"
    del (settings := read_settings(whole))["market"]["reserves"]["afrr"]
    with TemporaryDirectory() as folder:
        (without_afrr := Path(folder) / "battery-fcr-recharged.toml").write_text(as_toml(settings))
        for site, (stem, days) in (
            (whole, AFRR_CALLS),
            (without_afrr, FCR_CALLS),
            (whole, FCR_CALLS),
        ):
            measure(f"{site.stem} from {days[0]}", site, PRICES, days)
            measure(f"with {stem}", site, [*PRICES, stem], days)


def plant() -> None:
    settings, data = read_settings(SHARED / "sites" / "de.toml"), ["de-2024"]
    with TemporaryDirectory() as folder:
        for name, (table, changes, more) in PLANT_STEPS.items():
            settings["market"].setdefault(table, {}).update(changes)
            data += more
            (site := Path(folder) / "site.toml").write_text(as_toml(settings))
            measure(name, site, data, ("2024-02-01", "2024-12-30"))


def main(*parts: str) -> None:
    if not SHARED.is_dir():
        sys.exit("needs the reference data in ../shared")
    headings = ["site", "realized", "expected", "idle", "hindsight", "imbalance MWh", "planned"]
    headings += ["moved", "coverage", "alarms, fallbacks", "s", "items (expected)"]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|", flush=True)
    for part in (battery, calls, plant):
        if not parts or part.__name__ in parts:
            part()


if __name__ == "__main__":
    main(*sys.argv[1:])

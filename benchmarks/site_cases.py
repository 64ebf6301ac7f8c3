"""The situations in ../shared/cases, each with the settings that it needs."""

import re
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import plant_trader
from adapters.files.site_file import read_settings, with_changes
from benchmarks.timing import SHARED
from trader.site import Site

FOLDER, MORE = SHARED / "cases" / "sites", SHARED / "cases" / "more-sites"
BY_SUPPLIER = {"market.access": False, "tariff.import_price.spot_factor": 1}


def cost(result: Any) -> str:  # noqa: ANN401
    return f"{result.summary['realized_cost_eur']:,.2f}"


def switches(result: Any) -> str:  # noqa: ANN401
    columns = [name.replace("_soc_kwh", "_kw") for name in result.intervals if "_soc_kwh" in name]
    counts = (np.count_nonzero(np.diff(result.intervals[c].abs() > 0.01)) for c in columns)
    return f"{' and '.join(map(str, counts))} switches, {cost(result)}"


def peak(result: Any) -> str:  # noqa: ANN401
    lines = result.summary["realized"]
    return (
        f"peak {result.intervals.grid_kw.max():.1f} kW, demand {lines['demand_eur']:,.2f}, "
        f"energy and wear {lines['tariff_eur'] + lines['wear_eur']:,.2f}"
    )


def engine_hours(result: Any) -> str:  # noqa: ANN401
    saved = result.summary["idle_cost_eur"] - result.summary["realized_cost_eur"]
    return f"{np.count_nonzero(result.intervals.engine_kw)} hours, saving {saved:.2f}"


def joint_output(result: Any) -> str:  # noqa: ANN401
    return (
        f"at most {(result.intervals.pv_kw + result.intervals.battery_kw).max():.2f} kW, "
        + cost(result)
    )


def during_outage(result: Any) -> str:  # noqa: ANN401
    window = result.intervals["2024-01-23 05:00Z":"2024-01-23 16:00Z"]
    return (
        f"{window.engine_kw.sum():g} kWh made, {abs(window.position_kw.clip(upper=0).sum()):g} sold"
    )


class Case(NamedTuple):
    right: str
    changes: dict[str, object]
    figure: Callable[[Any], str] = cost


CASES = {
    "annual-demand-charge": Case("no new charge", {}, peak),
    "chp-heat": Case(
        "44 hours, saving 35.59",
        {
            "heat": {},
            "engines.0.heat_per_kwh": 1.6,
            "boilers": [{"name": "boiler", "max_heat_kw": 200, "efficiency": 0.9}],
        },
        engine_hours,
    ),
    "currency-sek": Case("366.45", {"currency": "SEK"}),
    "cycle-limit": Case("-204.85", {"batteries.0.max_cycles_per_day": 1}),
    "demand-charge-short-horizon": Case("peak 80.2 kW, 107.9 a day", {}, peak),
    "export-above-import": Case("25.36", {}),
    "finland-band-clock": Case("20.71", {"local_timezone": "Europe/Helsinki"}),
    "flutter-one-battery": Case("12 switches, -3.81", {}, switches),
    "flutter-two-batteries": Case("about 12 each, -3.81", {}, switches),
    "hybrid-inverter": Case(
        "at most 5 kW, -6.26", {"pv.shares_inverter_with": ["battery"]}, joint_output
    ),
    "load-spike-in-history": Case("about -77.43", {}),
    "no-feed-in-pay-at-negative-spot": Case(
        "-10.92", {"tariff.export_price.at_negative_spot": False}
    ),
    "one-off-load-spoils-peak-shaving": Case("peak 23.2 kW, 938.57 in all", {}, peak),
    "peak-already-set": Case("no new charge, 546.50", {}, peak),
    "planned-maintenance": Case("0 kWh made or sold", {}, during_outage),
    "public-holidays": Case("288.00", {"holidays": "DE", "tariff.bands.0.on_holidays": False}),
    "spot-import-fixed-export": Case("-24.76", BY_SUPPLIER | {"tariff.export_eur_mwh": 80}),
    "standby-draw": Case(
        "7.56 awake", {"batteries.0.self_discharge_per_day": 0, "batteries.0.standby_kw": 0.05}
    ),
    "vat-on-spot": Case(
        "56.70",
        BY_SUPPLIER
        | {
            "tariff.import_eur_mwh": 150,
            "tariff.import_price.vat": 0.19,
            "tariff.export_price.spot_factor": 1,
        },
    ),
    "demand-ratchet": Case("1,200, at 120 kW", {"tariff.demand_charges.0.ratchet_share": 1}, peak),
    "hourly-peak-quarter-hour-prices": Case(
        "700",
        {
            "tariff.demand_eur_kw_month": 0,
            "tariff.demand_charges": [{"eur_kw": 10, "window_minutes": 60, "peaks": 3}],
        },
        peak,
    ),
    "premium-at-negative-prices": Case("about -13,380", {}),
    "charge-taper": Case("about -67.5, as by the quarter-hour", {}),
    "ev-ready-by-morning": Case("13.20 for each of two nights", {"ev.ready_by": "06:00"}),
    "forecast-learns-from-known-outage": Case("-496.00", {}),
    "grid-limit-by-time": Case(
        "289.94 a day",
        {"outages": [{"asset": "grid", "start": "17:00", "end": "20:00", "available_kw": 30}]},
    ),
    "small-load-not-worth-waking": Case(
        "46.80, and 0.10 for each kWh that is left",
        {"batteries.0.standby_kw": 0, "batteries.0.sleeps": False, "batteries.0.min_kw": 5},
    ),
    "pv-to-battery-before-load": Case("348", {"grid.storing_before_load": True}),
}


def main() -> None:
    if not FOLDER.is_dir():
        sys.exit("needs the cases in ../shared")
    pages = [FOLDER / "README.md", *sorted(MORE.glob("*/README.md"))]
    command = r"(?s)#+ (\S+)\n.*?--from (\S+) --to ([\d-]+)"
    for name, first_day, last_day in (c for p in pages for c in re.findall(command, p.read_text())):
        if name not in (sys.argv[1:] or CASES):
            continue
        case, folder = CASES[name], (MORE if (MORE / name).is_dir() else FOLDER) / name
        settings = with_changes(read_settings(folder / "site.toml"), case.changes, name)
        result = plant_trader.backtest(
            Site.model_validate(settings), folder / "data.csv", first_day, last_day
        )
        summary = result.summary
        print(
            f"{name}: {case.figure(result)} (right: {case.right}); "
            f"expected {summary['expected_cost_eur']:,.2f}, "
            f"hindsight {summary['hindsight_cost_eur']:,.2f}"
        )
        for note in summary["notes"]:
            print(f"    {note}")


if __name__ == "__main__":
    main()

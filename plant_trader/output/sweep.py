"""A sweep's runs as a report. Only runs of the same site and days are ranked together."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from plant_trader.output.formatting import euros, imbalance, whole
from plant_trader.output.study_report import Chart, StudyReport, Table
from plant_trader.output.verdicts import HEADINGS, verdict_cells
from trader.accounting.heat import unserved_heat
from trader.economics.estimate import WHOLE_YEAR_DAYS
from trader.site.currency import EURO

_SHOWN_ROWS, _SHOWN_BARS = 200, 30
_SIZES = ("capacity_kwh", "charge_kw", "discharge_kw", "peak_kw", "max_kw")
_ASSUMPTION = (
    "Each run is a backtest, whose days stand for every year. A demand charge counts once for each "
    "billing period. Wear stands in for ageing."
)
Row = dict[str, Any]


def sweep_report(
    path: Path, out: Path, rows: list[Row], varied: list[str], resumed: int, currency: str = EURO
) -> StudyReport:
    telling = [name for name in ("strategy", *varied) if len({row[name] for row in rows}) > 1]
    groups: dict[str, dict[str, Row]] = defaultdict(dict)
    for row in sorted(rows, key=lambda row: (-row["days"], -row[_measure([row])])):
        parts = (f"{n.rpartition('.')[2]} {row[n]}" if n in varied else row[n] for n in telling)
        group = groups[f"{row['site']}, {row['from']} to {row['to']}"]
        title = ", ".join(parts) or row["strategy"]
        group[title if title not in group else f"{title} ({len(group) + 1})"] = row
    longest: dict[str, dict[str, Row]] = {}
    for group in groups.values():
        longest.setdefault(next(iter(group.values()))["site"], group)
    varies_size = any(name.endswith(_SIZES) for name in telling)
    headline, *lead = (
        f"{site}: " * (len(longest) > 1) + _answer(group, varies_size, currency)
        for site, group in longest.items()
    )
    if (
        days := min(next(iter(group.values()))["days"] for group in longest.values())
    ) < WHOLE_YEAR_DAYS:
        lead.append(f"The yearly figures rest on only {days} days.")
    named = [(f"{title} ({name})", row) for name, g in groups.items() for title, row in g.items()]
    warnings = [
        f"{title} broke a limit, first {row['first_overload']}."
        for title, row in named
        if row["first_overload"]
    ]
    warnings += [
        w for title, row in named for w in unserved_heat(title, row.get("heat_unserved_kwh"))
    ]
    report = StudyReport(
        title=f"Sweep of {path.name}"
        + ", on SYNTHETIC data" * any(row["synthetic"] for row in rows),
        headline=headline,
        lead=lead,
        as_object={"headline": headline, "runs": rows},
        tables=[_table(name, group, currency) for name, group in groups.items()],
        remarks=[
            f"All {len(rows)} runs are in {out}"
            + (f"; {resumed} were done before." if resumed else ".")
        ],
        charts=[_chart(site, group, currency) for site, group in longest.items()],
        assumptions=[_ASSUMPTION],
    )
    return report.warned_of([], warnings)


def _measure(rows: list[Row]) -> str:
    return "npv_eur" if all(row["pays"] is not None for row in rows) else "saving_eur_per_year"


def _answer(ranked: dict[str, Row], varies_size: bool, currency: str) -> str:
    title, best = next(iter(ranked.items()))
    if best["pays"]:
        return f"{best['verdict']} That is the best run, with {title}."
    if best["pays"] is not None:
        return f"None of these pays. The nearest has {title}. {best['verdict']}"
    if varies_size:
        return (
            "No investment is counted, so these runs cannot say which size pays. Add [finance] to "
            "the site file."
        )
    saving = f"{whole(best['saving_eur_per_year'])} {currency}"
    return f"The run with {title} saves most against idle: {saving} a year."


def _table(name: str, ranked: dict[str, Row], currency: str) -> Table:
    shown = list(ranked.items())[:_SHOWN_ROWS]
    if _measure(list(ranked.values())) == "npv_eur":
        return Table(name, [currency, *HEADINGS], [[t, *verdict_cells(row)] for t, row in shown])
    money = ("saving_eur", "realized_cost_eur", "worst_tenth_eur_per_day")
    rows = [
        [
            title,
            whole(row["saving_eur_per_year"]),
            *(euros(row[key]) for key in money),
            imbalance(row),
        ]
        for title, row in shown
    ]
    headings = ["Saving a year", "Saving", "Cost", "Worst tenth of days", "Imbalance MWh (planned)"]
    return Table(name, [currency, *headings], rows)


def _chart(site: str, ranked: dict[str, Row], currency: str) -> Chart:
    key, titles = _measure(list(ranked.values())), list(ranked)[:_SHOWN_BARS]
    label = "Net present value" if key == "npv_eur" else "Saving a year against idle"
    bars = {label: (titles, [ranked[title][key] for title in titles])}
    return Chart(f"{site}: {label.lower()}", "", currency, bars, as_bars=True)

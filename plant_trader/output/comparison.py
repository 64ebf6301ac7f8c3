"""Several strategies' outcomes as one report."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np

from plant_trader.output.formatting import euros, imbalance
from plant_trader.output.study_report import Chart, StudyReport, Table
from strategies.catalogue import IDLE
from trader.accounting.bill import period_peaks
from trader.accounting.heat import unserved_heat
from trader.accounting.metrics import FEWEST_DAYS
from trader.accounting.totals import Outcome
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.site.assumptions import assumptions_for, part_periods

HINDSIGHT = "hindsight"
_MOST_NOTES = 6


def comparison_report(
    history: History,
    period: Period,
    outcomes: Mapping[str, Outcome],
    hindsight_eur: float | None,
    refused: Mapping[str, str],
    synthetic: bool,
    yardsticks: Mapping[str, tuple[Outcome, float | None]] | None = None,
) -> StudyReport:
    """`yardsticks` has the idle run and the hindsight cost of each row that has its own."""
    common, yardsticks = (outcomes[IDLE.name], hindsight_eur), yardsticks or {}
    site, first = history.site, next(iter(outcomes.values()))
    rows = {
        name: outcome.against(first, *yardsticks.get(name, common))
        for name, outcome in outcomes.items()
    }
    for name, outcome in outcomes.items():
        idle = yardsticks.get(name, common)[0].frame
        if idle and outcome.frame:  # kept only for a demand charge
            peaks = period_peaks(outcome.frame, idle, idle.is_settled)
            rows[name]["billed_peaks"] = [peak._asdict() for peak in peaks]
    best = min(rows, key=lambda name: rows[name]["realized_cost_eur"])
    remarks = [f"Note: {note}" for note in history.notes]
    remarks += [f"{name} is left out: {why}." for name, why in refused.items()]
    warnings = [
        f"{n} broke a limit, first {o.overload}." for n, o in outcomes.items() if o.overload
    ]
    warnings += [w for n, o in outcomes.items() for w in unserved_heat(n, o.heat_unserved_kwh)]
    if yardsticks:
        remarks.append(
            f"{', '.join(yardsticks)}: the plant, its prices or its markets differ, so saving and "
            "capture go by an idle run and a hindsight of its own."
        )
    if len(list(period.days())) < FEWEST_DAYS:
        remarks.append(f"It takes {FEWEST_DAYS} days to tell a difference from chance.")
    remarks += part_periods(site, period.first_day, period.last_day or period.first_day)
    remarks += [
        f"Note: {name}: {note} ({count}x)"
        for name, o in outcomes.items()
        for note, count in o.notes.most_common(_MOST_NOTES)
    ]
    days = [str(day) for day in period.days()]
    savings = {
        name: (
            days,
            list(
                accumulate(
                    np.subtract(yardsticks.get(name, common)[0].daily_eur, o.daily_eur).tolist()
                )
            ),
        )
        for name, o in outcomes.items()
        if name != IDLE.name
    }
    return StudyReport(
        title=f"{site.name}, {period.first_day} to {period.last_day}"
        + ", on SYNTHETIC data" * synthetic,
        headline=(
            f"{best} cost least, and saved {euros(rows[best]['saving_eur'])} {site.currency} "
            "against idle."
        ),
        as_object={
            "site": site.name,
            "currency": site.currency,
            "synthetic": synthetic,
            "strategies": rows,
            "hindsight_cost_eur": hindsight_eur,
            "refused": refused,
            "daily_cost_eur": {
                name: dict(zip(days, o.daily_eur, strict=True)) for name, o in outcomes.items()
            },
        },
        tables=[_table(rows, hindsight_eur, site.currency), *_peaks_table(rows)],
        remarks=remarks,
        charts=[Chart("Saving against idle, added up", "", site.currency, savings)],
        assumptions=[
            "Hindsight may end at any charge, so it bounds every row.",
            *assumptions_for(site),
        ],
    ).warned_of([site], warnings)


def _table(rows: dict[str, dict[str, Any]], hindsight_eur: float | None, currency: str) -> Table:
    has_no_charge = "billed_peaks" not in rows[IDLE.name]

    def cells(row: dict[str, Any]) -> list[str]:
        interval = row["above_first_95_eur"]
        return [
            *map(euros, (row["realized_cost_eur"], row["expected_cost_eur"])),
            "" if row["capture"] is None else f"{row['capture']:.0%}",
            euros(row["above_first_eur"]),
            "{:,.0f} to {:,.0f}".format(*interval) if interval else "",
            euros(row["worst_tenth_eur_per_day"]),
            imbalance(row),
            *[f"{row['peak_import_kw']:,.1f}"] * has_no_charge,
        ]

    body = [[name, *cells(row)] for name, row in rows.items()]
    headings = [
        f"Cost in {currency}",
        "Realized",
        "Expected",
        "Capture",
        "Above first",
        "95% interval",
        "Worst tenth of days",
        "Imbalance MWh (planned)",
        *["Peak kW"] * has_no_charge,
    ]
    if hindsight_eur is not None:
        body.append([HINDSIGHT, euros(hindsight_eur), *[""] * (len(headings) - 2)])
    return Table("Strategies", headings, body)


def _peaks_table(rows: dict[str, dict[str, Any]]) -> list[Table]:
    if not rows[IDLE.name].get("billed_peaks"):
        return []
    billed = [
        {(p["charge"], p["period"]): p["billed_kw"] for p in row.get("billed_peaks", ())}
        for row in rows.values()
    ]
    body = [
        [
            ", ".join(map(str, key)),
            *(f"{own[key]:,.1f}" if key in own else "" for own in billed),
        ]
        for key in billed[list(rows).index(IDLE.name)]
    ]
    return [Table("Billed peaks, kW", ["Period", *rows], body)]

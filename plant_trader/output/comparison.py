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
from trader.accounting.totals import Outcome
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.site.assumptions import assumptions_for, part_periods

HINDSIGHT = "hindsight"


def comparison_report(
    history: History,
    period: Period,
    outcomes: Mapping[str, Outcome],
    hindsight_eur: float | None,
    refused: Mapping[str, str],
    synthetic: bool,
) -> StudyReport:
    site, first = history.site, next(iter(outcomes.values()))
    rows = {
        name: outcome.against(first, outcomes[IDLE.name], hindsight_eur)
        for name, outcome in outcomes.items()
    }
    idle = outcomes[IDLE.name].frame
    for name, outcome in outcomes.items():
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
    remarks += part_periods(site, period.first_day, period.last_day or period.first_day)
    remarks += [
        f"Note: {name}: {note} ({count}x)"
        for name, o in outcomes.items()
        for note, count in o.notes.most_common(3)
    ]
    days, idle_eur = [str(day) for day in period.days()], np.array(outcomes[IDLE.name].daily_eur)
    savings = {
        name: (days, list(accumulate((idle_eur - o.daily_eur).tolist())))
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
    if not (peaks := rows[IDLE.name].get("billed_peaks")):
        return []
    body = [
        [
            f"{peak['charge']}, {peak['period']}",
            *(f"{row['billed_peaks'][n]['billed_kw']:,.1f}" for row in rows.values()),
        ]
        for n, peak in enumerate(peaks)
    ]
    return [Table("Billed peaks, kW", ["Period", *rows], body)]

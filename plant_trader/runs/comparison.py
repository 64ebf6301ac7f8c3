"""Runs several strategies on the same site and days."""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from adapters.processes.jobs import run_jobs
from plant_trader.inputs.strategy_lookup import find_strategy
from plant_trader.output.console import progress_bar
from plant_trader.output.formatting import euros
from plant_trader.output.study_report import Chart, StudyReport, Table
from plant_trader.runs.trials import run_trial
from strategies.baselines import hindsight_cost
from strategies.catalogue import BUILT_IN, IDLE
from trader.accounting.metrics import bootstrap_interval
from trader.accounting.totals import Outcome
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.site.assumptions import assumptions_for

_HINDSIGHT = "hindsight"


def compare(
    history: History, names: Sequence[str], period: Period, workers: int | None, synthetic: bool
) -> StudyReport:
    """Without names, every built-in strategy that can serve the site."""
    site, refused = history.site, {}
    for name in names:
        find_strategy(name, site)
    if not names:
        refused = {n: why for n, s in BUILT_IN.items() if s.refusal and (why := s.refusal(site))}
    names = list(dict.fromkeys([*(names or (n for n in BUILT_IN if n not in refused)), IDLE.name]))
    jobs: dict[str, partial[Any]] = {
        name: partial(run_trial, history, name, period) for name in names
    }
    jobs[_HINDSIGHT] = partial(hindsight_cost, history, period, None)
    with progress_bar() as progress:
        done = dict(
            progress.track(run_jobs(jobs.items(), workers), len(jobs), description="Comparing")
        )
    hindsight_eur, outcomes = done.pop(_HINDSIGHT), {name: done[name] for name in names}
    rows = {
        name: _row(outcome, outcomes[names[0]], outcomes[IDLE.name], hindsight_eur)
        for name, outcome in outcomes.items()
    }
    best = min(rows, key=lambda name: rows[name]["realized_cost_eur"])
    remarks = [f"Note: {note}" for note in history.notes]
    remarks += [f"{name} is left out: {why}." for name, why in refused.items()]
    remarks += [
        f"Warning: {name} broke a limit, first {o.overload}."
        for name, o in outcomes.items()
        if o.overload
    ]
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
            f"{best} cost least, and saved {euros(rows[best]['saving_eur'])} EUR against idle."
        ),
        as_object={
            "site": site.name,
            "synthetic": synthetic,
            "strategies": rows,
            "hindsight_cost_eur": hindsight_eur,
            "refused": refused,
        },
        tables=[_table(rows, hindsight_eur)],
        remarks=remarks,
        charts=[Chart("Saving against idle, added up", "", "EUR", savings)],
        assumptions=[
            "Hindsight may end at any charge, so it bounds every row.",
            *assumptions_for(site),
        ],
    )


def _row(
    outcome: Outcome, first: Outcome, idle: Outcome, hindsight_eur: float | None
) -> dict[str, Any]:
    more_eur = np.subtract(outcome.daily_eur, first.daily_eur)
    saving_eur = sum(idle.daily_eur) - sum(outcome.daily_eur)
    possible_eur = 0.0 if hindsight_eur is None else sum(idle.daily_eur) - hindsight_eur
    return outcome.totals() | {
        "saving_eur": saving_eur,
        "capture": saving_eur / possible_eur if possible_eur > 0.005 else None,
        "above_first_eur": float(more_eur.sum()),
        "above_first_95_eur": None if outcome is first else bootstrap_interval(more_eur.tolist()),
        "first_overload": outcome.overload,
    }


def _table(rows: dict[str, dict[str, Any]], hindsight_eur: float | None) -> Table:
    def cells(row: dict[str, Any]) -> list[str]:
        interval = row["above_first_95_eur"]
        return [
            *map(euros, (row["realized_cost_eur"], row["expected_cost_eur"])),
            "" if row["capture"] is None else f"{row['capture']:.0%}",
            euros(row["above_first_eur"]),
            "{:,.0f} to {:,.0f}".format(*interval) if interval else "",
            euros(row["worst_tenth_eur_per_day"]),
            f"{row['peak_import_kw']:,.1f}",
        ]

    body = [[name, *cells(row)] for name, row in rows.items()]
    body += [] if hindsight_eur is None else [[_HINDSIGHT, euros(hindsight_eur), *[""] * 6]]
    headings = [
        "Cost in EUR",
        "Realized",
        "Expected",
        "Capture",
        "Above first",
        "95% interval",
        "Worst tenth of days",
        "Peak kW",
    ]
    return Table("Strategies", headings, body)

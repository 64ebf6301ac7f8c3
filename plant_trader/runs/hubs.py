"""Compares two charging hubs apart, joined by a line, and sharing their vehicles."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from plant_trader.output.study_report import StudyReport, Table
from strategies.baselines import actual_outlook
from strategies.recourse import charging_hub as tracking
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.site.state import PlantState

_LONGEST_DAYS = 31


def compare_hubs(
    histories: Sequence[History], period: Period, line_kw: float, line_loss: float, synthetic: bool
) -> StudyReport:
    sites = [history.site for history in histories]
    for site in sites:
        if reason := tracking.refusal(site) or (None if site.ev else "it has no [ev]"):
            raise InputError(f"{site.name} cannot be planned as a hub: {reason}")
    if sites[0].calendar is not sites[1].calendar:
        raise InputError("the two hubs need the same timezone and interval_minutes")
    if len(list(period.days())) > _LONGEST_DAYS:
        raise InputError(f"the days are planned as one horizon; choose at most {_LONGEST_DAYS}")
    outlooks = [actual_outlook(history, period) for history in histories]
    hubs = [
        tracking.Hub(s, o, PlantState.initial(s), np.zeros(o.shape[1]))
        for s, o in zip(sites, outlooks, strict=True)
    ]
    hours, rows = sites[0].market.interval_hours, {}
    for coupling in get_args(tracking.Coupling):
        outcome = tracking.plan_hubs(hubs, coupling, line_kw, line_loss)
        imports_kw = np.maximum([plan.grid_kw for plan in outcome.plans], 0.0)
        rows[coupling] = {
            "objective": outcome.objective,
            "shortfall_kwh": float(np.sum(outcome.shortfall_kw) * hours),
            "import_kwh": float(imports_kw.sum() * hours),
            "peak_import_kw": float(imports_kw.max()),
        }
    headings = ["Coordination", "Objective", "Left short, kWh", "Imported, kWh", "Peak import, kW"]
    best = min(rows, key=lambda name: rows[name]["objective"])
    return StudyReport(
        title=f"{sites[0].name} and {sites[1].name}, {period.first_day} to {period.last_day}"
        + ", on SYNTHETIC data" * synthetic,
        headline=f"Planned with foresight, the lowest objective is that of: {best}.",
        as_object=rows,
        tables=[
            Table(
                "Hubs",
                headings,
                [
                    [name, *(f"{value:,.1f}" for value in row.values())]
                    for name, row in rows.items()
                ],
            )
        ],
    )

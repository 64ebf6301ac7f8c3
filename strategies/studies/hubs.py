"""Compares two charging hubs apart, joined by a line, and sharing their vehicles."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from strategies.hindsight.runs import actual_outlook
from strategies.rules.charging_hub import Coupling, Hub, plan_hubs, refusal
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.site.state import PlantState

_LONGEST_DAYS = 31


def compare_couplings(
    histories: Sequence[History], period: Period, line_kw: float, line_loss: float
) -> dict[str, dict[str, float]]:
    sites = [history.site for history in histories]
    for site in sites:
        if reason := refusal(site) or (None if site.ev else "it has no [ev]"):
            raise InputError(f"{site.name} cannot be planned as a hub: {reason}")
    if sites[0].calendar is not sites[1].calendar:
        raise InputError("the two hubs need the same timezone and interval_minutes")
    if len(list(period.days())) > _LONGEST_DAYS:
        raise InputError(f"the days are planned as one horizon; choose at most {_LONGEST_DAYS}")
    outlooks = [actual_outlook(history, period) for history in histories]
    hubs = [
        Hub(s, o, PlantState.initial(s), np.zeros(o.shape[1]))
        for s, o in zip(sites, outlooks, strict=True)
    ]
    hours, rows = sites[0].market.interval_hours, {}
    for coupling in get_args(Coupling):
        outcome = plan_hubs(hubs, coupling, line_kw, line_loss)
        imports_kw = np.maximum([plan.grid_kw for plan in outcome.plans], 0.0)
        rows[coupling] = {
            "objective": outcome.objective,
            "shortfall_kwh": float(np.sum(outcome.shortfall_kw) * hours),
            "import_kwh": float(imports_kw.sum() * hours),
            "peak_import_kw": float(imports_kw.max()),
        }
    return rows

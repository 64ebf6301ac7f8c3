"""Backtests several strategies on the same site and days, side by side."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from adapters.processes.jobs import run_jobs
from plant_trader.inputs.strategy_lookup import find_strategy
from plant_trader.output.comparison import HINDSIGHT, comparison_report
from plant_trader.output.console import progress_bar
from plant_trader.output.study_report import StudyReport
from plant_trader.runs.trials import empty_frame, run_trial
from strategies.catalogue import BUILT_IN, IDLE
from strategies.hindsight.runs import hindsight_cost
from trader.accounting.frame import Frame
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.strategy import Strategy


def compare(
    history: History,
    names: Sequence[str | Strategy],
    period: Period,
    workers: int | None,
    synthetic: bool,
) -> StudyReport:
    """Without names, every built-in strategy that can serve the site."""
    site, refused = history.site, {}
    if not names:
        refused = {n: why for n, s in BUILT_IN.items() if s.refusal and (why := s.refusal(site))}
        names = [name for name in BUILT_IN if name not in refused]
    chosen: dict[str, Strategy] = {}
    for given in (*names, IDLE):
        strategy = find_strategy(given, site)
        name = given if isinstance(given, str) else strategy.name
        if name == HINDSIGHT or chosen.setdefault(name, strategy) != strategy:
            raise InputError(f"two rows would be called {name!r}; give your strategy another name")

    def peaks_frame() -> Frame | None:
        return empty_frame(history, period) if history.site.demand_charges else None

    jobs: dict[str, partial[Any]] = {
        name: partial(run_trial, history, strategy, period, peaks_frame())
        for name, strategy in chosen.items()
    }
    jobs[HINDSIGHT] = partial(hindsight_cost, history, period, None)
    with progress_bar() as progress:
        done = dict(
            progress.track(run_jobs(jobs.items(), workers), len(jobs), description="Comparing")
        )
    outcomes = {name: done[name] for name in chosen}
    return comparison_report(history, period, outcomes, done[HINDSIGHT], refused, synthetic)

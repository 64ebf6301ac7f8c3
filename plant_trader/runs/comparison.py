"""Backtests several strategies, forecasts or settings on the same days, side by side."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from adapters.processes.jobs import run_jobs
from plant_trader.inputs.strategy_lookup import find_strategy
from plant_trader.output.comparison import HINDSIGHT, comparison_report
from plant_trader.output.console import progress_bar
from plant_trader.output.study_report import StudyReport
from plant_trader.runs.trials import empty_frame, run_trial
from strategies.catalogue import BUILT_IN, IDLE
from strategies.hindsight.runs import hindsight_cost
from trader.accounting.totals import Outcome
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.strategy import Strategy

# Tables that change how a site is traded, and neither what idle costs nor what is possible.
_OF_THE_METHOD = {
    "forecasts",
    "bidding",
    "recourse",
    "markov",
    "policy",
    "tracking",
    "history_days",
}


class Variant(NamedTuple):
    """A run with other data or settings."""

    history: History
    strategy: str | Strategy


def compare(
    history: History,
    names: Sequence[str | Strategy],
    period: Period,
    workers: int | None,
    synthetic: bool,
    variants: Mapping[str, Variant] | None = None,
) -> StudyReport:
    """Without names, every built-in strategy that can serve the site."""
    site, refused, variants = history.site, {}, variants or {}
    if not names:
        refused = {n: why for n, s in BUILT_IN.items() if s.refusal and (why := s.refusal(site))}
        names = [name for name in BUILT_IN if name not in refused]
    listed = [(g if isinstance(g, str) else g.name, Variant(history, g)) for g in names]
    chosen: dict[str, tuple[History, Strategy]] = {}
    for name, (own, given) in (*listed, *variants.items(), (IDLE.name, Variant(history, IDLE))):
        strategy = find_strategy(given, own.site)
        taken = chosen.setdefault(name, (own, strategy))
        if name == HINDSIGHT or taken[0] is not own or taken[1] != strategy:
            raise InputError(f"two rows would be called {name!r}; give yours another name")

    def trial(own: History, strategy: Strategy) -> partial[Outcome]:
        frame = empty_frame(own, period) if own.site.demand_charges else None
        return partial(run_trial, own, strategy, period, frame)

    jobs: dict[Hashable, partial[Any]] = {name: trial(*run) for name, run in chosen.items()}
    jobs[HINDSIGHT] = partial(hindsight_cost, history, period, None)
    apart = [name for name, (own, _) in variants.items() if not _is_same_plant(history, own)]
    for name in apart:
        jobs[name, IDLE.name] = trial(variants[name].history, IDLE)
        jobs[name, HINDSIGHT] = partial(hindsight_cost, variants[name].history, period, None)
    with progress_bar() as progress:
        done = dict(
            progress.track(run_jobs(jobs.items(), workers), len(jobs), description="Comparing")
        )
    outcomes = {name: done[name] for name in chosen}
    for name, (own, _) in variants.items():
        outcomes[name].notes.update(note for note in own.notes if note not in history.notes)
    yardsticks = {name: (done[name, IDLE.name], done[name, HINDSIGHT]) for name in apart}
    return comparison_report(
        history, period, outcomes, done[HINDSIGHT], refused, synthetic, yardsticks
    )


def _is_same_plant(one: History, other: History) -> bool:
    """Forecasts may reach beyond the other data, so only the values that are given count."""
    given = [
        {series: values[~np.isnan(values)].tobytes() for series, values in history.columns.items()}
        for history in (one, other)
    ]
    tables = (name for name, _ in one.site if name not in _OF_THE_METHOD)
    return given[0] == given[1] and all(
        getattr(one.site, n) == getattr(other.site, n) for n in tables
    )

"""Backtests that keep no ledger, for running many side by side."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from plant_trader.inputs.strategy_lookup import find_strategy
from plant_trader.runs.event_loop import run_to_end
from plant_trader.runs.replay import replay
from trader.accounting.frame import Frame
from trader.accounting.totals import Outcome
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.strategy import Strategy


class Trial(NamedTuple):
    outcome: Outcome
    frame: Frame


def run_trial(
    history: History, strategy_name: str | Strategy, period: Period, frame: Frame | None = None
) -> Outcome:
    outcome, strategy = (
        Outcome(history.site, frame=frame),
        find_strategy(strategy_name, history.site),
    )
    with quietly():
        outcome.closing_soc.update(run_to_end(replay(history, strategy, period, outcome)).soc)
    return outcome


def empty_frame(history: History, period: Period) -> Frame:
    return Frame(history.site, period.first_day, period.last_day or period.first_day, {})


def framed_trial(history: History, strategy: str | Strategy, period: Period) -> Trial:
    frame = empty_frame(history, period)
    return Trial(run_trial(history, strategy, period, frame), frame)


@contextmanager
def quietly() -> Iterator[None]:
    """For a run whose notes are read from its entries."""
    core = logging.getLogger("trader")
    level = core.level
    core.setLevel(logging.ERROR)
    try:
        yield
    finally:
        core.setLevel(level)

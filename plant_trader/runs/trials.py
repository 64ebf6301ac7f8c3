"""Backtests that keep only their totals, for running many side by side."""

import logging
import math

from plant_trader.inputs.strategy_lookup import find_strategy
from plant_trader.runs.event_loop import run_to_end
from plant_trader.runs.replay import replay
from strategies.catalogue import IDLE
from trader.accounting.totals import Outcome
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.strategy import Strategy


def run_trial(history: History, strategy_name: str | Strategy, period: Period) -> Outcome:
    outcome, strategy = Outcome(history.site), find_strategy(strategy_name, history.site)
    core = logging.getLogger("trader")
    level = core.level
    core.setLevel(logging.ERROR)  # its notes are in the outcome
    try:
        outcome.closing_soc.update(run_to_end(replay(history, strategy, period, outcome)).soc)
    finally:
        core.setLevel(level)
    return outcome


def idle_cost(history: History, period: Period) -> float:
    return math.fsum(run_trial(history, IDLE.name, period).daily_eur)

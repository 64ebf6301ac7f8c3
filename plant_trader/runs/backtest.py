"""Paper-trades a period of history into a ledger."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from datetime import datetime
from functools import partial

import sqlalchemy as sa

from adapters.ledger.writer import BatchLedger, RunLabel, trial_run
from adapters.processes.jobs import in_background
from plant_trader.output.console import progress_bar
from plant_trader.runs.event_loop import run_to_end
from plant_trader.runs.replay import PlantRoute, in_memory, replay
from plant_trader.runs.trials import idle_cost
from strategies.hindsight.runs import daily_hindsight_eur
from trader.accounting.entries import Event
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.site.state import PlantState
from trader.strategy import Strategy

_DAYS_WORTH_A_PROCESS = 14  # which takes seconds to start


def backtest(
    database: sa.Engine,
    history: History,
    strategy: Strategy,
    period: Period,
    *,
    route: PlantRoute = in_memory,
    synthetic: bool = False,
) -> int:
    """Returns the run's id in the ledger."""
    site = history.site
    start = site.calendar.start_of(period.first_day)
    progress = progress_bar()
    bar = progress.add_task("Trading", total=len(list(period.days())))

    def show(now: datetime) -> None:
        if not now.hour and not now.minute:
            progress.update(bar, completed=max(0, (now - start).days))

    async def trade(ledger: BatchLedger) -> PlantState:
        for note in history.notes:
            ledger.add(Event(start, "note", note))
        closing = await replay(history, strategy, period, ledger, route, show)
        await ledger.flush()
        return closing

    idle = partial(idle_cost, history, period)
    is_long = len(list(period.days())) > _DAYS_WORTH_A_PROCESS
    with (
        _sparing_the_collector(),
        progress,
        trial_run(
            database, RunLabel(site, "backtest", strategy.name, period.first_day, synthetic)
        ) as run,
        in_background(idle) if is_long else nullcontext(idle) as wait_for_idle_cost,
    ):
        closing = run_to_end(trade(BatchLedger(run)))
        progress.update(bar, description="Comparing with idle and hindsight")
        daily_eur = daily_hindsight_eur(history, period, closing.soc)
        run.conclude(wait_for_idle_cost(), math.fsum(daily_eur) if daily_eur else None, daily_eur)
    return run.id


@contextmanager
def _sparing_the_collector() -> Iterator[None]:
    """Or it would walk the libraries' objects again and again."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()

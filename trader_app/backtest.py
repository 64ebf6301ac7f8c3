"""Paper-trades a period of history into a ledger."""

import asyncio
import gc
from datetime import datetime
from functools import partial

import sqlalchemy as sa

from adapters.history import History
from adapters.ledger.writer import BatchLedger, RunLabel, trial_run
from trader.entries import Event
from trader.market_time import Period
from trader.physics import PlantState
from trader.strategy import Strategy
from trader_app.background import in_background
from trader_app.console import progress_bar
from trader_app.replay import PlantRoute, in_memory, replay
from trader_app.yardsticks import hindsight_cost, idle_cost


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

    gc.freeze()  # spares the collector from walking the libraries' objects again and again
    with (
        progress,
        trial_run(
            database, RunLabel(site, "backtest", strategy.name, period.first_day, synthetic)
        ) as run,
        in_background(partial(idle_cost, history, period)) as wait_for_idle_cost,
    ):
        closing = asyncio.run(trade(BatchLedger(run)))
        progress.update(bar, description="Comparing with idle and hindsight")
        hindsight_cost_eur = hindsight_cost(history, period, closing.soc)
        run.conclude(wait_for_idle_cost(), hindsight_cost_eur)
    return run.id

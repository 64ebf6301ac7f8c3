"""Paper-trades a period of history into a ledger."""

import gc
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import sqlalchemy as sa

from adapters.ledger.writer import BatchLedger, RunLabel, trial_run
from adapters.processes.jobs import BackgroundJob, local_cores
from adapters.processes.pool import WorkerPool
from plant_trader.output.console import progress_bar
from plant_trader.runs.event_loop import run_to_end
from plant_trader.runs.idle import IdleArithmetic, idle_cost
from plant_trader.runs.replay import PlantRoute, in_memory, replay
from plant_trader.runs.second_half import CaughtUpError, Seam, second_half, trade_half
from strategies.hindsight.runs import daily_hindsight_eur
from trader.accounting.entries import Entry, Event
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.strategy import Strategy

_DAYS_WORTH_A_PROCESS = 14  # which takes seconds to start


@dataclass(frozen=True)
class _Watched:
    """A ledger that shows each entry to its watchers, once it has taken it."""

    stored: BatchLedger
    watchers: list[Callable[[Entry], None]]

    def add(self, entry: Entry) -> None:
        self.stored.add(entry)
        for watch in self.watchers:
            watch(entry)

    def add_all(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self.add(entry)
            self.stored.write_if_due()

    async def commit(self) -> bool:
        return await self.stored.commit()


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
    site, day_count = history.site, len(list(period.days()))
    start, progress = site.calendar.start_of(period.first_day), progress_bar()
    bar, arithmetic = progress.add_task("Trading", total=day_count), IdleArithmetic(history, period)
    label = RunLabel(site, "backtest", strategy.name, period.first_day, synthetic)
    is_shared = local_cores() > 1 and day_count > _DAYS_WORTH_A_PROCESS

    def show(now: datetime) -> None:
        if not now.hour and not now.minute:
            progress.update(bar, completed=max(0, (now - start).days))

    with (
        _sparing_the_collector(),
        progress,
        trial_run(database, label) as run,
        WorkerPool(1) as pool,
    ):
        ledger = _Watched(BatchLedger(run), [arithmetic.take])
        if is_shared and route is in_memory and (half := second_half(history, strategy, period)):
            other = BackgroundJob.on(
                pool, partial(trade_half, history, strategy.name, period, half)
            )
            ledger.watchers.append(Seam(history, half, other.if_done).take)
        idle: Callable[[], float] = partial(idle_cost, history, period)
        if is_shared and not arithmetic.applies:
            idle = BackgroundJob.on(pool, idle)
        ledger.add_all(Event(start, "note", note) for note in history.notes)
        hindsight = partial(daily_hindsight_eur, history, period)
        try:
            closing = run_to_end(replay(history, strategy, period, ledger, route, show))
            bound: Callable[[], list[float] | None] = partial(
                hindsight, closing.soc, closing.owed_kwh
            )
        except CaughtUpError as seam:
            bound = BackgroundJob.on(pool, partial(hindsight, seam.closing.soc))
            ledger.watchers.pop()
            ledger.add_all(seam.remaining)
        ledger.stored.write()
        progress.update(bar, completed=day_count, description="Comparing with idle and hindsight")
        daily_eur, idle_eur = bound(), arithmetic.cost_eur()
        hindsight_eur = math.fsum(daily_eur) if daily_eur else None
        run.conclude(idle() if idle_eur is None else idle_eur, hindsight_eur, daily_eur)
    return run.id


@contextmanager
def _sparing_the_collector() -> Iterator[None]:
    """Or it would walk the libraries' objects again and again."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()

"""Paper-trades a pool into a ledger: a run for the pool, and one for each member."""

import asyncio
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import date, datetime
from operator import methodcaller
from typing import Any

import sqlalchemy as sa

from adapters.clocks import ReplayClock
from adapters.ledger.database import transaction
from adapters.ledger.writer import (
    BatchLedger,
    Run,
    RunLabel,
    conclude,
    insert_tables,
    trial_run,
)
from adapters.processes.hosts import Host, hosts
from adapters.processes.jobs import local_cores
from adapters.processes.solvers import InlineSolver
from adapters.simulation.market import SimulatedExchange
from plant_trader.inputs.pool_data import PoolData, Stint
from plant_trader.inputs.pool_file import Pool, listed_problems
from plant_trader.inputs.strategy_lookup import find_strategy
from plant_trader.output.console import progress_bar
from plant_trader.runs.backtest_shard import BacktestShard, Yardsticks
from plant_trader.runs.event_loop import run_to_end
from plant_trader.runs.lockstep import Lockstep
from trader.accounting.book import Book
from trader.accounting.entries import Event
from trader.alarms import Alarms
from trader.errors import InputError
from trader.inputs.market_time import Period
from trader.markets.timetable import first_order_time
from trader.pool.agent import PoolAgent
from trader.pool.meters import SummedPlant
from trader.pool.posts import Share, Timed, Up
from trader.pool.roll import Roll
from trader.ports import Ports
from trader.strategy import Strategy

Shards = Sequence[Host[BacktestShard]]
_MEMBER_DAYS_WORTH_A_PROCESS = 60  # which takes seconds to start


def backtest_pool(
    database: sa.Engine,
    pool: Pool,
    data: PoolData,
    strategy: str | Strategy,
    scheduler: str | None = None,
) -> int:
    """Returns the id of the pool's run."""
    sites = [one.settings for own in pool.members.values() for one in own]
    chosen = find_strategy(strategy, sites[0])
    if refusals := [
        f"{s.name}: {why}" for s in sites if chosen.refusal and (why := chosen.refusal(s))
    ]:
        raise InputError(listed_problems(refusals))
    days = len(list(data.period.days()))
    count = min(local_cores(), len(sites), len(sites) * days // _MEMBER_DAYS_WORTH_A_PROCESS)
    is_synthetic = data.source.is_synthetic
    label = RunLabel(
        data.history.site, "backtest", chosen.name, data.period.first_day, is_synthetic
    )
    with ExitStack() as stack:
        # A cluster's workers need not see the files, so those are always read on this machine.
        shards = stack.enter_context(hosts(BacktestShard, count))
        cluster = stack.enter_context(hosts(BacktestShard, 0, scheduler)) if scheduler else None
        progress = stack.enter_context(progress_bar())
        bar = progress.add_task("Reading the members' data", total=days)
        stints = run_to_end(_load(shards, pool, data))
        run = stack.enter_context(trial_run(database, label))
        with transaction(database) as connection:
            by_run = {
                replace(
                    label, site=first.history.site, first_day=first.days.first_day, pool_id=run.id
                ).insert(connection, reportable=False): own
                for own in stints
                for first in own[:1]
            }
        del stints
        start = pool.calendar.start_of(data.period.first_day)

        def show(now: datetime) -> None:
            passed = max(0.0, (now - start).total_seconds() / 86400)
            progress.update(bar, completed=passed, description="Trading")

        backtest = _Backtest(run, cluster or shards, pool, data)
        run_to_end(backtest.trade(by_run, chosen, show))
    return run.id


async def _load(shards: Shards, pool: Pool, data: PoolData) -> list[list[Stint]]:
    members, count = list(pool.members.values()), len(shards)
    parts = await asyncio.gather(
        *(one.ask(methodcaller("load", data, members[n::count])) for n, one in enumerate(shards))
    )
    loaded = [parts[n % count][n // count] for n in range(len(members))]
    if problems := [one for one in loaded if isinstance(one, str)]:
        raise InputError(listed_problems(problems))
    if not any(loaded):
        raise InputError(f"{pool.name} has no member on these days; check first_day and last_day")
    return loaded


class _Backtest:
    def __init__(self, run: Run, shards: Shards, pool: Pool, data: PoolData) -> None:
        self._run, self._shards, self._pool, self._data = run, shards, pool, data
        self._shard_of: dict[str, int] = {}

    async def trade(
        self,
        stints: dict[int, list[Stint]],
        strategy: Strategy,
        on_advance: Callable[[datetime], None],
    ) -> None:
        """It takes the stints out of `stints`, so that their histories are in memory only once."""
        history, period, ledger = self._data.history, self._data.period, BatchLedger(self._run)
        site, run_ids = history.site, list(stints)
        clock = ReplayClock(first_order_time(site, period.first_day), on_advance)
        for number, shard in enumerate(self._shards):
            own = {run_id: stints.pop(run_id) for run_id in run_ids[number :: len(self._shards)]}
            self._shard_of |= {one[0].history.site.name: number for one in own.values()}
            await shard.ask(methodcaller("start", own, strategy, clock.now()))
            del own
        timeline, solver = (
            history.timeline(site.calendar.start_of(period.first_day)),
            InlineSolver(),
        )
        roll, alarms = Roll(site, clock.now, streams=False), Alarms(clock.now)
        roll.enrol(self._pool.periods, {})
        members = Lockstep(clock, roll, self._step)
        exchange, plant = (
            SimulatedExchange(timeline, clock, site),
            SummedPlant(site, clock, roll, members),
        )
        ports = Ports(clock, timeline, exchange, plant, ledger, alarms, solver, solver)
        agent = PoolAgent(site, strategy, ports, Book(site, timeline, ledger))
        for note in history.notes:
            agent.book.enter(Event(clock.now(), "note", note))
        await agent.run(period)
        ledger.write()
        await self._ask_all(lambda _: methodcaller("stop"))
        await asyncio.gather(*map(self._store_rows, self._shards))
        parts = await self._ask_all(lambda _: methodcaller("yardsticks"))
        self._conclude({run_id: own for part in parts for run_id, own in part.items()})

    async def _ask_all(self, job: Callable[[int], methodcaller]) -> list[Any]:
        return await asyncio.gather(*(one.ask(job(n)) for n, one in enumerate(self._shards)))

    async def _step(self, posts: Sequence[Timed], until: datetime) -> list[Up]:
        def job(shard: int) -> methodcaller:
            own = [
                (time, post)
                for time, post in posts
                if not isinstance(post, Share) or self._shard_of.get(post.member) == shard
            ]
            return methodcaller("step", own, until)

        answers = await self._ask_all(job)
        due = [one for one, (_, is_due) in zip(self._shards, answers, strict=True) if is_due]
        await asyncio.gather(*map(self._store_rows, due))
        return [post for posted, _ in answers for post in posted]

    async def _store_rows(self, shard: Host[BacktestShard]) -> None:
        while rows := await shard.ask(methodcaller("take_rows")):
            with transaction(self._run.engine) as connection:
                insert_tables(connection, rows)

    def _conclude(self, members: Mapping[int, Yardsticks]) -> None:
        """Members that take prices separate exactly, so the pool's yardsticks are their sums."""
        days, own = list(self._data.period.days()), members.values()

        def summed(parts: Sequence[Mapping[date, float]]) -> dict[date, float]:
            return {day: math.fsum(part.get(day, 0.0) for part in parts) for day in days}

        bounds = [one.hindsight_eur for one in own if one.hindsight_eur is not None]
        whole = Yardsticks(
            summed([one.idle_eur for one in own]),
            summed(bounds) if len(bounds) == len(own) else None,
        )
        with transaction(self._run.engine) as connection:
            for run_id, (idle_eur, bound_eur) in {**members, self._run.id: whole}.items():
                span = list(
                    Period(min(idle_eur, default=days[0]), max(idle_eur, default=days[0])).days()
                )
                conclude(
                    connection,
                    run_id,
                    math.fsum(idle_eur.values()),
                    math.fsum(bound_eur.values()) if bound_eur else None,
                    [bound_eur.get(day, 0.0) for day in span] if bound_eur else None,
                    [idle_eur[day] for day in days] if run_id == self._run.id else None,
                )

"""Some members of a pool's backtest, in whichever process holds them."""

import gc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import NamedTuple

from adapters.clocks import ReplayClock
from adapters.ledger.rows import rows_of
from adapters.ledger.writer import Tables, by_table
from adapters.processes.solvers import InlineSolver
from adapters.simulation.machines import Machines
from adapters.simulation.plant import InMemoryPlant, LaggedMetering, give_calls
from plant_trader.inputs.pool_data import PoolData, Stint
from plant_trader.inputs.pool_file import Member
from plant_trader.runs.idle import IdleArithmetic
from plant_trader.runs.lockstep import SteppedMembers
from plant_trader.runs.replay import replay
from plant_trader.runs.trials import quietly
from strategies.catalogue import IDLE
from strategies.hindsight.runs import daily_hindsight_eur
from trader.accounting.book import Book
from trader.accounting.entries import Entry, Event, SettingsChange
from trader.accounting.totals import Outcome
from trader.alarms import Alarms
from trader.errors import InputError
from trader.pool.member import MemberAgent, PoolExchange
from trader.pool.posts import Timed, Up
from trader.ports import Ports
from trader.strategy import Strategy

_BATCH_ENTRIES, _BATCH_ROWS = 20_000, 50_000


class Yardsticks(NamedTuple):
    """What a member would have cost alone, by day."""

    idle_eur: dict[date, float]
    hindsight_eur: dict[date, float] | None


class _MemberRun:
    """A member's ledger, which hands its rows to the process that has the database."""

    def __init__(self, run_id: int, stints: Sequence[Stint]) -> None:
        self.run_id, self.stints = run_id, stints
        self.pending: list[Entry] = []
        self.so_far: list[Entry] = []  # for the agent that takes over when its settings change
        self.idle = [IdleArithmetic(stint.history, stint.days) for stint in stints]
        self.book: Book | None = None

    def add(self, entry: Entry) -> None:
        self.pending.append(entry)
        if self.stints[1:]:
            self.so_far.append(entry)
        for idle in self.idle:
            idle.take(entry)

    async def commit(self) -> bool:
        return True


class BacktestShard:
    def __init__(self) -> None:
        self._runs: dict[str, _MemberRun] = {}
        self._solver = InlineSolver()  # whose memo lets the members share the price forecasts
        self._members = SteppedMembers({}, self._run)

    async def load(
        self, data: PoolData, members: Sequence[Sequence[Member]]
    ) -> list[list[Stint] | str]:
        """Each member's stints, or what is wrong with its data."""
        loaded: list[list[Stint] | str] = []
        for own in members:
            try:
                loaded.append(data.stints(own))
            except InputError as error:
                loaded.append(str(error))
        return loaded

    async def start(
        self, stints: Mapping[int, Sequence[Stint]], strategy: Strategy, now: datetime
    ) -> None:
        """`stints` are by the number of each member's run."""
        self._strategy, self._start = strategy, now
        self._runs = {own[0].history.site.name: _MemberRun(n, own) for n, own in stints.items()}
        by_name = {name: run.stints for name, run in self._runs.items()}
        self._members = SteppedMembers(by_name, self._run)

    async def step(self, posts: Sequence[Timed], until: datetime) -> tuple[list[Up], bool]:
        """Returns the members' posts, and whether their rows should be taken now."""
        with quietly():  # the members' runs hold their alarms, and the pool's summary lists them
            posted = await self._members.step(posts, until)
        if until == self._start and not posts:
            gc.freeze()  # or the collector would walk all members again and again
        return posted, sum(len(run.pending) for run in self._runs.values()) >= _BATCH_ENTRIES

    async def take_rows(self) -> Tables:
        """A batch at a time, since all members' bids together would take much memory as rows."""
        rows, count = {}, 0
        for run in (run for run in self._runs.values() if run.pending):
            calendar, entries, run.pending = run.stints[0].history.site.calendar, run.pending, []
            rows[run.run_id] = [pair for entry in entries for pair in rows_of(entry, calendar)]
            if (count := count + len(rows[run.run_id])) >= _BATCH_ROWS:
                break
        return by_table(rows)

    async def stop(self) -> None:
        await self._members.stop()
        gc.unfreeze()

    async def yardsticks(self) -> dict[int, Yardsticks]:
        yardsticks = {}
        while self._runs:
            run = self._runs.popitem()[1]
            yardsticks[run.run_id] = await _yardsticks(run)
        return yardsticks

    async def _run(self, stint: Stint, hand_over: Callable[[MemberAgent], None]) -> None:
        history, site = stint.history, stint.history.site
        run, start = self._runs[site.name], site.calendar.start_of(stint.days.first_day)
        timeline = history.timeline(site.calendar.start_of(run.stints[0].days.first_day))
        book = run.book = Book(site, timeline, run)
        for entry in (SettingsChange(self._start, run.stints[0].history.site), *run.so_far):
            book.recall(entry)
        clock = ReplayClock(book.settled_until or self._start)
        book.date_settings(clock.now())
        for note in history.notes:
            book.enter(Event(clock.now(), "note", note))
        plant = InMemoryPlant(Machines(site, history.conditions, book.state, start), clock)
        ports = Ports(
            clock=clock,
            timeline=timeline,
            exchange=PoolExchange(site, book, self._members.post, stint.coming),
            plant=LaggedMetering(plant, site) if site.metering == "lagged" else plant,
            ledger=run,
            alarms=Alarms(clock.now),
            bid_solver=self._solver,
            plan_solver=self._solver,
        )
        agent = MemberAgent(site, self._strategy, ports, book, in_step=True)
        give_calls(plant, history, agent)
        hand_over(agent)
        await agent.run(stint.membership)


async def _yardsticks(run: _MemberRun) -> Yardsticks:
    idle_eur: dict[date, float] = {}
    for stint, idle in zip(run.stints, run.idle, strict=True):
        if (daily_eur := idle.daily_eur()) is None:
            site = stint.history.site.model_copy(update={"member_of": None})
            with quietly():
                await replay(
                    replace(stint.history, site=site), IDLE, stint.days, kept := Outcome(site)
                )
            daily_eur = kept.daily_eur
        idle_eur |= dict(zip(stint.days.days(), daily_eur, strict=True))
    # The bound knows only one set of settings.
    (first, *later), soc = run.stints, run.book.state.soc if run.book else None
    bound_eur = None if later else daily_hindsight_eur(first.history, first.days, soc)
    return Yardsticks(idle_eur, dict(zip(idle_eur, bound_eur, strict=True)) if bound_eur else None)

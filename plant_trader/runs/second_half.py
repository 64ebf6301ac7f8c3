"""Trades the second half of a long backtest on another core, with no change to any result.

That half begins from a guess of the plant's state, which is forgotten within days. Once both runs
have made the same entries for two days, the other's remaining entries are what this one would make.
If they never do, this run simply goes on to the end.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from plant_trader.runs.event_loop import run_to_end
from plant_trader.runs.replay import replay
from plant_trader.runs.trials import quietly
from strategies.catalogue import BUILT_IN
from trader.accounting.book import Book
from trader.accounting.costs import DayResult, Expectation, add_costs
from trader.accounting.entries import Entry, Event
from trader.accounting.expectation import state_expectation
from trader.inputs.history import History
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import AMBIENT, Timeline
from trader.markets.bids import Bid, BidStatus
from trader.site.readings import POWER_DECIMALS
from trader.site.state import PlantState
from trader.strategy import Strategy

log = logging.getLogger(__name__)

_FEWEST_DAYS = 120  # below which a second process gains little
_AGREEING_DAYS = 2


@dataclass
class Days:
    """A ledger that keeps its entries by day, each up to that day's result."""

    closed: dict[date, list[Entry]] = field(default_factory=dict)
    alarms: dict[date, set[str]] = field(default_factory=dict)  # those active as each day ended
    running: list[Entry] = field(default_factory=list)
    _active: set[str] = field(default_factory=set)

    def add(self, entry: Entry) -> None:
        self.running.append(entry)
        if isinstance(entry, Event) and entry.kind in ("alarm", "cleared"):
            self._active ^= {entry.key}
        elif isinstance(entry, DayResult) and not entry.revision:
            self.closed[entry.day], self.running = self.running, []
            self.alarms[entry.day] = set(self._active)

    async def commit(self) -> bool:
        return True

    def facts(self, day: date) -> object:
        """Without what was expected, which learns from more days and changes no decision."""
        entries = [
            e for e in self.closed.get(day, ()) if not isinstance(e, Expectation | DayResult)
        ]
        return entries, self.alarms.get(day)


def second_half(history: History, strategy: Strategy, period: Period) -> Period | None:
    """None where a run remembers more than its last days and its meters show, or is too short."""
    site, days = history.site, list(period.days())
    minutes = [m for e in site.engines for m in (e.min_up_minutes, e.min_down_minutes)]
    remembers = site.counts_periods or site.waiting_flows or max(minutes, default=0) > 24 * 60
    metered = [
        history.between(s, site.calendar.start_of(days[0]), site.calendar.end_of(days[-1]))
        for s in site.ambient.values()
    ]
    is_metered_as_recorded = not (site.outages or np.isnan(metered).any())
    is_built_in = BUILT_IN.get(strategy.name) is strategy  # another may keep a state of its own
    if remembers or history.arrivals is not None or not (is_metered_as_recorded and is_built_in):
        return None
    return Period(days[len(days) // 2], days[-1]) if len(days) >= _FEWEST_DAYS else None


def trade_half(history: History, name: str, whole: Period, half: Period) -> tuple[Days, PlantState]:
    first = history.site.calendar.count(
        history.start, history.site.calendar.start_of(whole.first_day)
    )
    columns = dict(history.columns)
    for series in columns.keys() & AMBIENT:  # as the first half's meters will have shown them
        shown = [round(kw, POWER_DECIMALS) for kw in columns[series][first:].tolist()]
        columns[series] = np.append(columns[series][:first], shown)
    days = Days()
    with quietly():
        closing = run_to_end(replay(replace(history, columns=columns), BUILT_IN[name], half, days))
    return days, closing


class CaughtUpError(Exception):
    """Ends the first half's replay."""

    def __init__(self, remaining: Iterator[Entry], closing: PlantState) -> None:
        self.remaining, self.closing = remaining, closing


class Seam:
    """Watches this run's entries, for the day from which the other half can stand in."""

    def __init__(
        self, history: History, half: Period, other: Callable[[], tuple[Days, PlantState] | None]
    ) -> None:
        """`other` gives what `trade_half` has returned, if it has yet."""
        self._site, self._half, self._other, self._own = history.site, half, other, Days()
        self._book = Book(history.site, Timeline(history.site.calendar), Days())

    def take(self, entry: Entry) -> None:
        self._own.add(entry)
        self._learn(entry)
        if not isinstance(entry, DayResult) or entry.revision:
            return
        self._own.closed.pop(entry.day - _AGREEING_DAYS * DAY, None)
        if entry.day in self._half and (other := self._other()):
            days, closing = other
            if all(self._own.facts(day) == days.facts(day) for day in self._own.closed):
                raise CaughtUpError(self._remaining(days, entry.day), closing)

    def _learn(self, entry: Entry) -> None:
        """The book needs only enough to tell the errors of past days."""
        if isinstance(entry, Bid):
            self._book.recall(replace(entry, curves=entry.curves[:1]))
        elif isinstance(entry, BidStatus | Expectation | DayResult):
            self._book.recall(entry)

    def _remaining(self, days: Days, after: date) -> Iterator[Entry]:
        for entries in [*(own for day, own in days.closed.items() if day > after), days.running]:
            yield from map(self._restated, entries)

    def _restated(self, entry: Entry) -> Entry:
        """With the expected cost corrected by all of this run's past errors."""
        if isinstance(entry, Expectation):
            past = self._book.past_errors(entry.day)
            stated = state_expectation(self._site, entry.day, entry.source, past)
            entry = replace(stated, forecasts=entry.forecasts)
        elif isinstance(entry, DayResult) and (
            expected := self._book.record(entry.day).expectation
        ):
            entry = replace(entry, expected=add_costs(expected.intervals))
        elif isinstance(entry, Event) and entry.kind == "alarm":
            log.warning("%s", entry.message)
        self._learn(entry)
        return entry

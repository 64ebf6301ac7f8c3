"""The agent's memory: a running summary of its own ledger entries."""

from collections import defaultdict
from datetime import date, datetime

import numpy as np

from trader.arrays import Floats
from trader.assets import LOAD, PV
from trader.bids import Bid, Trade
from trader.calibration import REMEMBERED_DAYS, PastError
from trader.costs import DayResult, Expectation, Settlement
from trader.market_time import DAY
from trader.physics import PlantState
from trader.ports import Entry, Ledger
from trader.readings import Reading
from trader.site import Site
from trader.timeline import Series, Timeline


class Book:
    """Changes only by entries, so reading the ledger back rebuilds it."""

    def __init__(self, site: Site, timeline: Timeline, ledger: Ledger) -> None:
        self._site, self._timeline, self._ledger = site, timeline, ledger
        self.state = PlantState.initial(site)
        self.last_reading: Reading | None = None
        self.bids: dict[date, Bid] = {}
        self.expectations: dict[date, Expectation] = {}
        self.positions_kw: dict[date, Floats] = {}
        self.settlements: dict[date, dict[datetime, Settlement]] = defaultdict(dict)
        self.past_errors: dict[date, PastError] = {}

    def enter(self, entry: Entry) -> None:
        self._ledger.add(entry)
        self.recall(entry)

    def recall(self, entry: Entry) -> None:
        match entry:
            case Reading():
                self._recall_reading(entry)
            case Settlement():
                self.settlements[entry.day][entry.start] = entry
            case Bid():
                self.bids[entry.day] = entry
            case Expectation():
                self.expectations[entry.day] = entry
            case Trade():
                self._recall_trade(entry)
            case DayResult():
                self._recall_day(entry)

    def position_from(self, start: datetime) -> Floats:
        """The position to the end of the day, and through tomorrow once that has cleared."""
        calendar = self._site.calendar
        day = calendar.day_of(start)
        today_kw = self.positions_kw.get(day)
        if today_kw is None:
            today_kw = np.zeros(calendar.intervals_in(day))
        rest_kw = today_kw[calendar.count(calendar.start_of(day), start) :]
        return np.concatenate([rest_kw, self.positions_kw.get(day + DAY, ())])

    def _recall_reading(self, reading: Reading) -> None:
        self.state = self.state.after(reading, self._site.market.interval_minutes)
        self.last_reading = reading
        end = reading.start + self._site.calendar.step
        load, pv = reading.assets.get(LOAD), reading.assets.get(PV)
        if load:
            self._timeline.add(Series.LOAD, reading.start, np.array([load.power_kw]), end)
        if pv and pv.available_kw is not None:
            self._timeline.add(Series.PV, reading.start, np.array([pv.available_kw]), end)

    def _recall_trade(self, trade: Trade) -> None:
        calendar = self._site.calendar
        day = calendar.day_of(trade.start)
        position_kw = self.positions_kw.setdefault(day, np.zeros(calendar.intervals_in(day)))
        first = calendar.count(calendar.start_of(day), trade.start)
        count = trade.minutes // self._site.market.interval_minutes
        position_kw[first : first + count] += trade.volume_kw

    def _recall_day(self, result: DayResult) -> None:
        expectation = self.expectations.get(result.day)
        if expectation and result.intervals == len(expectation.intervals):
            self.past_errors[result.day] = PastError(
                result.realized.total_eur - expectation.model_cost_eur,
                expectation.model_deviation_eur,
            )
        for by_day in (self.bids, self.expectations, self.positions_kw, self.settlements):
            by_day.pop(result.day, None)
        oldest = result.day - REMEMBERED_DAYS * DAY
        self.past_errors = {day: error for day, error in self.past_errors.items() if day > oldest}
        history_start = self._site.calendar.start_of(result.day - self._site.history_days * DAY)
        self._timeline.forget_before(history_start)

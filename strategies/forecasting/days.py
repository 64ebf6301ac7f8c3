"""Lays a series out as a table of days, so that like times of day line up."""

from calendar import SUNDAY
from dataclasses import dataclass
from datetime import date

import numpy as np

from trader.arrays import Floats, Ints
from trader.inputs.market_time import DAY, Calendar
from trader.inputs.public_holidays import is_holiday
from trader.inputs.timeline import AMBIENT, DAYS_AHEAD, Knowledge, Series
from trader.memo import remember


@dataclass(frozen=True, eq=False)
class DayLayout:
    """Rows are days from `first_day`, and columns are slots of a 24-hour day."""

    cells: Ints  # [day, slot] -> index in the series
    slots: list[Ints]  # for each day, the slot of each of its intervals
    starts: Ints  # for each day, the index of its first interval
    weekdays: Ints  # a public holiday counts as a Sunday
    today: int

    def table(self, values: Floats) -> Floats:
        return values[self.cells]

    def unfold(self, rows: Floats, day: int) -> Floats:
        """From slots to the day's real intervals, of which there may be more or fewer."""
        return rows[..., self.slots[day]]


def layout_for(knowledge: Knowledge, series: Series) -> DayLayout:
    # Prices and load follow the wall clock. PV follows the sun, which ignores clock changes.
    # A region's own holidays move its load, but hardly the country's prices.
    place = knowledge.holidays if series in AMBIENT else knowledge.holidays.partition("-")[0]
    solar = series is Series.PV
    return _layout(knowledge.calendar, knowledge.first_day, knowledge.today, solar, place)


@remember
def _layout(calendar: Calendar, first_day: date, today: date, solar: bool, place: str) -> DayLayout:
    today_row = (today - first_day).days
    days = [first_day + row * DAY for row in range(today_row + DAYS_AHEAD)]
    slots = [calendar.clock_slots(day) for day in days]
    edges = np.cumsum([0, *map(len, slots)])
    per_day = DAY // calendar.step
    if solar:
        offsets = np.arange(len(days) * per_day).reshape(-1, per_day) - today_row * per_day
        cells = np.clip(edges[today_row] + offsets, 0, edges[-1] - 1)
        slots = np.split((np.arange(edges[-1]) - edges[today_row]) % per_day, edges[1:-1])
    else:
        every_slot = np.arange(per_day)
        cells = np.array(
            [
                s if len(s) == per_day else np.searchsorted(np.maximum.accumulate(s), every_slot)
                for s in slots
            ]
        )
        cells = np.minimum(cells + edges[:-1, None], edges[1:, None] - 1)
    weekdays = np.array([SUNDAY if is_holiday(place, day) else day.weekday() for day in days])
    return DayLayout(cells, slots, edges[:-1], weekdays, today_row)

"""The agent's memory: a running summary of its own ledger entries."""

from collections.abc import Callable, Iterator
from datetime import date, datetime
from itertools import accumulate

import numpy as np

from trader.accounting.costs import DayResult, Expectation, Settlement
from trader.accounting.counters import Count, Counters
from trader.accounting.cycles import Cycles
from trader.accounting.day_record import DayRecord, DaySummary, PackedDay
from trader.accounting.entries import (
    Entry,
    Event,
    MeterState,
    OutageList,
    Override,
    SettingsChange,
    Switch,
    site_at,
)
from trader.accounting.expectation import REMEMBERED_DAYS, PastError
from trader.accounting.exposure import Unfilled, unfilled
from trader.accounting.peaks import Peaks
from trader.arrays import Floats
from trader.inputs.market_time import DAY
from trader.inputs.timeline import AMBIENT, Arrival, Series, Timeline
from trader.markets.bids import CLOSING, Bid, BidStatus, Trade
from trader.markets.timetable import counts_from
from trader.markets.venues import DAY_AHEAD, USUAL_RULES
from trader.ports import Ledger
from trader.site import Site
from trader.site.demand import Peak
from trader.site.names import LOAD
from trader.site.outages import Outage
from trader.site.readings import Reading, Setpoint
from trader.site.state import PlantState


def remembered_days(site: Site) -> int:
    """How far back the agent's memory goes, and with it the corrections that it can make."""
    return max(site.history_days, REMEMBERED_DAYS) + 1


def first_remembered_day(site: Site, today: date) -> date:
    """Whole billing periods are kept, since a charge may depend on all of its period."""
    day = (today - remembered_days(site) * DAY).replace(day=1)
    # On the site's own clock, a period may begin on the market's day before.
    return site.first_counted_day(day) - DAY if site.counts_periods else day


class Book:
    """Changes only by entries, so reading the ledger back rebuilds it."""

    def __init__(self, site: Site, timeline: Timeline, ledger: Ledger) -> None:
        self._site, self._timeline, self._ledger = site, timeline, ledger
        self.records: dict[date, DayRecord] = {}  # the days that are not packed
        self._packed: dict[date, PackedDay] = {}
        self.state = PlantState.initial(site)
        self.last_reading: Reading | None = None
        self.last_heat_kw: float | None = None  # the demand, as it was last metered
        self.last_setpoint_at: datetime | None = None
        self.settled_until: datetime | None = None
        self.metering_from: datetime | None = None  # the interval that the meters have open
        self.paused = False
        self.last_switch = ""  # in words: who last paused or resumed it
        self.listeners: list[Callable[[Entry], None]] = []  # to new entries
        self.vouched: set[str] = set()  # what was doubted, and the operator has confirmed
        self.counters = Counters()
        self.peaks = Peaks(timeline, self.settlement)
        self.setpoints: dict[str, Setpoint] = {}  # each asset's last that was recorded
        self.switches: dict[str, Switch] = {}  # each engine's last
        self.awaited: dict[str, Bid] = {}  # the open orders, oldest first
        self.outages: tuple[Outage, ...] = ()  # beside those in the site file
        self._days_of_orders: dict[str, date] = {}
        self._counts_from: dict[str, datetime] = {}  # by open order
        self._knows_reserves = False  # whether any were ever offered or sold
        self._overrides: dict[str, Override] = {}
        self._cycles = Cycles(site)
        self._settings: list[SettingsChange] = []

    def enter(self, entry: Entry) -> None:
        self._ledger.add(entry)
        self.recall(entry)
        for listener in self.listeners:
            listener(entry)

    def recall(self, entry: Entry) -> None:  # noqa: C901
        match entry:
            case Setpoint():
                self.last_setpoint_at = entry.issued_at
                self.setpoints[entry.asset] = entry
            case Reading():
                self._recall_reading(entry)
            case Settlement():
                self.record(entry.day).settlements[entry.start] = entry
                self.peaks.forget_from(entry.start)
                end = entry.start + self._site.calendar.step
                self.settled_until = max(end, self.settled_until or end)
            case Trade():
                self._knows_reserves |= USUAL_RULES[entry.market].is_reserve
                self.locate(entry.start)[0].add_trade(
                    entry, self.covered(entry.start, entry.minutes)
                )
            case Bid():
                self._knows_reserves |= USUAL_RULES[entry.market].is_reserve
                self.record(entry.day).add_order(entry)
                self._days_of_orders[entry.id], self.awaited[entry.id] = entry.day, entry
                self._counts_from[entry.id] = counts_from(self._site, entry)
            case BidStatus() if record := self.record_of_bid(entry.bid_id):
                self._recall_status(record, entry)
            case Expectation():
                self.record(entry.day).expectation = entry
            case DayResult():
                self.record(entry.day).result = entry
                self._forget_before(first_remembered_day(self._site, entry.day))
                self._pack_before(entry.day)
                self._timeline.forget_members_before(self._site.calendar.end_of(entry.day))
            case Arrival():
                self._timeline.take(entry)
                if entry.series in (*AMBIENT, Series.GRID):
                    self.peaks.forget_from(entry.start)
            case Override():
                self._overrides[entry.asset] = entry
            case OutageList():
                self.outages = entry.outages
            case Event(kind="paused" | "resumed"):
                self.paused, self.last_switch = entry.kind == "paused", entry.message
            case Event(kind="vouched"):
                self.vouched.add(entry.key)
            case MeterState():
                self.metering_from = entry.time
            case Count():
                self.counters.add(entry)
            case Switch():
                self.switches[entry.asset] = entry
            case SettingsChange():
                self._settings.append(entry)

    def take_older(self, older: "Book") -> None:
        """The days before its own, from a book that was recalled later and by itself."""
        calendar, days = self._site.calendar, older.days
        older._pack_before(date.max)
        for day in days:
            if day not in self.records or not self.records[day].settlements:
                self.records.pop(day, None)
                self._packed[day] = older._packed.get(day) or older.records[day].packed()
        self._days_of_orders = older._days_of_orders | self._days_of_orders
        self.counters.take_older(older.counters)
        for series in self._site.ambient.values() if days else ():
            start, end = calendar.start_of(days[0]), calendar.end_of(days[-1])
            values = older._timeline.read(series, start, calendar.count(start, end), end)
            self.recall(Arrival(series, start, tuple(values.tolist()), end, "meter"))

    def site_at(self, start: datetime) -> Site:
        """The settings that were in force for an interval."""
        return site_at(self._settings, start) or self._site

    @property
    def sites(self) -> list[Site]:
        """All the settings that have been in force."""
        return [self._site, *(change.site for change in self._settings)]

    def sites_so_far(self) -> list[tuple[Site, bool]]:
        """Each with whether any order that is remembered was made before it came into force."""
        made = filter(None, (day.first_order_at for day in self.summaries().values()))
        first, step = min(made, default=None), self._site.calendar.step
        sites = [(c.site, bool(first and first - step < c.since)) for c in self._settings]
        return sites or [(self._site, False)]

    def date_settings(self, now: datetime) -> None:
        """Edited settings hold from the running interval, and for none that is settled."""
        if self._settings and self._settings[-1].site != self._site:
            running = self._site.calendar.interval_of(now)
            self.enter(SettingsChange(max(running, self.settled_until or running), self._site))

    def settlement(self, start: datetime) -> Settlement | None:
        day = self._site.calendar.day_of(start)
        is_known = day in self.records or day in self._packed
        return self.record(day).settlements.get(start) if is_known else None

    def reading(self, start: datetime) -> Reading | None:
        return self.locate(start)[0].readings.get(start)

    def record(self, day: date) -> DayRecord:
        if day not in self.records:
            packed, count = self._packed.pop(day, None), self._site.calendar.intervals_in(day)
            self.records[day] = packed.unpacked() if packed else DayRecord(*np.zeros((2, count)))
        return self.records[day]

    @property
    def days(self) -> list[date]:
        """All that are remembered, in order."""
        return sorted([*self.records, *self._packed])

    def summaries(self) -> dict[date, DaySummary]:
        return {day: own.summary for day, own in self._packed.items()} | {
            day: record.summary for day, record in self.records.items()
        }

    def readings_backwards(self, days: int) -> Iterator[Reading]:
        """Those of the last so many days that have any, from the latest."""
        for day in reversed(self.days):
            record = self.records.get(day) or self._packed[day].unpacked()
            yield from (reading for _, reading in sorted(record.readings.items(), reverse=True))
            if not (days := days - bool(record.readings)):
                return

    def record_of_bid(self, bid_id: str) -> DayRecord | None:
        day = self._days_of_orders.get(bid_id)
        return self.record(day) if day else None

    # The names under which these were released.
    page, page_of_bid = record, record_of_bid
    pages = property(lambda self: {day: self.record(day) for day in self.days})

    def locate(self, start: datetime) -> tuple[DayRecord, int]:
        """An interval's record, and its place on it."""
        calendar = self._site.calendar
        day = calendar.day_of(start)
        return self.record(day), calendar.count(calendar.start_of(day), start)

    def unfilled(self, bid: Bid, now: datetime) -> Unfilled:
        return unfilled(self._site, self._timeline, self.record(bid.day), bid, now)

    def open_orders(self, day: date, now: datetime, every_open: bool = False) -> list[Bid]:
        """Those that plans count on, since their answer is overdue or has begun. Or else all."""
        return [
            bid
            for bid in self.awaited.values()
            if bid.day == day
            and (
                every_open
                or now >= self._counts_from[bid.id]
                or "partial" in self.record(day).statuses_of(bid)
            )
        ]

    def position_kw(self, day: date, now: datetime, every_open: bool = False) -> Floats:
        """What is confirmed, and what the open orders add to that at any price still possible."""
        position_kw = self._as_at(day, now).position_kw
        for bid in self.open_orders(day, now, every_open):
            if not USUAL_RULES[bid.market].is_reserve:
                position_kw = position_kw + self.unfilled(bid, now).firm_kw
        return position_kw

    def reserves_kw(self, day: date, now: datetime, every_open: bool = False) -> dict[str, Floats]:
        """By market: what is sold, and the most that the open offers may add."""
        sold_kw = self._as_at(day, now).sold_kw if self.record(day).further else {}
        for bid in self.open_orders(day, now, every_open):
            if USUAL_RULES[bid.market].is_reserve:
                offered_kw = 0.0 - self.unfilled(bid, now).lowest_kw
                sold_kw[bid.market] = sold_kw.get(bid.market, 0.0) + offered_kw
        return sold_kw

    def position_from(self, start: datetime, now: datetime, every_open: bool = False) -> Floats:
        """The position to the end of the day, and through tomorrow once that has commitments."""
        site, day, index = self._site, self._site.calendar.day_of(start), self.locate(start)[1]
        cleared = self.record(day + DAY).statuses.get("cleared")
        is_known = bool((cleared and cleared.time <= now) or self.reserves_kw(day + DAY, now))
        is_known |= any(bid.market == DAY_AHEAD for bid in self.open_orders(day + DAY, now))
        if not is_known and (not site.market.access or site.further_markets):
            is_known = now >= site.calendar.at(day, site.market.results_time)
        known_kw = self.position_kw(day + DAY, now, every_open) if is_known else ()
        return np.concatenate([self.position_kw(day, now, every_open)[index:], known_kw])

    def sold_from(
        self, start: datetime, count: int, now: datetime, every_open: bool = False
    ) -> dict[str, Floats]:
        """The reserves of `count` intervals, which end with tomorrow at the latest."""
        if not self._knows_reserves:
            return {}
        day, first = self._site.calendar.day_of(start), self.locate(start)[1]
        today, tomorrow = (self.reserves_kw(one, now, every_open) for one in (day, day + DAY))
        if not (today or tomorrow):
            return {}
        midnight, sold_kw = self._site.calendar.intervals_in(day), {}
        for name in (name for name in USUAL_RULES if name in today or name in tomorrow):
            both_kw = np.zeros(midnight + self._site.calendar.intervals_in(day + DAY))
            both_kw[:midnight], both_kw[midnight:] = today.get(name, 0.0), tomorrow.get(name, 0.0)
            sold_kw[name] = both_kw[first : first + count]
        return sold_kw

    def _as_at(self, day: date, now: datetime) -> DayRecord:
        """A resumed replay plans its last interval again, and must not see what came within it."""
        record, step = self.record(day), self._site.calendar.step
        if not (record.last_confirmed_at and now < record.last_confirmed_at < now + step):
            return record
        earlier = DayRecord(*np.zeros((2, len(record.position_kw))))
        for trade in (trade for trade in record.trades.values() if trade.confirmed_at <= now):
            earlier.add_trade(trade, self.covered(trade.start, trade.minutes))
        return earlier

    def covered(self, start: datetime, minutes: int) -> slice:
        """A product's intervals on its day's record."""
        first = self.locate(start)[1]
        return slice(first, first + minutes // self._site.market.interval_minutes)

    def peaks_before(self, start: datetime, now: datetime) -> list[Peak]:
        return self.peaks.before(self.site_at(start), start, now)

    def peak_before(self, start: datetime) -> float:
        """That of the first demand charge, if there is any."""
        peaks = self.peaks_before(self._site.calendar.interval_of(start), start)
        return peaks[0].billed_kw if peaks else 0.0

    def with_cycles(self, state: PlantState, now: datetime) -> PlantState:
        """With what the batteries that have a limit on cycles have used of it."""
        if not self._cycles.limited:
            return state
        return self._cycles.counted_in(state, now, self.locate(now)[0].readings.values())

    def past_errors(self, before: date) -> list[PastError]:
        """Of the days that were traded as they were bid, and settled in full."""
        summaries = self.summaries()
        days = (summaries.get(before - age * DAY) for age in range(REMEMBERED_DAYS, 0, -1))
        needs_no_bid = not self._site.market.access
        return [day.error for day in days if day and day.error and (day.is_cleared or needs_no_bid)]

    def overrides_at(self, now: datetime) -> dict[str, Override]:
        return {
            name: override for name, override in self._overrides.items() if now < override.until
        }

    def halt(self, now: datetime) -> str | None:
        """Why the agent may take no new risk, if it may not."""
        if self.paused:
            return "paused"
        return "daily loss limit" if self.is_over_loss_limit(now) else None

    def is_over_loss_limit(self, now: datetime) -> bool:
        """Once the day's running cost has passed the limit, it counts as over until midnight.

        The demand charge is left out: it is a month's cost, and halting would only raise it.
        """
        limit_eur = self._site.limits.max_daily_loss_eur
        if limit_eur is None:
            return False
        settled = self.record(self._site.calendar.day_of(now)).settlements.values()
        running_eur = accumulate(s.costs.total_eur - s.costs.demand_eur for s in settled)
        return any(cost_eur > limit_eur for cost_eur in running_eur)

    def _recall_reading(self, reading: Reading) -> None:
        self.state = self.state.after(reading, self._site.market.interval_minutes)
        readings = self.locate(reading.start)[0].readings
        self._cycles.add(reading)
        if earlier := readings.get(reading.start):
            reading = Reading(reading.start, {**earlier.assets, **reading.assets})
        self.last_reading = readings[reading.start] = reading
        for name, series in self._site.ambient.items():
            metered = reading.assets.get(name)
            kw = metered and (metered.power_kw if name == LOAD else metered.available_kw)
            if kw is not None:
                self._timeline.add_reading(series, reading.start, kw)
                self.last_heat_kw = kw if series is Series.HEAT else self.last_heat_kw

    def _recall_status(self, record: DayRecord, status: BidStatus) -> None:
        bid = record.orders[status.bid_id]
        record.statuses_of(bid)[status.status] = status
        if status.status in CLOSING:
            record.changes += 1
            self.awaited.pop(bid.id, None)
            self._counts_from.pop(bid.id, None)

    def _pack_before(self, day: date) -> None:
        in_doubt = {bid.day for bid in self.awaited.values()}
        for closed in [old for old in self.records if old < day and old not in in_doubt]:
            self._packed[closed] = self.records.pop(closed).packed()

    def _forget_before(self, day: date) -> None:
        self.records = {kept: record for kept, record in self.records.items() if kept >= day}
        self._packed = {kept: packed for kept, packed in self._packed.items() if kept >= day}
        self._days_of_orders = {key: d for key, d in self._days_of_orders.items() if d >= day}
        self.awaited = {key: bid for key, bid in self.awaited.items() if bid.day >= day}
        self._counts_from = {key: self._counts_from[key] for key in self.awaited}
        self._cycles.forget_before(day)
        self._timeline.forget_before(self._site.calendar.start_of(day))
        self.counters.forget_before(self._site.calendar.start_of(day))

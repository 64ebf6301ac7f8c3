"""The one loop that backtests, paper trading and live trading all run."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import partial
from typing import Protocol

from trader.accounting.accountant import Accountant
from trader.accounting.book import Book
from trader.accounting.counters import Count
from trader.accounting.entries import Event, MeterState, OutageList, Override
from trader.arrays import Floats
from trader.control.dispatcher import Dispatcher
from trader.control.schedule import Schedule
from trader.control.setpoint_sender import SetpointSender
from trader.errors import InputError
from trader.inputs.market_time import DAY, Period, iso
from trader.inputs.timeline import Arrival, Series
from trader.markets.auctions import AuctionTrader
from trader.markets.bids import Bid, Trade
from trader.markets.confirmations import Confirmations
from trader.markets.continuous import ContinuousTrader
from trader.markets.obligations import broken_by_a_pause
from trader.markets.open_orders import check_exposure
from trader.markets.order_limits import notes_on_lots
from trader.markets.ordering import PlantPlan
from trader.markets.reserve_watch import ReserveWatch
from trader.markets.venues import CONTINUOUS
from trader.ports import Ports, Routine
from trader.site import Site
from trader.site.checks import outage_fault
from trader.site.names import GRID
from trader.site.outages import Outage
from trader.site.readings import Telemetry
from trader.strategy import Strategy

log = logging.getLogger(__name__)

_MOST_OUTAGES = 200
BY_THE_POOL = "the pool"


def unstored_switch(paused: bool) -> str:
    switch, outcome = ("pause", "trade again") if paused else ("resumption", "be paused again")
    return f"the {switch} is not in the ledger yet; if the agent restarts first, it may {outcome}"


class PlantControl(PlantPlan, Protocol):
    """A site's dispatcher, or what keeps a pool's position."""

    sender: SetpointSender
    telemetry: Telemetry

    @property
    def schedule(self) -> Schedule | None: ...

    @property
    def has_started(self) -> bool: ...

    async def dispatch(self) -> None: ...

    async def follow(self) -> None: ...

    async def make_safe(self, why: str) -> None: ...

    def shift(self, step: timedelta) -> None: ...


class Agent:
    """`run` drives the ports. The other methods take in what arrives unasked.

    Those return whether the ledger has stored it; if not, it is acted on and stored later.
    """

    def __init__(
        self,
        site: Site,
        strategy: Strategy,
        ports: Ports,
        book: Book,
        control: PlantControl | None = None,
        accountant: Accountant | None = None,
    ) -> None:
        self.site, self.ports, self.book, self._strategy = site, ports, book, strategy
        self.dispatcher: PlantControl = control or Dispatcher(site, strategy, ports, book)
        self._accountant = accountant or Accountant(site, ports, book)
        self._confirmations = Confirmations(site, ports, book, self._accountant)
        ports.alarms.listeners.append(book.enter)

    async def run(self, period: Period, *feeders: Routine) -> None:
        """`feeders` share the agent's clock, and bring it news."""
        today = self.site.calendar.day_of(self.ports.clock.now())
        self._check_pause()
        if not self.book.settled_until:
            for note in notes_on_lots(self.site):
                self.book.enter(Event(self.ports.clock.now(), "note", note))
        remaining = Period(max(period.first_day, today), period.last_day)
        # In a tie, a plan sees the new trades, and a bid sees the new plan.
        await self.ports.clock.run(
            [
                *feeders,
                partial(self._confirmations.collect_daily, remaining),
                partial(self._operate, period),
                *(partial(one.bid_daily, days) for one, days in self._traders(remaining)),
                *self._further_routines(remaining),
                self.dispatcher.follow,
            ]
        )

    def _traders(self, period: Period) -> Iterator[tuple[AuctionTrader, Period]]:
        """Each with the days for which it orders."""
        parts = self.site, self._strategy, self.ports, self.book, self.dispatcher
        yield AuctionTrader(*parts), period

    def _further_routines(self, period: Period) -> Iterator[Routine]:
        """Those of the markets beyond day-ahead."""
        site, ports, book = self.site, self.ports, self.book
        if self._strategy.traders and site.further_markets:
            yield from (partial(one.trade_further, days) for one, days in self._traders(period))
            if CONTINUOUS in site.venues:
                parts = site, self._strategy, ports, book, self.dispatcher
                yield partial(ContinuousTrader(*parts).trade, period)
        elif site.further_markets and self._strategy.planners:
            message = f"the strategy {self._strategy.name} trades only day-ahead"
            book.enter(Event(ports.clock.now(), "note", message))
        is_sold = site.reserve_names or any(d.has_reserves for d in book.summaries().values())
        if is_sold and not site.member_of:  # the pool watches, and moves what cannot be held
            yield partial(self._reserve_watch().watch, period)

    def _reserve_watch(self) -> ReserveWatch:
        return ReserveWatch(self.site, self.ports, self.book, self.dispatcher)

    def answered_kw(self, day: date) -> dict[str, Floats]:
        """By reserve: how much of it the plant is to give when called in full."""
        return self.book.reserves_kw(day, self.ports.clock.now())

    async def learn(self, arrivals: Iterable[Arrival]) -> bool:
        self._accountant.take_arrivals(arrivals)
        if "prices" in self.ports.alarms.active:
            self._check_prices()
        return await self.ports.ledger.commit()

    def record_meters(self, entry: Count | MeterState) -> None:
        if isinstance(entry, Count):
            self._accountant.take_count(entry)
        else:
            self.book.enter(entry)

    async def confirm(
        self, bid_id: str, trades: Sequence[Trade], final: bool | None = None
    ) -> bool:
        self._confirmations.confirm(bid_id, trades, final)
        return await self.ports.ledger.commit()

    async def settle_by_hand(self, bid_id: str, trades: Sequence[Trade] | None, why: str) -> bool:
        self._confirmations.settle_by_hand(bid_id, trades, why)
        return await self.ports.ledger.commit()

    async def reject(self, bid_id: str, reason: str) -> bool:
        self._confirmations.reject(bid_id, reason)
        return await self.ports.ledger.commit()

    async def cancel(self, bid_id: str, reason: str) -> bool:
        self._confirmations.cancel(bid_id, reason)
        return await self.ports.ledger.commit()

    def order(self, bid_id: str) -> Bid:
        return self._confirmations.order(bid_id)

    async def vouch(self, alarm: str) -> bool:
        """The operator says that what an alarm doubts is true."""
        alarms = self.ports.alarms
        if alarm not in alarms.questions:
            choices = f"; choose from {', '.join(alarms.questions)}" * bool(alarms.questions)
            raise InputError(f"no alarm {alarm!r} waits to be confirmed{choices}")
        for doubt in alarms.questions[alarm]:
            message = f"the operator has confirmed {doubt}"
            self.book.enter(Event(self.ports.clock.now(), "vouched", message, doubt))
        alarms.question(alarm, None, ())
        return await self.ports.ledger.commit()

    async def set_paused(self, paused: bool, by: str) -> bool:
        if paused != self.book.paused or (paused and self._may_take_over_pause(by)):
            message = f"{'paused' if paused else 'resumed'} by {by}"
            log.warning("%s", message)
            self.book.enter(
                Event(self.ports.clock.now(), "paused" if paused else "resumed", message)
            )
        self._check_pause()
        is_stored = await self.ports.ledger.commit()
        self.ports.alarms.restate("unstored", None if is_stored else unstored_switch(paused))
        return is_stored

    def _may_take_over_pause(self, by: str) -> bool:
        """An owner's pause must outlast that of the pool."""
        return self.book.last_switch == f"paused by {BY_THE_POOL}" and by != BY_THE_POOL

    def broken_by_a_pause(self) -> list[str]:
        return broken_by_a_pause(self.site, self.book, self.ports.clock.now())

    async def override(self, asset: str, power_kw: float, length: timedelta) -> bool:
        """A length of zero ends the asset's override."""
        if asset not in self.site.controlled_names:
            raise InputError(
                f"{asset!r} takes no setpoint; choose from {', '.join(self.site.controlled_names)}"
            )
        if length and power_kw > 0 and any(asset == heater.name for heater in self.site.heaters):
            raise InputError(f"{asset} consumes, so its power is negative; send {-power_kw:g}")
        now = self.ports.clock.now()
        what = (
            f"set by hand to {power_kw:g} kW for {length.total_seconds() / 60:g} minutes"
            if length
            else "is back under the plan"
        )
        log.warning("%s %s", asset, what)
        self.book.enter(Override(now, asset, power_kw, now + length))
        self.book.enter(Event(now, "note", f"{asset} {what}"))
        return await self.ports.ledger.commit()

    async def announce_outage(self, outage: Outage) -> bool:
        site, now = self.site, self.ports.clock.now()
        if fault := outage_fault(site, outage):
            raise InputError(fault)
        start, end = outage.span(site.contract.local.zone)
        if end <= max(now, start):
            raise InputError(f"the outage ended at {iso(end)}; give an end that is still to come")
        outage = outage.model_copy(update={"start": start, "end": end})
        # Forecasts need to know of a past limit on PV or wind for as long as they look back.
        held = {flow.name: site.history_days * DAY for flow in site.green_flows}
        held |= {GRID: site.history_days * DAY} if held else {}
        kept = [o for o in self.book.outages if now < o.end + held.get(o.asset, timedelta())]
        kept = [o for o in kept if o != outage]
        if sum(now < o.end for o in kept) >= _MOST_OUTAGES:
            raise InputError(f"{_MOST_OUTAGES} outages are announced already; withdraw some")
        message = f"{outage.asset} is {outage.in_words} from {iso(start)} to {iso(end)}"
        return await self._list_outages([*kept, outage], message)

    async def withdraw_outages(
        self,
        asset: str,
        start: datetime | None = None,
        end: datetime | None = None,
        available_kw: float | None = None,
        direction: str | None = None,
    ) -> bool:
        """Those that were announced, have not ended, and match what is given."""
        given = {"asset": asset, "start": start, "end": end, "available_kw": available_kw}
        given["direction"], now = direction, self.ports.clock.now()
        gone = [
            outage
            for outage in self.book.outages
            if now < outage.end
            and all(value in (None, getattr(outage, name)) for name, value in given.items())
        ]
        if not gone:
            raise InputError(
                f"no such outage of {asset!r} was announced; any in the site file stay"
            )
        message = f"the outage of {asset} from {iso(gone[0].start)} is withdrawn"
        message = f"the announced outages of {asset} are withdrawn" if gone[1:] else message
        # Its finished intervals stay on record.
        running = self.site.calendar.interval_of(now)
        past = [o.model_copy(update={"end": running}) for o in gone if o.start < running]
        kept = [outage for outage in self.book.outages if outage not in gone]
        return await self._list_outages([*kept, *past], message)

    async def _list_outages(self, outages: Sequence[Outage], message: str) -> bool:
        log.warning("%s", message)
        self.book.enter(OutageList(self.ports.clock.now(), tuple(outages)))
        self.book.enter(Event(self.ports.clock.now(), "note", message))
        return await self.ports.ledger.commit()

    async def _operate(self, period: Period) -> None:
        calendar, clock = self.site.calendar, self.ports.clock
        # A day that was bid for must be settled, even if the agent stopped before it began.
        owed = [
            calendar.start_of(day)
            for day, own in self.book.summaries().items()
            if own.first_order_at
        ]
        owed += filter(None, [self.book.metering_from])  # and so must an interval that was metered
        running = calendar.interval_of(clock.now())
        # Settlements lie in the future only if a clock was wrong. That time is still traded.
        start = min(running, self.book.settled_until or min(owed, default=running))
        start = max(start, calendar.start_of(period.first_day))
        await clock.sleep_until(start)
        while calendar.day_of(start) in period:
            if clock.now() >= start + calendar.step:
                start = await self._close_missed(start)
                continue
            self._check_prices()
            self._check_loss()
            if self.ports.plant.streams:
                check_exposure(self.site, self.book, self.ports.alarms, clock.now())
            await self.dispatcher.dispatch()
            await clock.sleep_until(start + calendar.step)
            await self._accountant.close_interval(start, self.dispatcher.sender.commanded_kw(start))
            if await self.ports.ledger.commit():
                self.ports.alarms.set("unstored", None)
            start += calendar.step

    async def _close_missed(self, since: datetime) -> datetime:
        """Settle the intervals that passed while the agent was away."""
        calendar, now = self.site.calendar, self.ports.clock.now()
        missed = calendar.count(since, now)
        message = f"{missed} interval(s) from {iso(since)} passed without the agent in control"
        log.warning("%s", message)
        self.book.enter(Event(now, "note", message))
        for index in range(missed):
            await self._accountant.close_interval(since + index * calendar.step, {})
        await self.ports.ledger.commit()
        return since + missed * calendar.step

    def _check_prices(self) -> None:
        now = self.ports.clock.now()
        start = self.site.calendar.interval_of(now)
        unknown = " and ".join(
            "the day-ahead price" if series is Series.PRICE else series
            for series in self.site.price_series
            if math.isnan(self.ports.timeline.value(series, start, now))
        )
        problem = f"{unknown} is not known: planning on a forecast, settling provisionally"
        self.ports.alarms.set("prices", problem if unknown else None)

    def _check_pause(self) -> None:
        problem = None
        if self.book.paused:
            paused = "paused: safe setpoints and no orders until it is resumed"
            problem = "; ".join([paused, *self.broken_by_a_pause()])
        self.ports.alarms.set("paused", problem)

    def _check_loss(self) -> None:
        problem = "today's cost has passed max_daily_loss_eur: no new risk until midnight"
        over = self.book.is_over_loss_limit(self.ports.clock.now())
        self.ports.alarms.set("loss", problem if over else None)

"""The agent as it runs one member of a pool."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime
from itertools import groupby

import numpy as np

from trader.accounting.book import Book
from trader.accounting.costs import CHARGE_LABELS, COMMON_KEYS, OWN_KEYS, Expectation, Settlement
from trader.accounting.entries import Entry, Event
from trader.agent import BY_THE_POOL, Agent
from trader.arrays import Floats
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import Arrival
from trader.markets.auctions import AuctionTrader
from trader.markets.bids import Bid, BidStatus, Notice, Trade
from trader.markets.open_orders import check_answers
from trader.markets.timetable import order_id
from trader.markets.venues import DAY_AHEAD, USUAL_RULES
from trader.pool.coming import Coming, ComingPlan
from trader.pool.member_control import MemberDispatcher
from trader.pool.posts import Down, Expected, Hello, Order, Settled, Share, Timed, Totals, Up
from trader.pool.stack import order_of
from trader.pool.sum_site import Parts, summed_paths
from trader.ports import Ports, Routine
from trader.site import Site
from trader.strategy import Strategy

# The pool works these out from its own trades.
_POOLS_LINES = {*CHARGE_LABELS, *(v.cost_key for v in USUAL_RULES.values() if v.is_reserve)}
_POOLS_LINES -= set(OWN_KEYS)


class PoolExchange:
    """A member's orders go to the pool. Its share of the trades comes to `MemberAgent.take`."""

    def __init__(
        self, site: Site, book: Book, post: Callable[[Up], None], coming: Coming | None = None
    ) -> None:
        self._site, self._book, self.post, self.coming = site, book, post, coming
        self._last: dict[str, Order] = {}  # by market

    async def submit(self, bid: Bid) -> None:
        self._post_order(self._order(bid))

    async def trades(self, bid: Bid) -> Sequence[Trade] | None:
        return None

    def end_turn(self, market: str, start: datetime) -> None:
        if market not in self._last or self._last[market].start != start:
            bid = self._book.awaited.get(order_id(self._site, market, start))
            self._post_order(self._order(bid) if bid else Order(self._site.name, market, start))

    def repeat(self) -> None:
        """For a pool's agent that has only just started."""
        for order in self._last.values():
            if not order.products:
                self.post(order)
        for bid in self._book.awaited.values():
            self.post(self._order(bid))

    def _post_order(self, order: Order) -> None:
        self._last[order.market] = replace(order, products=order.products[:1], expected=None)
        self.post(order)

    def _order(self, bid: Bid) -> Order:
        site = self.coming.site if self.coming and bid.day >= self.coming.first_day else self._site
        order = order_of(site.name, bid)
        if not site.venue(bid.market).is_reserve:
            order = replace(order, battery_kw=_free_battery_kw(site))
        if bid.market != DAY_AHEAD:
            return order
        return replace(order, expected=_expected(site, self._book.record(bid.day).expectation))


class RealPoolExchange(PoolExchange):
    """Of a pool whose orders are real, so that the member is as careful as it would be alone."""

    async def notify(self, notice: Notice) -> None:
        """The pool sees each member's room, and moves what does not fit."""


class MemberAgent(Agent):
    """`ports.exchange` is a `PoolExchange`. With `in_step`, time stands still for the pool."""

    def __init__(
        self, site: Site, strategy: Strategy, ports: Ports, book: Book, in_step: bool
    ) -> None:
        assert isinstance(ports.exchange, PoolExchange)
        self._pool = ports.exchange
        self.control = MemberDispatcher(site, strategy, ports, book, waits=in_step)
        super().__init__(site, strategy, ports, book, self.control)
        self._answered: dict[tuple[date, str], Floats] = {}
        self._pool_started_at: datetime | None = None
        self._pool_is_paused = False
        self._in_step, self._stepped = in_step, asyncio.Queue[bool]()
        self._steps = asyncio.Queue[tuple[Sequence[Timed], datetime]]()
        book.listeners.append(self._on_entry)

    async def run(self, period: Period, *feeders: Routine) -> None:
        self.control.since = self.site.calendar.start_of(period.first_day)
        self._repeat()
        try:
            await super().run(period, *feeders)
        finally:
            self._stepped.put_nowait(False)

    def _traders(self, period: Period) -> Iterator[tuple[AuctionTrader, Period]]:
        if not (coming := self._pool.coming):
            yield from super()._traders(period)
            return
        yield from super()._traders(Period(period.first_day, coming.first_day - DAY))
        parts = self._strategy, self.ports, self.book, ComingPlan(self.control, coming.site)
        yield AuctionTrader(coming.site, *parts), Period(coming.first_day, period.last_day)

    async def set_paused(self, paused: bool, by: str) -> bool:
        """A member that is resumed while the pool is paused goes on when the pool does."""
        if self._pool_is_paused and not paused:
            paused, by = True, BY_THE_POOL
            self.book.enter(Event(self.ports.clock.now(), "paused", f"paused by {by}"))
        return await super().set_paused(paused, by)

    def _further_routines(self, period: Period) -> Iterator[Routine]:
        yield from super()._further_routines(period)
        yield from [self._keep_step] * self._in_step

    def begin_step(self, posts: Sequence[Timed], until: datetime) -> None:
        """In a replay: it takes each post at its time, and does all that is due up to `until`."""
        self._steps.put_nowait((posts, until))

    async def end_step(self) -> bool:
        """False if the agent has stopped."""
        return await self._stepped.get()

    async def _keep_step(self) -> None:
        """As the last routine, it has its turn after all others. While it waits, time does too."""
        clock = self.ports.clock
        while True:
            posts, until = await self._steps.get()
            for time, post in posts:
                if time > clock.now():
                    await clock.sleep_until(time)
                await self.take(post)
            await self.control.plan_again_if_stale()
            await clock.sleep_until(until)
            if self.control.is_waiting:
                self.post_standing()
            self._stepped.put_nowait(True)

    def post_standing(self) -> None:
        self._pool.post(self.control.standing())

    async def take(self, post: Down) -> None:
        if isinstance(post, Share):
            self._take_share(post)
            return
        if self._pool_started_at != post.started_at and not self._in_step:
            self._repeat()
        self._pool_started_at, self._pool_is_paused = post.started_at, post.is_paused
        await self.control.answer(post.start, post.changes_kw.get(self.site.name, 0.0))
        is_pools = self.book.last_switch == f"paused by {BY_THE_POOL}"
        if post.is_paused != self.book.paused and (post.is_paused or is_pools):
            await self.set_paused(post.is_paused, by=BY_THE_POOL)

    def learn_from_pool(self, arrivals: Iterable[Arrival]) -> None:
        self._accountant.take_arrivals(arrivals, are_stored=True)
        if "prices" in self.ports.alarms.active:
            self._check_prices()

    def settle_again(self, starts: Iterable[datetime]) -> None:
        """The pool's prices may have come or changed while this agent was not running."""
        self._accountant.revise(starts)

    def answered_kw(self, day: date) -> dict[str, Floats]:
        held_kw = super().answered_kw(day)
        return {name: kw * self._answered.get((day, name), 1.0) for name, kw in held_kw.items()}

    def _repeat(self) -> None:
        self._pool.post(Hello(self.site.name))
        self._pool.repeat()
        until = self.book.settled_until
        if last := until and self.book.settlement(until - self.site.calendar.step):
            self._post_settled(last)

    def _on_entry(self, entry: Entry) -> None:
        if isinstance(entry, Settlement):
            if not entry.revision and (correction := self.control.correction(entry.start)):
                self.book.enter(correction)
            self._post_settled(entry)

    def _post_settled(self, one: Settlement) -> None:
        reading = self.book.record(one.day).readings.get(one.start)
        parts = Parts.of(self.site, reading.assets if reading else {}, self.book.state.soc)
        powers_kw = one.position_kw, one.grid_kw, one.activated_kw
        totals = Totals(1, int(bool(one.missing)), *powers_kw, tuple(map(one.costs.line, OWN_KEYS)))
        self._pool.post(Settled(self.site.name, one.start, totals, tuple(parts)))

    def _take_share(self, share: Share) -> None:
        """Enters whatever trades bring the book to this share, and closes the order."""
        site, book, now = self.site, self.book, self.ports.clock.now()
        bid_id, day = order_id(site, share.market, share.start), site.calendar.day_of(share.start)
        is_open, first = bid_id in book.awaited, 0
        if share.answered:
            kept = {key: part for key, part in self._answered.items() if key[0] >= day - DAY}
            self._answered = kept | {(day, share.market): np.array(share.answered)}
            # Who has held a reserve so far is settled, whoever holds it from now on.
            first = 0 if is_open else max(0, site.calendar.count(share.start, now))
        trades = list(self._trades_to(share, bid_id, first))
        for trade in trades:
            book.enter(trade)
        settled = book.record(day).settlements if trades else ()
        self._accountant.revise(t for t in settled if any(o.start <= t < o.end for o in trades))
        if is_open:
            book.enter(BidStatus(bid_id, "cleared", now))
            check_answers(site, book, self.ports.alarms, now)

    def _trades_to(self, share: Share, bid_id: str, first: int) -> Iterator[Trade]:
        """Where the book differs, what it has is undone, and then the share is entered."""
        (record, offset), market = self.book.locate(share.start), share.market
        cells = slice(offset, offset + len(share.volumes_kw))
        old_kw, old_eur = record.volume_kw(market)[cells], record.payment_per_hour_in(market)[cells]
        new_kw, prices = np.array(share.volumes_kw), np.array(share.prices)
        differs = np.maximum(abs(new_kw - old_kw), abs(new_kw * prices - 1000 * old_eur)) > 1e-5
        differs[:first], old_kw = False, old_kw.round(6)
        old_prices = (1000 * old_eur / np.where(old_kw, old_kw, np.inf)).round(8)
        was_at_index = market in record.further and record.further[market].at_index_kw[cells].any()
        number, now, step = len(record.trades), self.ports.clock.now(), self.site.calendar.step
        for kw, paid, at_index in (
            (-old_kw * differs, old_prices, bool(was_at_index)),
            (new_kw * differs, prices, share.at_index),
        ):
            start = share.start
            for terms, run in groupby(zip(kw.tolist(), paid.tolist(), strict=True)):
                count = len(list(run))
                if terms[0]:
                    number, minutes = number + 1, count * self.site.market.interval_minutes
                    yield Trade(
                        f"share-{number}", bid_id, start, minutes, *terms, now, market, at_index
                    )
                start += count * step


def _free_battery_kw(site: Site) -> float:
    grid = site.grid
    if site.tariff or not (grid.charging_from_grid and grid.discharging_to_grid):
        return 0.0
    batteries_kw = sum(min(battery.charge_kw, battery.discharge_kw) for battery in site.batteries)
    return min(batteries_kw, grid.import_limit_kw, grid.export_limit_kw)


def _expected(site: Site, stated: Expectation | None) -> Expected:
    """Before the correction by its own past errors, if that is known: the pool has its own."""
    if not stated:
        return Expected({}, {}, (), (0.0,))
    if proposal := stated.source:
        lines_eur = dict(zip(COMMON_KEYS, proposal.interval_costs_eur.T, strict=True))
        lines_eur |= proposal.further_costs_eur
        surprises_eur = proposal.scenario_costs_eur - proposal.scenario_costs_eur.mean()
    else:
        keys, surprises_eur = {key for costs in stated.intervals for key in costs.lines()}, [0.0]
        lines_eur = {key: [costs.line(key) for costs in stated.intervals] for key in sorted(keys)}
    means = {name: np.array(forecast.mean) for name, forecast in stated.forecasts.items()}
    resting_kw = [-sign * means[series] for series, sign in site.signs.items() if series in means]

    def numbers(values: Floats | Sequence[float]) -> tuple[float, ...]:
        return tuple(np.round(values, 6).tolist())

    return Expected(
        {
            key: numbers(eur)
            for key, eur in lines_eur.items()
            if key not in _POOLS_LINES and any(eur)
        },
        {name: numbers(path) for name, path in summed_paths(site, means).items()},
        numbers(np.sum(resting_kw, axis=0)) if resting_kw else (),
        numbers(surprises_eur),
    )

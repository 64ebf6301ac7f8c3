"""Makes the pool's orders out of its members', and gives each member its share of the trades."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from trader.accounting.book import Book
from trader.accounting.costs import COMMON_KEYS
from trader.accounting.entries import Event, PooledOrders
from trader.arrays import Floats
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import Series
from trader.markets.bids import CLOSING, Curve
from trader.markets.order_limits import recent_days, usual_day
from trader.markets.proposals import within_own_prices
from trader.markets.timetable import gate_time, order_id, rounds
from trader.markets.venues import DAY_AHEAD
from trader.pool.holdings import Holdings
from trader.pool.posts import Expected, Members, Order, Share
from trader.pool.roll import Roll, Round
from trader.pool.stack import ANY_PRICE, Stack
from trader.ports import Ports
from trader.site import Site
from trader.strategy import BidRequest, Proposal

# For so long, a party's corrections reach the members. Later ones stay in the pool's account.
SHARED_DAYS = 7
_NAMED = 5  # members, in a note


class _Shared(NamedTuple):
    volumes_kw: Floats  # [member of the stack, interval]
    prices: Floats  # by interval, or by member too
    at_index: bool = False
    answered: Floats | None = None


class Desk:
    def __init__(
        self,
        site: Site,
        ports: Ports,
        book: Book,
        roll: Roll,
        members: Members,
        recalled: Iterable[PooledOrders] = (),
    ) -> None:
        assert site.pool
        self._site, self._rules, self._ports, self._book = site, site.pool, ports, book
        self._roll, self._members = roll, members
        self._stacks = {(one.market, one.start): Stack.decode(one.content) for one in recalled}
        self._shared: dict[Round, _Shared] = {}
        # When it was last shared: the changes of its day's record, and the prices that were out.
        self._known: dict[Round, tuple[int, int]] = {}
        self.holdings = Holdings(site, book, roll)

    def members_bid(self, request: BidRequest) -> Proposal:
        """What the members expect is added up, scenario by scenario."""
        orders = self._orders((DAY_AHEAD, request.start))
        curves = tuple(within_own_prices(self._site, c) for c in self.members_order(request))
        stated = [order.expected for order in orders if order.expected]
        return _proposal(curves, stated, self._site.calendar.intervals_in(request.day))

    def members_order(self, request: BidRequest) -> tuple[Curve, ...]:
        site, venue, rules = self._site, request.venue, self._rules
        stack = self.stack((venue.name, request.start))
        products = venue.products(site.calendar, request.day)
        if venue.is_reserve:
            margin = rules.reserve_margin
            return tuple(stack.reserve_curves(venue, products, rules.price_steps, margin))
        likely = None
        if any(battery.discharge_kw >= venue.lot_kw for battery in site.batteries):
            now = request.knowledge.now
            days = recent_days(site, self._ports.timeline, Series.PRICE, request.day, now)
            prices = usual_day(days) if np.isnan(days[-1]).any() else days[-1]
            likely = prices[[self._book.locate(product.start)[1] for product in products]]
        return tuple(stack.energy_curves(venue, products, rules.price_steps, likely))

    def stack(self, turn: Round) -> Stack:
        """Of the orders that have come by now. It is recorded, since the shares depend on it."""
        orders = self._orders(turn)
        stack = self._stacks[turn] = Stack.of([o for o in orders if o.products or o.battery_kw])
        if stack.members:
            self._book.enter(PooledOrders(*turn, stack.encode()))
        stood_in = [order.member for order in orders if order.products and not order.expected]
        if turn[0] == DAY_AHEAD and stood_in:
            more = f" and {len(stood_in) - _NAMED} more" * (len(stood_in) > _NAMED)
            message = (
                f"no bid came from {', '.join(stood_in[:_NAMED])}{more}, so the last forecast "
                "without any dispatch is bid instead"
            )
            self._book.enter(Event(self._ports.clock.now(), "note", message))
        return stack

    def _orders(self, turn: Round) -> list[Order]:
        site, (market, start), posted = self._site, turn, self._roll.orders[turn]
        day, orders = site.calendar.day_of(start), []
        is_owed = market == DAY_AHEAD and self._ports.clock.now() < gate_time(site, day)
        for name in self._roll.members_on(day):
            order, resting_kw = posted.get(name), self._roll.resting_kw.get(name)
            if is_owed and not (order and order.expected) and resting_kw is not None:
                by_interval = np.resize(resting_kw, site.calendar.intervals_in(day))
                kw = by_interval.reshape(-1, site.market.intervals_per_product).mean(axis=1)
                steps = tuple(range(len(kw))), (ANY_PRICE,) * len(kw), tuple(kw.tolist())
                order = Order(name, market, start, *steps)
            orders += [order] if order else []
        return orders

    async def share_when_due(self, period: Period) -> None:
        site = self._site
        turns = rounds(site, site.venues, period, lambda t: t.venue.results(site.calendar, t.start))
        for due, _ in turns:
            await self._ports.clock.sleep_until(due)
            await self._members.catch_up()
            self.share()

    def share(self) -> None:
        """Tells each member what has changed for it, and one that has just started all."""
        now, roll, calendar = self._ports.clock.now(), self._roll, self._site.calendar
        today, news = calendar.day_of(now), dict[Round, _Shared]()
        self._forget_before(today - SHARED_DAYS * DAY)
        for turn in sorted({*roll.orders, *self._stacks}):
            if shared := self._share_of(turn, now):
                news[turn] = shared
        for day in (today, today + DAY):
            for market, held in self.holdings.of(day, now).items():
                turn = market, calendar.start_of(day)
                prices = self._paid(turn)[1] * held.answered
                news[turn] = _Shared(-held.kw, prices, answered=held.answered)
        for turn, shared in news.items():
            self._send(turn, _changed(self._stacks[turn], self._shared.get(turn), shared), shared)
            self._shared[turn] = shared
        for turn, shared in self._shared.items():
            waiting = set(roll.orders.pop(turn, ()))  # an answer closes even an order that was late
            self._send(
                turn, sorted(waiting | (roll.greeted & set(self._stacks[turn].rows))), shared
            )
        roll.greeted.clear()

    def _share_of(self, turn: Round, now: datetime) -> _Shared | None:
        """None if it is not decided yet, or is as it was."""
        site, (market, start), venue = self._site, turn, self._site.venue(turn[0])
        day = site.calendar.day_of(start)
        if turn in self._known and day not in self._book.records:
            return None  # it is packed away, so nothing has changed it
        record, results = self._book.record(day), venue.results(site.calendar, start)
        bid = record.orders.get(order_id(site, market, start))
        if not (record.statuses_of(bid).keys() & CLOSING if bid else now >= results):
            return None
        filled_kw, paid = self._paid(turn)
        published = self._ports.timeline.read(venue.series, start, len(paid), now)
        known = record.changes, int(np.isnan(published).sum())
        if self._known.get(turn) == known:
            return None
        stack, self._known[turn] = self._stacks.get(turn) or self.stack(turn), known
        if venue.is_reserve:
            held = self.holdings.award(day, market, stack, -filled_kw)
            return _Shared(-held.kw, paid * held.answered, answered=held.answered)
        at_index = not venue.is_auction and not any(
            t.bid_id == bid.id and not t.at_index for t in record.trades.values() if bid
        )
        per_product = venue.product_minutes // site.market.interval_minutes
        published = published.reshape(-1, per_product).mean(axis=1).round(8).repeat(per_product)
        prices = np.where(filled_kw != 0, paid, published)
        # Where the members' orders cancel, they trade with each other once the price is out.
        is_priced = at_index | ~np.isnan(prices)
        clearing = np.nan_to_num(np.where(np.isnan(published), paid, published))[::per_product]
        own_kw = stack.cleared_kw(clearing).repeat(per_product, axis=1) * is_priced
        volumes_kw = stack.shares_kw(own_kw, filled_kw, venue.lot_kw).round(6) + 0.0
        prices = np.copysign(venue.spread_eur_mwh, volumes_kw) if at_index else prices
        return _Shared(volumes_kw, np.nan_to_num(prices), at_index)

    def _paid(self, turn: Round) -> tuple[Floats, Floats]:
        """By interval of an order: the volume that was traded, and its mean price."""
        (market, start), venue = turn, self._site.venue(turn[0])
        record, first = self._book.locate(start)
        cells = slice(first, None)
        if not venue.is_auction:
            cells = self._book.covered(start, venue.product_minutes)
        filled_kw = record.volume_kw(market)[cells].round(6)
        eur_per_hour = record.payment_per_hour_in(market)[cells]
        return filled_kw, (1000 * eur_per_hour / np.where(filled_kw, filled_kw, np.inf)).round(8)

    def _send(self, turn: Round, names: Iterable[str], shared: _Shared) -> None:
        rows, nothing = self._stacks[turn].rows, np.zeros(shared.volumes_kw.shape[1])
        answered = () if shared.answered is None else tuple(shared.answered.tolist())
        by_member = np.broadcast_to(shared.prices, shared.volumes_kw.shape)
        for name in names:
            kw = prices = nothing
            if name in rows:
                kw, prices = shared.volumes_kw[rows[name]], by_member[rows[name]]
            volumes_kw, paid = tuple(kw.tolist()), tuple(prices.tolist())
            self._members.send(Share(name, *turn, volumes_kw, paid, shared.at_index, answered))

    def _forget_before(self, day: date) -> None:
        start = self._site.calendar.start_of(day)
        for turn in [turn for turn in (*self._stacks, *self._roll.orders) if turn[1] < start]:
            for kept in (self._stacks, self._shared, self._known, self._roll.orders):
                kept.pop(turn, None)
        self.holdings.forget_before(day)


def _changed(stack: Stack, old: _Shared | None, new: _Shared) -> Iterator[str]:
    is_new = np.ones(len(stack.members), dtype=bool)
    if old:
        is_dearer = (old.prices != new.prices) & (new.volumes_kw != 0)
        is_new = ((old.volumes_kw != new.volumes_kw) | is_dearer).any(axis=1)
    return (stack.members[row] for row in np.flatnonzero(is_new))


def _proposal(curves: tuple[Curve, ...], stated: list[Expected], count: int) -> Proposal:
    lines_eur, paths = {key: np.zeros(count) for key in COMMON_KEYS}, dict[str, Floats]()
    surprises_eur = np.zeros(max((len(one.surprises_eur) for one in stated), default=1))
    for one in stated:
        for totals, parts in ((lines_eur, one.lines_eur), (paths, one.paths)):
            totals |= {name: totals.get(name, 0.0) + np.array(own) for name, own in parts.items()}
        surprises_eur += np.resize(one.surprises_eur, len(surprises_eur))
    if Series.PRICE in paths:
        paths[Series.PRICE] /= sum(Series.PRICE in one.paths for one in stated)
    total_eur = sum(eur.sum() for eur in lines_eur.values())
    common_eur = np.column_stack([lines_eur.pop(key) for key in COMMON_KEYS])
    proposal = Proposal(curves, common_eur, total_eur + surprises_eur - surprises_eur.mean())
    means = {name: path[None] for name, path in paths.items()}
    return replace(proposal, paths=means, further_costs_eur=lines_eur)

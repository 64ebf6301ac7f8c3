"""Takes in what became of each bid. Costs are settled only on what was confirmed."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import chain, pairwise

from trader.accounting.accountant import Accountant
from trader.accounting.book import Book
from trader.accounting.day_record import trade_key
from trader.accounting.entries import Event
from trader.errors import InputError
from trader.inputs.market_time import DAY, Period, iso
from trader.markets.bids import Bid, BidStatus, Trade
from trader.markets.hand_trades import SETTLED, HandTrades
from trader.markets.open_orders import ROUNDING_KW, beyond_the_order, check_answers, check_exposure
from trader.markets.timetable import gate_of, results_of, rounds
from trader.markets.venues import DAY_AHEAD
from trader.ports import AuctionCancelledError, Ports
from trader.site import Site

_POLL = timedelta(minutes=1)


class Confirmations:
    def __init__(self, site: Site, ports: Ports, book: Book, accountant: Accountant) -> None:
        self._site, self._ports, self._book, self._accountant = site, ports, book, accountant

    async def collect_daily(self, period: Period) -> None:
        site, clock = self._site, self._ports.clock
        self._recall_excesses()
        turns = rounds(site, site.venues, period, lambda t: t.venue.results(site.calendar, t.start))
        for due, later in pairwise(chain((due for due, _ in turns), [None])):
            assert due
            await clock.sleep_until(due)
            while await self._collect() and clock.now() + _POLL < (later or due + DAY):
                await clock.sleep_until(clock.now() + _POLL)

    def confirm(self, bid_id: str, trades: Sequence[Trade], final: bool | None = None) -> None:
        """Enter all of the trades, or none. One that is already known changes nothing.

        Unless `final` says otherwise, the order stays open while its curves leave more to come.
        Without any trades, an answer is final.
        """
        bid, now = self.order(bid_id), self._ports.clock.now()
        statuses, was_open = (
            self._book.record(bid.day).statuses_of(bid),
            bid.id in self._book.awaited,
        )
        final = not trades if final is None else final
        new = self._new(bid, trades)
        self._enter(bid, [*self._hand(bid).undoing(None if final else new), *new])
        if "cleared" not in statuses:
            if final or not was_open or self._book.unfilled(bid, now).is_nothing:
                self._book.enter(BidStatus(bid_id, "cleared", now))
            elif "partial" not in statuses:
                self._book.enter(BidStatus(bid_id, "partial", now))
        if new:
            self._compare_with_bid(bid, is_unexpected=not was_open)
        self._review()

    def settle_by_hand(self, bid_id: str, trades: Sequence[Trade] | None, why: str) -> None:
        """Closes an open order with these further trades, or else as its curves were to clear.

        They stand in for the party's own, which replace them if they come after all. Until then,
        the order can be settled again, and that replaces them too.
        """
        bid, now = self.order(bid_id), self._ports.clock.now()
        hand, was_open = self._hand(bid), bid.id in self._book.awaited
        if not (was_open or hand.has_the_last_word):
            raise InputError(f"{bid.id} is not open; only the party's own answer can change it now")
        if now < gate_of(self._site, bid) and not self._book.record(bid.day).statuses_of(bid):
            raise InputError(f"{bid.id} is still being handed over; wait until its gate has closed")
        for trade in trades or ():
            self._check(bid, trade)
        given = hand.as_ordered(self._ports.timeline) if trades is None else hand.split(trades)
        self._enter(bid, self._new(bid, [*hand.undoing(), *hand.marked(given)]))
        if was_open:
            self._book.enter(BidStatus(bid.id, "cleared", now, f"{SETTLED}: {why}"))
        self._book.enter(Event(now, "note", f"{bid.id} was {SETTLED}: {why}"))
        self._compare_with_bid(bid, is_unexpected=False)
        self._review()

    def _hand(self, bid: Bid) -> HandTrades:
        return HandTrades(self._site, self._book, bid, self._ports.clock.now())

    def _new(self, bid: Bid, trades: Iterable[Trade]) -> list[Trade]:
        """Those that are not known yet. Raises if any cannot be right."""
        record, new = self._book.record(bid.day), dict[str, Trade]()
        for trade in (
            t if t.market == bid.market else replace(t, market=bid.market) for t in trades
        ):
            key = trade_key(trade)
            if key not in record.trades:  # settings may have changed since it was taken
                self._check(bid, trade)
            known = record.trades.get(key) or new.setdefault(key, trade)
            if known is not trade and replace(known, confirmed_at=trade.confirmed_at) != trade:
                raise InputError(
                    f"trade {trade.id!r} was confirmed before with other terms; "
                    "send a correction as a further trade with an id of its own"
                )
        if self._site.venue(bid.market).is_reserve:
            self._check_sale(bid, new.values())
        return list(new.values())

    def _enter(self, bid: Bid, trades: Sequence[Trade]) -> None:
        for trade in trades:
            self._book.enter(trade)
        self._accountant.revise(
            start
            for start in self._book.record(bid.day).settlements
            if any(trade.start <= start < trade.end for trade in trades)
        )

    def _review(self) -> None:
        parts = self._site, self._book, self._ports.alarms, self._ports.clock.now()
        check_answers(*parts)
        if self._ports.plant.streams:  # a replay's market fills only what was ordered
            check_exposure(*parts)

    def reject(self, bid_id: str, reason: str) -> None:
        bid = self.order(bid_id)
        record = self._book.record(bid.day)
        if "rejected" not in record.statuses_of(bid):
            self._book.enter(BidStatus(bid_id, "rejected", self._ports.clock.now(), reason))
            self._enter(bid, self._hand(bid).undoing())
            self._warn(bid, f"it was rejected ({reason})")
            self._review()

    def cancel(self, bid_id: str, reason: str) -> None:
        """Its auction was not held. Later markets take over, so that alone is no alarm."""
        bid, now = self.order(bid_id), self._ports.clock.now()
        if "cancelled" not in self._book.record(bid.day).statuses_of(bid):
            self._book.enter(BidStatus(bid_id, "cancelled", now, reason))
            self._book.enter(Event(now, "note", f"the auction {bid.market} was not held: {reason}"))
            self._enter(bid, self._hand(bid).undoing())
            if self._hand(bid).partys_trades or bid.market == DAY_AHEAD:
                self._warn(bid, f"it was cancelled ({reason})")
            self._review()

    def _warn(self, bid: Bid, why: str) -> None:
        alarm, subject = "bid", "no bid stands"
        if bid.market != DAY_AHEAD:
            alarm, subject = f"bid:{bid.market}", f"no order stands in {bid.market}"
        problem = f"{subject} for {bid.day}: {why}"
        if self._hand(bid).partys_trades:
            problem += "; its confirmed trades still count until opposite ones cancel them"
        self._ports.alarms.set(alarm, None)
        self._ports.alarms.set(alarm, problem)

    def order(self, bid_id: str) -> Bid:
        if not (record := self._book.record_of_bid(bid_id)):
            raise InputError(f"there is no recent bid {bid_id!r}; quote the bid's own id")
        return record.orders[bid_id]

    def _compare_with_bid(self, bid: Bid, is_unexpected: bool) -> None:
        """What was confirmed stands, but someone should look if it was not to be expected."""
        problem = beyond_the_order(self._book, bid)
        if is_unexpected and not problem:
            problem = f"trades came for {bid.id} after it had closed; check the later orders"
        alarm = "position" if bid.market == DAY_AHEAD else f"position:{bid.market}"
        self._ports.alarms.restate(alarm, problem)

    def _recall_excesses(self) -> None:
        today = self._site.calendar.day_of(self._ports.clock.now())
        for record in filter(None, map(self._book.records.get, (today, today + DAY))):
            for bid in record.orders.values():
                if beyond_the_order(self._book, bid):
                    self._compare_with_bid(bid, is_unexpected=False)

    async def _collect(self) -> bool:
        """Returns whether any result that is due is still awaited."""
        site, now, is_awaited = self._site, self._ports.clock.now(), False
        for bid in list(self._book.awaited.values()):
            if now < results_of(site, bid) or bid.id not in self._book.awaited:
                continue
            statuses = self._book.record(bid.day).statuses_of(bid)
            try:
                trades = await self._ports.exchange.trades(bid) if statuses else None
            except AuctionCancelledError as error:
                self.cancel(bid.id, str(error))
            else:
                # The published price may show by now that nothing is left to come.
                if "partial" in statuses and self._book.unfilled(bid, now).is_nothing:
                    trades = trades or ()
                if trades is None:
                    is_awaited = True
                    continue
                self.confirm(bid.id, trades, final=True)
            await self._ports.ledger.commit()
        check_answers(site, self._book, self._ports.alarms, now)
        return is_awaited

    def _check(self, bid: Bid, trade: Trade) -> None:
        calendar, length = self._site.calendar, timedelta(minutes=trade.minutes)
        first, last = bid.curves[0], bid.curves[-1]
        offset = trade.start - first.start
        if (
            offset % calendar.step
            or length % calendar.step
            or not timedelta() <= offset < offset + length
            or trade.start + length > last.start + timedelta(minutes=bid.minutes_of(last))
        ):
            whole = bid.day if bid.market == DAY_AHEAD else f"the order {bid.id}"
            raise InputError(
                f"trade {trade.id!r}: {trade.minutes} minutes from {iso(trade.start)} are not "
                f"whole intervals of {whole}; correct its start or length"
            )
        grid, venue = self._site.grid, self._site.venue(bid.market)
        if not venue.price_floor_eur_mwh <= trade.price_eur_mwh <= venue.price_cap_eur_mwh:
            raise InputError(
                f"trade {trade.id!r}: {trade.price_eur_mwh:g} is outside the market's prices of "
                f"{venue.price_floor_eur_mwh:g} to {venue.price_cap_eur_mwh:g}; give it in "
                f"{self._site.currency}/MWh, or correct price_floor_eur_mwh and price_cap_eur_mwh"
            )
        if not abs(trade.volume_kw) <= grid.import_limit_kw + grid.export_limit_kw + ROUNDING_KW:
            raise InputError(
                f"trade {trade.id!r}: {trade.volume_kw:g} is beyond the grid connection; "
                "give it in kW"
            )

    def _check_sale(self, bid: Bid, trades: Iterable[Trade]) -> None:
        """With the wrong sign, a sold reserve would not be held."""
        volume_kw = self._book.record(bid.day).volume_kw(bid.market).copy()
        for trade in trades:
            volume_kw[self._book.covered(trade.start, trade.minutes)] += trade.volume_kw
        if volume_kw.max() > 1e-6:
            raise InputError(
                f"{bid.id}: the site can only sell reserve; give volume_kw a negative sign"
            )

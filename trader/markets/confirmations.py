"""Takes in what became of each bid. The position is only ever what was confirmed."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import chain, pairwise

from trader.accounting.accountant import Accountant
from trader.accounting.book import Book
from trader.accounting.day_record import trade_key
from trader.accounting.entries import Event
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.market_time import DAY, Period, iso
from trader.markets.bids import Bid, BidStatus, Trade
from trader.markets.timetable import results_of, rounds
from trader.markets.venues import DAY_AHEAD
from trader.ports import AuctionCancelledError, Ports
from trader.site import Site

_ROUNDING_KW = 1.0
_POLL = timedelta(minutes=1)
_OVERDUE = timedelta(hours=1)


class Confirmations:
    def __init__(self, site: Site, ports: Ports, book: Book, accountant: Accountant) -> None:
        self._site, self._ports, self._book, self._accountant = site, ports, book, accountant

    async def collect_daily(self, period: Period) -> None:
        site, clock = self._site, self._ports.clock
        turns = rounds(site, site.venues, period, lambda t: t.venue.results(site.calendar, t.start))
        for due, later in pairwise(chain((due for due, _ in turns), [None])):
            assert due
            await clock.sleep_until(due)
            while await self._collect() and clock.now() + _POLL < (later or due + DAY):
                await clock.sleep_until(clock.now() + _POLL)

    def confirm(self, bid_id: str, trades: Sequence[Trade]) -> None:
        """Enter all of the trades, or none. One that is already known changes nothing."""
        bid, now = self.order(bid_id), self._ports.clock.now()
        record = self._book.record(bid.day)
        new: dict[str, Trade] = {}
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
        for trade in new.values():
            self._book.enter(trade)
        if "cleared" not in record.statuses_of(bid):
            self._book.enter(BidStatus(bid_id, "cleared", now))
        self._accountant.revise(
            start
            for start in record.settlements
            if any(t.start <= start < t.start + timedelta(minutes=t.minutes) for t in new.values())
        )
        if new:
            self._compare_with_bid(bid, record.volume_kw(bid.market))

    def reject(self, bid_id: str, reason: str) -> None:
        bid = self.order(bid_id)
        record = self._book.record(bid.day)
        if "rejected" not in record.statuses_of(bid):
            self._book.enter(BidStatus(bid_id, "rejected", self._ports.clock.now(), reason))
            self._warn(bid, f"it was rejected ({reason})")

    def cancel(self, bid_id: str, reason: str) -> None:
        """Its auction was not held. Later markets take over, so that alone is no alarm."""
        bid, now = self.order(bid_id), self._ports.clock.now()
        if "cancelled" not in self._book.record(bid.day).statuses_of(bid):
            self._book.enter(BidStatus(bid_id, "cancelled", now, reason))
            self._book.enter(Event(now, "note", f"the auction {bid.market} was not held: {reason}"))
            if self._has_trades(bid) or bid.market == DAY_AHEAD:
                self._warn(bid, f"it was cancelled ({reason})")

    def _has_trades(self, bid: Bid) -> bool:
        return any(trade.bid_id == bid.id for trade in self._book.record(bid.day).trades.values())

    def _warn(self, bid: Bid, why: str) -> None:
        alarm, subject = "bid", "no bid stands"
        if bid.market != DAY_AHEAD:
            alarm, subject = f"bid:{bid.market}", f"no order stands in {bid.market}"
        problem = f"{subject} for {bid.day}: {why}"
        if self._has_trades(bid):
            problem += "; its confirmed trades still count until opposite ones cancel them"
        self._ports.alarms.set(alarm, None)
        self._ports.alarms.set(alarm, problem)

    def order(self, bid_id: str) -> Bid:
        if not (record := self._book.record_of_bid(bid_id)):
            raise InputError(f"there is no recent bid {bid_id!r}; quote the bid's own id")
        return record.orders[bid_id]

    def _compare_with_bid(self, bid: Bid, volume_kw: Floats) -> None:
        """What was confirmed stands, but someone should look if it is more than was bid."""
        beyond = [
            f"{kw:g} kW are confirmed from {iso(curve.start)}, which is beyond the bid"
            for curve in bid.curves
            for kw in volume_kw[self._book.covered(curve.start, bid.minutes_of(curve))].tolist()
            if not min(0, curve.volumes_kw[-1]) - _ROUNDING_KW
            <= kw
            <= max(0, curve.volumes_kw[0]) + _ROUNDING_KW
        ]
        alarm = "position" if bid.market == DAY_AHEAD else f"position:{bid.market}"
        self._ports.alarms.set(alarm, beyond[0] if beyond else None)

    async def _collect(self) -> bool:
        """Returns whether any result that is due is still awaited."""
        site, now, awaited = self._site, self._ports.clock.now(), []
        for bid in list(self._book.awaited.values()):
            if now < results_of(site, bid):
                continue
            try:
                trades = await self._ports.exchange.trades(bid)
            except AuctionCancelledError as error:
                self.cancel(bid.id, str(error))
            else:
                if trades is None:
                    awaited.append(bid)
                    continue
                self.confirm(bid.id, trades)
            await self._ports.ledger.commit()
        late = [
            bid
            for bid in awaited
            if min(results_of(site, bid) + _OVERDUE, bid.curves[0].start)
            <= now
            < site.calendar.end_of(bid.day)
        ]
        problem = None
        if late and late[0].market == DAY_AHEAD:
            problem = f"no auction result for {late[0].day}: planning without a position"
        elif late:
            problem = f"no answer to {late[0].id}: planning as if nothing of it was filled"
        self._ports.alarms.set("results", problem)
        return bool(awaited)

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
        if not abs(trade.volume_kw) <= grid.import_limit_kw + grid.export_limit_kw + _ROUNDING_KW:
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

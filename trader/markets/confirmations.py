"""Takes in what became of each bid. The position is only ever what was confirmed."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from trader.accounting.accountant import Accountant
from trader.accounting.book import Book
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.market_time import DAY, Period, iso
from trader.markets.bids import Bid, BidStatus, Trade
from trader.markets.timetable import results_time
from trader.ports import Ports
from trader.site import Site

_ROUNDING_KW = 1.0
_POLL = timedelta(minutes=1)
_OVERDUE = timedelta(hours=1)


class Confirmations:
    def __init__(self, site: Site, ports: Ports, book: Book, accountant: Accountant) -> None:
        self._site, self._ports, self._book, self._accountant = site, ports, book, accountant

    async def collect_daily(self, period: Period) -> None:
        clock = self._ports.clock
        for day in period.days():
            await clock.sleep_until(results_time(self._site, day))
            while await self._collect() and clock.now() + _POLL < results_time(
                self._site, day + DAY
            ):
                await clock.sleep_until(clock.now() + _POLL)

    def confirm(self, bid_id: str, trades: Sequence[Trade]) -> None:
        """Enter all of the trades, or none. One that is already known changes nothing."""
        bid, now = self._bid(bid_id), self._ports.clock.now()
        record = self._book.record(bid.day)
        new: dict[str, Trade] = {}
        for trade in trades:
            if trade.id not in record.trades:  # settings may have changed since it was taken
                self._check(bid, trade)
            known = record.trades.get(trade.id) or new.setdefault(trade.id, trade)
            if replace(known, confirmed_at=trade.confirmed_at) != trade:
                raise InputError(
                    f"trade {trade.id!r} was confirmed before with other terms; "
                    "send a correction as a further trade with an id of its own"
                )
        for trade in new.values():
            self._book.enter(trade)
        if "cleared" not in record.statuses:
            self._book.enter(BidStatus(bid_id, "cleared", now))
        self._accountant.revise(
            start
            for start in record.settlements
            if any(t.start <= start < t.start + timedelta(minutes=t.minutes) for t in new.values())
        )
        if new:
            self._compare_with_bid(bid, record.position_kw)

    def reject(self, bid_id: str, reason: str) -> None:
        bid = self._bid(bid_id)
        if "rejected" not in self._book.record(bid.day).statuses:
            self._book.enter(BidStatus(bid_id, "rejected", self._ports.clock.now(), reason))
            self._ports.alarms.set("bid", None)
            problem = f"no bid stands for {bid.day}: it was rejected ({reason})"
            if self._book.record(bid.day).trades:
                problem += "; its confirmed trades still count until opposite ones cancel them"
            self._ports.alarms.set("bid", problem)

    def _compare_with_bid(self, bid: Bid, position_kw: Floats) -> None:
        """What was confirmed stands, but someone should look if it is more than was bid."""
        by_product = position_kw.reshape(len(bid.curves), -1).tolist()
        beyond = [
            f"{kw:g} kW are confirmed from {iso(curve.start)}, which is beyond the bid"
            for curve, volumes_kw in zip(bid.curves, by_product, strict=True)
            for kw in volumes_kw
            if not min(0, curve.volumes_kw[-1]) - _ROUNDING_KW
            <= kw
            <= max(0, curve.volumes_kw[0]) + _ROUNDING_KW
        ]
        self._ports.alarms.set("position", beyond[0] if beyond else None)

    async def _collect(self) -> bool:
        """Returns whether any result is still awaited."""
        now, awaited = self._ports.clock.now(), []
        for record in list(self._book.records.values()):
            if record.bid and record.statuses.keys() == {"sent"}:
                if (trades := await self._ports.exchange.trades(record.bid)) is not None:
                    self.confirm(record.bid.id, trades)
                    await self._ports.ledger.commit()
                else:
                    awaited.append(record.bid.day)
        late = [
            day
            for day in awaited
            if results_time(self._site, day) + _OVERDUE <= now < self._site.calendar.end_of(day)
        ]
        problem = f"no auction result for {late[0]}: planning without a position" if late else None
        self._ports.alarms.set("results", problem)
        return bool(awaited)

    def _bid(self, bid_id: str) -> Bid:
        record = self._book.record_of_bid(bid_id)
        if not record or not record.bid:
            raise InputError(f"there is no recent bid {bid_id!r}; quote the bid's own id")
        return record.bid

    def _check(self, bid: Bid, trade: Trade) -> None:
        calendar, length = self._site.calendar, timedelta(minutes=trade.minutes)
        offset = trade.start - calendar.start_of(bid.day)
        if (
            offset % calendar.step
            or length % calendar.step
            or not timedelta() <= offset < offset + length
            or trade.start + length > calendar.end_of(bid.day)
        ):
            raise InputError(
                f"trade {trade.id!r}: {trade.minutes} minutes from {iso(trade.start)} are not "
                f"whole intervals of {bid.day}; correct its start or length"
            )
        grid, market = self._site.grid, self._site.market
        if not market.price_floor_eur_mwh <= trade.price_eur_mwh <= market.price_cap_eur_mwh:
            raise InputError(
                f"trade {trade.id!r}: {trade.price_eur_mwh:g} is outside the market's prices of "
                f"{market.price_floor_eur_mwh:g} to {market.price_cap_eur_mwh:g}; give it in "
                "EUR/MWh, or correct price_floor_eur_mwh and price_cap_eur_mwh"
            )
        if not abs(trade.volume_kw) <= grid.import_limit_kw + grid.export_limit_kw:
            raise InputError(
                f"trade {trade.id!r}: {trade.volume_kw:g} is beyond the grid connection; "
                "give it in kW"
            )

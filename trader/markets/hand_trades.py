"""The trades that an operator enters for an order, which stand in for the party's own."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from trader.accounting.book import Book
from trader.errors import InputError
from trader.inputs.market_time import iso
from trader.inputs.timeline import Timeline
from trader.markets.bids import Bid, Trade
from trader.site import Site

SETTLED = "settled by hand"
_BY_HAND, _UNDONE = "by-hand@", " undone"


@dataclass(frozen=True)
class HandTrades:
    site: Site
    book: Book
    bid: Bid
    now: datetime

    @property
    def partys_trades(self) -> list[Trade]:
        return [t for t in self._trades().values() if not t.id.startswith(_BY_HAND)]

    @property
    def has_the_last_word(self) -> bool:
        """Whether the order was settled by hand, and the party has not spoken since."""
        statuses = self.book.record(self.bid.day).statuses_of(self.bid)
        return bool(
            (cleared := statuses.get("cleared"))
            and cleared.reason.startswith(SETTLED)
            and not statuses.keys() & {"rejected", "cancelled"}
            and all(t.confirmed_at < cleared.time for t in self.partys_trades)
        )

    def marked(self, trades: Iterable[Trade]) -> list[Trade]:
        mark = f"{_BY_HAND}{len(self._trades())}:"  # so that a correction may reuse an id
        return [replace(trade, id=mark + trade.id) for trade in trades]

    def split(self, trades: Iterable[Trade]) -> Iterator[Trade]:
        """By interval, so that a part of the party's answer replaces only what it covers."""
        step, minutes = self.site.calendar.step, self.site.market.interval_minutes
        for trade in trades:
            for n in range(trade.minutes // minutes):
                start = trade.start + n * step
                yield replace(trade, id=f"{trade.id}#{n}", start=start, minutes=minutes)

    def as_ordered(self, timeline: Timeline) -> Iterator[Trade]:
        """What the curves leave to be filled at the published prices."""
        bid, now = self.bid, self.now
        if self.undoing():
            raise InputError(f"{bid.id} has trades entered by hand; settle it as nothing first")
        venue, left = self.site.venue(bid.market), self.book.unfilled(bid, now)
        for curve in bid.curves:
            minutes = bid.minutes_of(curve)
            first = (cells := self.book.covered(curve.start, minutes)).start
            if not (left.lowest_kw[first] or left.highest_kw[first]):
                continue
            price = float(timeline.read(venue.series, curve.start, cells.stop - first, now).mean())
            if venue.is_auction and math.isnan(price):
                raise InputError(
                    f"{venue.series} is not known from {iso(curve.start)}, so what was traded "
                    "cannot be worked out; give the trades themselves"
                )
            fills = list(curve.fills(venue, round(price, 8)))
            share = float(left.firm_kw[first]) / sum(kw for kw, _ in fills)
            for number, (kw, paid) in enumerate(fill for fill in fills if fill[0]):
                terms = curve.start, minutes, round(share * kw, 6), paid, now, bid.market
                yield Trade(f"{iso(curve.start)}#{number}", bid.id, *terms, not venue.is_auction)

    def undoing(self, instead: Sequence[Trade] | None = None) -> list[Trade]:
        """The opposites of the trades entered by hand: of all, or of those that these overlap."""
        if "cleared" not in self.book.record(self.bid.day).statuses_of(self.bid):
            return []
        own = self._trades()
        return [
            replace(t, id=t.id + _UNDONE, volume_kw=0.0 - t.volume_kw, confirmed_at=self.now)
            for t in own.values()
            if t.id.startswith(_BY_HAND) and t.id.removesuffix(_UNDONE) + _UNDONE not in own
            if instead is None or any(o.start < t.end and t.start < o.end for o in instead)
        ]

    def _trades(self) -> dict[str, Trade]:
        trades = self.book.record(self.bid.day).trades.values()
        return {trade.id: trade for trade in trades if trade.bid_id == self.bid.id}

"""A run's orders of every market, each with what became of it."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import Record, curve_of, rows_of_run
from trader.markets.bids import STATUSES, Bid, BidStatus, Curve, Trade


class Order(NamedTuple):
    bid: Bid
    status: BidStatus | None  # the last step of its life
    trades: list[Trade]

    @property
    def state(self) -> str:
        return self.status.status if self.status else "made"

    def products(self) -> Iterator[tuple[Curve, float, float | None]]:
        """Each of which anything was ordered, said or traded, with its fill."""
        for curve, (filled_kw, price) in zip(self.bid.curves, self.fills(), strict=True):
            if any(curve.volumes_kw) or curve.reason or filled_kw:
                yield curve, filled_kw, price

    def fills(self) -> list[tuple[float, float | None]]:
        """By product: the mean kW traded, and their mean price unless that is an index."""
        starts = [curve.start for curve in self.bid.curves]
        volumes_kw, payments = [0.0] * len(starts), [0.0] * len(starts)
        for trade in self.trades:
            end = trade.end
            for number in range(
                max(0, bisect_right(starts, trade.start) - 1), bisect_left(starts, end)
            ):
                length = timedelta(minutes=self.bid.minutes_of(self.bid.curves[number]))
                share = (
                    min(end, starts[number] + length) - max(trade.start, starts[number])
                ) / length
                volumes_kw[number] += share * trade.volume_kw
                payments[number] += share * trade.volume_kw * trade.price_eur_mwh
        is_priced = not any(trade.at_index for trade in self.trades)
        return [
            (round(kw, 6), round(paid / kw, 6) if is_priced and abs(kw) > 1e-9 else None)
            for kw, paid in zip(volumes_kw, payments, strict=True)
        ]


def read_orders(
    connection: sa.Connection, run_id: int, day: date | None, without: str | None = None
) -> list[Order]:
    """Of one delivery day or of all, in the order of their making. `without` is a market."""
    bids = rows_of_run(schema.bids, run_id).where(
        sa.true() if day is None else schema.bids.c.day == day
    )
    bids = bids.where(schema.bids.c.market != without) if without else bids

    def by_bid(table: sa.Table, order: str) -> dict[str, list[Record]]:
        query = rows_of_run(table, run_id).where(
            table.c.bid_id.in_(bids.with_only_columns(schema.bids.c.id))
        )
        found = defaultdict(list)
        for row in connection.execute(query.order_by(table.c[order])):
            found[row.bid_id].append(row)
        return found

    curves, trades = by_bid(schema.bid_curves, "start"), by_bid(schema.trades, "start")
    statuses, orders = by_bid(schema.bid_statuses, "time"), []
    for row in connection.execute(bids.order_by(schema.bids.c.made_at, schema.bids.c.id)).all():
        own = tuple(map(curve_of, curves[row.id]))
        bid = Bid(row.id, row.day, row.made_at, row.method, row.product_minutes, own, row.market)
        last = min(statuses[row.id], key=lambda s: STATUSES.index(s.status), default=None)
        status = BidStatus(row.id, last.status, last.time, last.reason) if last else None
        filled = [
            Trade(*(getattr(t, name) for name in Trade.__match_args__)) for t in trades[row.id]
        ]
        orders.append(Order(bid, status, filled))
    return orders

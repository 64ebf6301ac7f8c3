"""A day-ahead auction in which the site is too small to move the price."""

from collections.abc import Sequence

import numpy as np

from trader.inputs.market_time import iso
from trader.inputs.timeline import Series, Timeline
from trader.markets.bids import Bid, Trade
from trader.ports import Clock


class SimulatedExchange:
    """Clears each curve at the published price, once that is known."""

    def __init__(self, timeline: Timeline, clock: Clock) -> None:
        self._timeline, self._clock = timeline, clock

    async def submit(self, bid: Bid) -> None:
        """Nothing to send: `trades` is given the bid again, so a restart loses nothing."""

    async def trades(self, bid: Bid) -> Sequence[Trade] | None:
        calendar, now = self._timeline.calendar, self._clock.now()
        prices = self._timeline.read(
            Series.PRICE, calendar.start_of(bid.day), calendar.intervals_in(bid.day), now
        )
        if np.isnan(prices).any():
            return None
        clearing_prices = prices.reshape(len(bid.curves), -1).mean(axis=1).round(8).tolist()
        return [
            Trade(
                id=f"paper@{iso(curve.start)}",
                bid_id=bid.id,
                start=curve.start,
                minutes=bid.product_minutes,
                volume_kw=curve.volume_at(price),
                price_eur_mwh=price,
                confirmed_at=now,
            )
            for curve, price in zip(bid.curves, clearing_prices, strict=True)
        ]

"""Markets in which the site is too small to move the price."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from trader.inputs.market_time import iso
from trader.inputs.timeline import Timeline
from trader.markets.bids import Bid, Trade
from trader.markets.timetable import results_of
from trader.markets.venues import DAY_AHEAD, USUAL_RULES, Venue
from trader.ports import AuctionCancelledError, Clock
from trader.site import Site

_PATIENCE = timedelta(hours=1)  # after which an auction without prices counts as not held


class SimulatedExchange:
    """Clears each curve at the published price, once that is known."""

    def __init__(self, timeline: Timeline, clock: Clock, site: Site | None = None) -> None:
        self._timeline, self._clock, self._site = timeline, clock, site

    async def submit(self, bid: Bid) -> None:
        """Nothing to send: `trades` is given the bid again, so a restart loses nothing."""

    async def trades(self, bid: Bid) -> Sequence[Trade] | None:
        venue = self._site.venue(bid.market) if self._site else USUAL_RULES[bid.market]
        now = self._clock.now()
        prices = self._published(venue, bid) if venue.is_auction else [0.0] * len(bid.curves)
        if np.isnan(prices).any():
            if bid.market == DAY_AHEAD or not self._site:
                return None
            if now < results_of(self._site, bid) + _PATIENCE:
                return None
            if np.isnan(prices).all():
                raise AuctionCancelledError("it has no prices")
        return [
            Trade(
                id=f"paper@{iso(curve.start)}" + f"#{number}" * bool(number),
                bid_id=bid.id,
                start=curve.start,
                minutes=bid.minutes_of(curve),
                volume_kw=volume_kw,
                price_eur_mwh=paid,
                confirmed_at=now,
                market=bid.market,
                at_index=not venue.is_auction,
            )
            for curve, price in zip(bid.curves, prices, strict=True)
            if not np.isnan(price)
            for number, (volume_kw, paid) in enumerate(curve.fills(venue, price))
            if volume_kw or bid.market == DAY_AHEAD
        ]

    def _published(self, venue: Venue, bid: Bid) -> list[float]:
        calendar, first = self._timeline.calendar, bid.curves[0].start
        count = calendar.count(first, calendar.end_of(bid.day))
        prices = self._timeline.read(venue.series, first, count, self._clock.now())
        firsts = [calendar.count(first, curve.start) for curve in bid.curves]
        means = np.add.reduceat(prices, firsts) / np.diff(firsts, append=count)
        return [float(mean) for mean in means.round(8)]

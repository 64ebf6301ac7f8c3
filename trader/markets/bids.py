"""Orders on every market, which are all called bids, and the trades they become."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from math import copysign
from typing import Literal, NamedTuple

from trader.markets.venues import DAY_AHEAD, Venue

# In the order in which they outrank each other.
CLOSING = ("rejected", "cleared", "cancelled", "missed")
STATUSES = (*CLOSING, "partial", "doubtful", "sent")


@dataclass(frozen=True, slots=True)
class Curve:
    """What to buy in one auction product at each price; a negative volume is a sale.

    `volumes_kw[i]` holds from `prices_eur_mwh[i]` up to, but not including, the next price.
    The first volume also holds at any lower price. An offer of reserve is a sale.
    """

    start: datetime
    prices_eur_mwh: tuple[float, ...]
    volumes_kw: tuple[float, ...]
    minutes: int | None = None  # where it may differ from the bid's `product_minutes`
    reason: str = ""
    # Of a reserve: a call upward sells at no less than this, and one downward buys at no more.
    energy_price_eur_mwh: float | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.prices_eur_mwh) == len(self.volumes_kw):
            raise ValueError("a curve needs at least one step, and a volume for each price")
        if not all(abs(number) < 1e12 for number in self.prices_eur_mwh + self.volumes_kw):
            raise ValueError("a curve's prices and volumes must be finite")
        if any(low >= high for low, high in pairwise(self.prices_eur_mwh)):
            raise ValueError("a curve's prices must rise")
        if any(cheap < dear for cheap, dear in pairwise(self.volumes_kw)):
            raise ValueError("a curve must not buy more at a higher price")

    def volume_at(self, price_eur_mwh: float) -> float:
        return self.volumes_kw[max(0, bisect_right(self.prices_eur_mwh, price_eur_mwh) - 1)]

    def fills(self, venue: Venue, price_eur_mwh: float) -> Iterator[tuple[float, float]]:
        """The volumes that trade at a published price, each with the price that it is paid."""
        if venue.pricing == "index":
            yield self.volumes_kw[0], copysign(venue.spread_eur_mwh, self.volumes_kw[0])
        elif venue.pricing == "cleared":
            yield self.volume_at(price_eur_mwh), price_eur_mwh
        else:
            steps = zip(self.prices_eur_mwh, pairwise((0.0, *self.volumes_kw)), strict=True)
            for ask, (before_kw, kw) in steps:
                if ask <= price_eur_mwh:
                    yield round(kw - before_kw, 6), ask

    def within(self, lowest_kw: float, highest_kw: float) -> "Curve":
        volumes_kw = tuple(max(lowest_kw, min(kw, highest_kw)) for kw in self.volumes_kw)
        return replace(self, volumes_kw=volumes_kw)


@dataclass(frozen=True, slots=True)
class Bid:
    id: str
    day: date
    made_at: datetime
    method: str
    product_minutes: int
    curves: tuple[Curve, ...]
    market: str = DAY_AHEAD

    def minutes_of(self, curve: Curve) -> int:
        return curve.minutes or self.product_minutes


@dataclass(frozen=True, slots=True)
class Trade:
    """A confirmed purchase, or sale if negative, of one product."""

    id: str
    bid_id: str
    start: datetime
    minutes: int
    volume_kw: float
    price_eur_mwh: float
    confirmed_at: datetime
    market: str = DAY_AHEAD
    at_index: bool = False  # if so, the price is what is added to the market's index

    @property
    def end(self) -> datetime:
        return self.start + timedelta(minutes=self.minutes)


@dataclass(frozen=True, slots=True)
class BidStatus:
    """A step in an order's life. It is open from its making until a step in `CLOSING`.

    `doubtful` means that its gate closed with no sign of whether it had arrived, and `missed` that
    it surely had not. `partial` means that further trades may come, and `cancelled` that its
    auction was not held.
    """

    bid_id: str
    status: Literal["sent", "doubtful", "partial", "missed", "rejected", "cleared", "cancelled"]
    time: datetime
    reason: str = ""


class Shortfall(NamedTuple):
    market: str
    start: datetime
    minutes: int
    sold_kw: float
    available_kw: float


@dataclass(frozen=True, slots=True)
class Notice:
    """Tells the other party which sold reserves cannot be held. It replaces any earlier one."""

    time: datetime
    reason: str
    shortfalls: tuple[Shortfall, ...]

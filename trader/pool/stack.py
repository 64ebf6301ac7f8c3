"""The members' orders for one round of one market, and the pool's order that is their sum."""

import base64
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from trader.arrays import Floats, Ints
from trader.markets.bids import Bid, Curve
from trader.markets.venues import Product, Venue
from trader.pool.posts import Order

ANY_PRICE = -1e9
_MOST_ROUNDS = 50


def order_of(member: str, bid: Bid) -> Order:
    steps = [
        (number, price if step else ANY_PRICE, kw - before_kw)
        for number, curve in enumerate(bid.curves)
        for step, (price, (before_kw, kw)) in enumerate(
            zip(curve.prices_eur_mwh, pairwise((0.0, *curve.volumes_kw)), strict=True)
        )
        if kw != before_kw
    ]
    products, prices, changes_kw = zip(*steps, strict=True) if steps else ((), (), ())
    return Order(member, bid.market, bid.curves[0].start, products, prices, changes_kw)


@dataclass(frozen=True, eq=False)
class Stack:
    """Every step of every curve, by product and then by price."""

    members: tuple[str, ...]
    member: Ints
    product: Ints
    price: Floats
    change_kw: Floats
    battery_kw: Floats  # by member

    @classmethod
    def of(cls, orders: Sequence[Order]) -> Self:
        """In whichever order they came, the sums are the same."""
        orders = sorted(orders, key=lambda order: order.member)
        member = np.repeat(np.arange(len(orders)), [len(order.products) for order in orders])
        product = np.array([n for order in orders for n in order.products], dtype=np.int64)
        price = np.array([price for order in orders for price in order.prices], dtype=float)
        change_kw = np.array([kw for order in orders for kw in order.changes_kw], dtype=float)
        rank = np.lexsort((change_kw, price, product))  # at one price, the largest sale first
        names = tuple(order.member for order in orders)
        battery_kw = np.array([order.battery_kw for order in orders], dtype=float)
        return cls(names, member[rank], product[rank], price[rank], change_kw[rank], battery_kw)

    def encode(self) -> str:
        content = io.BytesIO()
        arrays = self.member, self.product, self.price, self.change_kw, self.battery_kw
        np.savez_compressed(content, np.array(self.members, dtype=str), *arrays)
        return base64.b64encode(content.getvalue()).decode()

    @classmethod
    def decode(cls, text: str) -> Self:
        members, *arrays = np.load(io.BytesIO(base64.b64decode(text))).values()
        return cls(tuple(members.tolist()), *arrays)

    @cached_property
    def rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.members)}

    def cleared_kw(self, prices: Floats) -> Floats:
        """Each member's own volume at these prices, as [member, product]."""
        return self._by_member(self.change_kw * (self.price <= prices[self.product]), len(prices))

    def shares_kw(self, own_kw: Floats, filled_kw: Floats, lot_kw: float) -> Floats:
        """Each member's own volume, and a part of the difference to the pool's.

        Batteries deliver the rounding, by their room. The rest is shared by the volumes' sizes.
        """
        left_kw = filled_kw - own_kw.sum(axis=0)
        rooms_kw = _room_kw(self.battery_kw[:, None], np.sign(left_kw) * own_kw)
        most_kw = np.minimum(lot_kw, rooms_kw.sum(axis=0))
        rounding_kw = left_kw.clip(-most_kw, most_kw)
        sizes_kw = np.abs(own_kw)
        sizes_kw = np.where(sizes_kw.sum(axis=0) > 1e-9, sizes_kw, 1.0)
        by_size_kw = (left_kw - rounding_kw) * sizes_kw / sizes_kw.sum(axis=0)
        by_room_kw = rounding_kw * rooms_kw / rooms_kw.sum(axis=0).clip(1e-9)
        return np.asarray(own_kw + by_size_kw + by_room_kw)

    def _by_member(self, kw: Floats, products: int) -> Floats:
        shape = len(self.members), products
        cells = self.member * products + self.product
        return np.bincount(cells, kw, math.prod(shape)).reshape(shape).astype(float)

    def _steps(self, product: int) -> slice:
        return slice(*np.searchsorted(self.product, [product, product + 1]))

    def energy_curves(
        self, venue: Venue, products: Sequence[Product], most_steps: int, likely: Floats | None
    ) -> Iterator[Curve]:
        """Rounded to lots once.

        Given `likely` prices, each product makes up for the rounding of those before it, which
        batteries can then deliver without running full or empty.
        """
        carried_kw = 0.0
        for number, product in enumerate(products):
            own = self._steps(number)
            prices, volumes_kw = self.price[own], np.cumsum(self.change_kw[own])
            lots = np.rint((volumes_kw + carried_kw) / venue.lot_kw)
            if (all_kw := self.battery_kw.sum()) >= venue.lot_kw:  # round the way that has room
                used_kw = np.cumsum(self.change_kw[own] * (self.battery_kw[self.member[own]] > 0))
                least, most = (
                    way * np.floor((way * volumes_kw + room_kw) / venue.lot_kw + 1e-6)
                    for way in (-1, 1)
                    for room_kw in [_room_kw(all_kw, way * used_kw)]
                )
                lots = lots.clip(least, most)
            curve = _curve(venue, product, prices, lots, most_steps)
            if likely is not None:
                wanted_kw = float(self.change_kw[own][prices <= likely[number]].sum())
                carried_kw += wanted_kw - curve.volume_at(float(likely[number]))
                carried_kw = float(np.clip(carried_kw, -0.499 * venue.lot_kw, 0.499 * venue.lot_kw))
            yield curve

    def reserve_curves(
        self, venue: Venue, products: Sequence[Product], most_steps: int, margin: float
    ) -> Iterator[Curve]:
        """Each lot asks the least at which none of its holders loses, with the margin unpaid."""
        for number, product in enumerate(products):
            own = self._steps(number)
            prices = self.price[own].clip(venue.price_floor_eur_mwh)
            parts = zip(self.member[own].tolist(), -self.change_kw[own], prices, strict=True)
            totals: dict[int, tuple[float, float]] = {}  # by member: kW, and kW x price
            largest_kw, mean_asks = np.zeros((2, len(prices)))
            for step, (member, kw, price) in enumerate(parts):
                before_kw, before = totals.get(member, (0.0, 0.0))
                largest_kw[step], priced = totals[member] = before_kw + kw, before + kw * price
                mean_asks[step] = priced / largest_kw[step]
            held_kw = -np.cumsum(self.change_kw[own])
            sure_kw = held_kw - margin * np.maximum.accumulate(largest_kw)
            lots = np.floor(sure_kw / venue.lot_kw + 1e-6)
            dilution = np.where(lots > 0, held_kw / np.maximum(sure_kw, 1e-9), 1.0)
            asks = np.maximum.accumulate((np.maximum.accumulate(mean_asks) * dilution).round(2))
            is_allowed = asks <= venue.price_cap_eur_mwh
            yield _curve(venue, product, asks[is_allowed], -lots[is_allowed], most_steps)

    def offered_kw(self, products: int) -> Floats:
        """Of a reserve, as [member, product]."""
        return self._by_member(-self.change_kw, products)

    def merit_order(self, product: int) -> Ints:
        """The members that offer this product, by their dearest part."""
        backwards = self.member[self._steps(product)][::-1]
        return backwards[np.sort(np.unique(backwards, return_index=True)[1])][::-1]

    def awarded_kw(self, product: int, sold_kw: float, margin: float) -> Floats:
        """By member: the cheapest parts that hold what is sold, and the margin."""
        own = self._steps(product)
        sizes_kw = -self.change_kw[own]
        before_kw, wanted_kw = np.cumsum(sizes_kw) - sizes_kw, sold_kw
        for _ in range(_MOST_ROUNDS):  # the margin grows with the part that it covers
            taken_kw = (wanted_kw - before_kw).clip(0, sizes_kw)
            held_kw = np.bincount(self.member[own], taken_kw, len(self.members)).astype(float)
            last_kw, wanted_kw = wanted_kw, sold_kw + margin * held_kw.max(initial=0.0)
            if wanted_kw - last_kw < 1e-9:
                break
        return held_kw


def _room_kw(battery_kw: Floats, used_kw: Floats) -> Floats:
    """A volume beyond the batteries' power is partly a load's, and says nothing of their room."""
    is_theirs = np.abs(used_kw) <= battery_kw + 1e-3
    return np.where(is_theirs, battery_kw - used_kw, battery_kw).clip(0)


def _curve(venue: Venue, product: Product, prices: Floats, lots: Floats, most_steps: int) -> Curve:
    """Thinned to steps of about equal volume. The first and the last are kept."""
    prices = np.append(venue.price_floor_eur_mwh, prices.clip(venue.price_floor_eur_mwh))
    lots = np.append(0.0, lots)
    is_last = np.diff(prices, append=np.inf) > 0
    prices, lots = prices[is_last], np.minimum.accumulate(lots[is_last])
    levels = np.unique(lots)
    if len(levels) > most_steps:
        levels = np.unique(np.rint(np.linspace(levels[0], levels[-1], most_steps)))
        nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, lots)
        # No reserve may be sold for less than its members ask.
        lots = levels[np.searchsorted(levels, lots) if venue.is_reserve else nearest]
    is_new = np.diff(lots, prepend=np.inf) < 0
    volumes_kw = (lots[is_new] * venue.lot_kw).round(6) + 0.0
    return Curve(product.start, tuple(prices[is_new].tolist()), tuple(volumes_kw.tolist()))

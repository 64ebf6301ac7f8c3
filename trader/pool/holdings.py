"""Which members hold the reserves that the pool has sold, and who stands in when one fails."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trader.accounting.book import Book
from trader.arrays import Floats, Ints
from trader.inputs.market_time import DAY
from trader.markets.bids import Shortfall
from trader.markets.reserves import holdback
from trader.pool.posts import Room
from trader.pool.roll import Roll
from trader.pool.stack import Stack
from trader.site import Site

# A smaller lack of room is noise, as it is for a site of its own.
_TOLERANCE = 0.05
_RATINGS = 3  # the first fields of a `Room`
_UNKNOWN, _NO_ROOM = (Room(*[kw] * len(Room._fields)) for kw in (1e12, 0.0))


class Held(NamedTuple):
    kw: Floats  # [member of the stack, interval]
    sold_kw: Floats

    @property
    def answered(self) -> Floats:
        """All holders answer a call with this part of what they hold."""
        return np.asarray((self.sold_kw / self.kw.sum(axis=0).clip(1e-9)).clip(max=1.0).round(6))


class _Award(NamedTuple):
    stack: Stack
    product: Ints  # of each interval
    held: Held


class Holdings:
    """The result follows from the offers, the trades and the members' room, and has no past."""

    def __init__(self, site: Site, book: Book, roll: Roll) -> None:
        assert site.pool
        self._site, self._book, self._roll = site, book, roll
        self._margin = site.pool.reserve_margin
        self._awards: dict[date, dict[str, _Award]] = defaultdict(dict)
        self._held: dict[date, dict[str, Held]] = {}
        self._least: tuple[datetime | None, dict[str, Room]] = None, {}

    def award(self, day: date, market: str, stack: Stack, sold_kw: Floats) -> Held:
        """To the cheapest offers, as if nothing had failed."""
        site = self._site
        minutes = np.array([p.minutes for p in site.venue(market).products(site.calendar, day)])
        product = np.arange(len(minutes)).repeat(minutes // site.market.interval_minutes)
        cases = list(zip(product.tolist(), sold_kw.tolist(), strict=True))
        by_case = {case: stack.awarded_kw(*case, self._margin) for case in set(cases)}
        held = Held(np.column_stack([by_case[case] for case in cases]).round(6), sold_kw)
        self._awards[day][market] = _Award(stack, product, held)
        return held

    def of(self, day: date, now: datetime) -> dict[str, Held]:
        """With what a member has no room for moved to the cheapest offers that were not needed."""
        if not (awards := self._awards.get(day)):
            return {}
        names = sorted({name for award in awards.values() for name in award.stack.members})
        rows = {m: np.searchsorted(names, award.stack.members) for m, award in awards.items()}
        count = self._site.calendar.intervals_in(day)
        running = self._site.calendar.count(self._site.calendar.start_of(day), now)
        held_kw = {market: np.zeros((len(names), count)) for market in awards}
        for market, award in awards.items():
            held_kw[market][rows[market]] = award.held.kw
        rooms = np.array([self._room(name, now) for name in names]).reshape(-1, len(Room._fields))
        # Later intervals with the same products and volumes come out alike.
        cases = np.array([part for a in awards.values() for part in (a.product, a.held.sold_kw)])
        is_new = np.count_nonzero(np.diff(cases, prepend=np.nan), axis=0)
        is_new[max(running, 0) : max(running + 2, 1)] = True
        firsts = np.flatnonzero(is_new).tolist()
        for cell, end in pairwise([*(cell for cell in firsts if cell >= running), count]):
            limits = slice(None if cell == running else _RATINGS)
            column_kw = {market: kw[:, cell] for market, kw in held_kw.items()}
            self._move(awards, rows, column_kw, cell, rooms[:, limits], limits)
            for kw in held_kw.values():
                kw[:, cell + 1 : end] = kw[:, [cell]]
        self._held[day] = {
            market: Held(held_kw[market][rows[market]].round(6), award.held.sold_kw)
            for market, award in awards.items()
        }
        return self._held[day]

    def _move(
        self,
        awards: Mapping[str, _Award],
        rows: Mapping[str, Ints],
        held_kw: Mapping[str, Floats],
        cell: int,
        rooms: Floats,
        limits: slice,
    ) -> None:
        """Changes `held_kw`, which is one interval's."""
        needs = {market: _needs(self._site, market)[limits] for market in awards}

        def used() -> Floats:
            return np.asarray(sum(np.outer(held_kw[m], needs[m]) for m in awards))

        kept = (rooms.clip(0) / (used() + 1e-12)).min(axis=1, initial=np.inf)
        if not (is_short := (kept < 1 - _TOLERANCE) & used().any(axis=1)).any():
            return
        lost_kw = {}
        for market, kw in held_kw.items():
            lost_kw[market] = kw.sum()
            kw[is_short] *= kept[is_short] // _TOLERANCE * _TOLERANCE
            lost_kw[market] -= kw.sum()
        for market, (stack, product, held) in awards.items():
            takers, is_needed = stack.merit_order(product[cell]), needs[market] > 0
            own = rows[market][takers]
            spare_kw = (stack.offered_kw(product[-1] + 1)[:, product[cell]] - held.kw[:, cell])[
                takers
            ]
            free_kw = ((rooms - used())[own][:, is_needed] / needs[market][is_needed]).min(axis=1)
            spare_kw = np.minimum(spare_kw, free_kw).clip(0) * ~is_short[own]
            before_kw = np.cumsum(spare_kw) - spare_kw
            held_kw[market][own] += (lost_kw[market] - before_kw).clip(0, spare_kw)

    def _room(self, member: str, now: datetime) -> Room:
        """The least that it has had in this interval, so that nothing moves to and fro."""
        start, standing = self._site.calendar.interval_of(now), self._roll.standings.get(member)
        if self._least[0] != start:
            self._least = start, {}
        room = (standing and standing.room) or _UNKNOWN
        room = room if self._roll.is_present(member) else _NO_ROOM
        least = self._least[1].setdefault(member, room)
        if any(new < (1 - _TOLERANCE) * old for new, old in zip(room, least, strict=True)):
            least = self._least[1][member] = Room(*map(min, room, least))
        return least

    def held_now(self, now: datetime) -> dict[str, tuple[float, dict[str, float]]]:
        """By reserve: what is sold, and what each member holds."""
        day, cell = self._site.calendar.day_of(now), self._book.locate(now)[1]
        found = {}
        for market, held in self._held.get(day, {}).items():
            pairs = zip(self._awards[day][market].stack.members, held.kw[:, cell], strict=True)
            found[market] = float(held.sold_kw[cell]), {n: float(kw) for n, kw in pairs if kw}
        return found

    def shortfalls(self, now: datetime) -> Iterator[Shortfall]:
        site, today = self._site, self._site.calendar.day_of(now)
        for day in (today, today + DAY):
            running = site.calendar.count(site.calendar.start_of(day), now)
            for market, held in self._held.get(day, {}).items():
                for start, minutes in site.venue(market).products(site.calendar, day):
                    if now >= start + timedelta(minutes=minutes):
                        continue
                    cells = self._book.covered(start, minutes)
                    cells = slice(max(cells.start, running), cells.stop)
                    sold_kw, left_kw = held.sold_kw[cells].max(), held.kw[:, cells].sum(0).min()
                    if left_kw < sold_kw - 1e-3:
                        yield Shortfall(market, start, minutes, float(sold_kw), round(left_kw, 3))

    def forget_before(self, day: date) -> None:
        for old in [old for old in self._awards if old < day]:
            del self._awards[old]
            self._held.pop(old, None)


def _needs(site: Site, market: str) -> Floats:
    """What a kW of it takes of each field of a `Room`."""
    full, least = holdback(site, {market: 1.0}), holdback(site, {market: 1.0}, least=True)
    return np.array([full.up_kw, full.down_kw, full.stored_kwh + full.free_kwh, *least])

"""The pool's meter and its costs, which are the sums of its members'."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from trader.accounting.accountant import Accountant
from trader.accounting.book import Book
from trader.accounting.costs import OWN_KEYS, Settlement
from trader.pool.posts import Members, Totals
from trader.pool.roll import Roll, add_totals
from trader.pool.sum_site import BATTERIES, Parts
from trader.ports import Clock, Ports
from trader.site import Site
from trader.site.names import GRID
from trader.site.readings import POWER_DECIMALS, Metered, Reading, Setpoint, Telemetry

_PATIENCE = timedelta(seconds=30)  # for the members' settlements, before the pool's is provisional
_LOOK_AGAIN = timedelta(seconds=1)
_MONEY_DECIMALS = 8  # so that the order of adding makes no revision


class SummedPlant:
    """It only meters. The members' own agents observe and command."""

    def __init__(self, site: Site, clock: Clock, roll: Roll, members: Members) -> None:
        self._site, self._clock, self.roll, self.members = site, clock, roll, members
        self.streams = members.streams
        self.totals: dict[datetime, Totals] = {}  # until they are settled

    async def news(self, timeout_s: float) -> None:
        raise TypeError("a pool's news come as posts")

    async def observe(self) -> Telemetry:
        return {}

    async def command(self, setpoints: Sequence[Setpoint]) -> None:
        raise TypeError("a pool's members take calls, and no setpoints")

    async def meter(self, start: datetime) -> Reading:
        calendar, clock, roll = self._site.calendar, self._clock, self.roll
        await self.members.catch_up()
        while (
            self.streams
            and clock.now() < start + calendar.step + _PATIENCE
            and roll.awaited(calendar.day_of(start), roll.settled[start])
        ):
            await clock.sleep_until(clock.now() + _LOOK_AGAIN)
        posts = [post for _, post in sorted(roll.settled.pop(start, {}).items())]
        totals = self.totals[start] = add_totals(post.totals for post in posts)
        parts = Parts(*np.sum([post.parts for post in posts] or [Parts()], axis=0).tolist())
        return Reading(start, parts.metered(self._site, round(totals.grid_kw, POWER_DECIMALS)))


class PoolAccountant(Accountant):
    """Settles the pool's trades and net error, and adds what its members pay to others."""

    def __init__(
        self, site: Site, ports: Ports, book: Book, roll: Roll, plant: SummedPlant
    ) -> None:
        super().__init__(site, ports, book)
        self._roll, self._totals = roll, plant.totals

    def take_totals(self, totals: Mapping[datetime, Totals]) -> None:
        """As the members' settlements stand now, after any late data."""
        settled = {start: own for start, own in totals.items() if self._book.settlement(start)}
        self._totals |= settled
        self.revise(settled)

    def _metered(self, start: datetime) -> dict[str, Metered]:
        assets, (record, index) = super()._metered(start), self._book.locate(start)
        if totals := self._totals.get(start):
            grid_kw, activated_kw = totals.grid_kw, totals.activated_kw
            is_whole = totals.members >= len(
                self._roll.members_on(self._site.calendar.day_of(start))
            )
            # A member without a settlement is taken to have kept to its share.
            grid_kw += 0.0 if is_whole else float(record.position_kw[index]) - totals.position_kw
            is_sure = is_whole and not totals.provisional
        else:  # a price or a trade has changed
            old = record.settlements[start]
            grid_kw, activated_kw, is_sure = old.grid_kw, old.activated_kw, GRID not in old.missing
        assets[GRID] = Metered(round(grid_kw, POWER_DECIMALS), coverage=float(is_sure))
        called_kw = round(activated_kw, POWER_DECIMALS)
        assets[BATTERIES] = assets.get(BATTERIES, Metered(0.0))._replace(activated_kw=called_kw)
        return assets

    def _settle(self, start: datetime) -> Settlement:
        settled = super()._settle(start)
        if totals := self._totals.pop(start, None):
            own_eur = [round(eur, _MONEY_DECIMALS) for eur in totals.own_eur]
        else:
            own_eur = list(map(self._book.locate(start)[0].settlements[start].costs.line, OWN_KEYS))
        lines_eur = dict(zip(OWN_KEYS, own_eur, strict=True))
        return replace(settled, costs=settled.costs._replace(**lines_eur))

"""The agent as it trades for a pool."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from trader.accounting.book import Book
from trader.accounting.entries import PooledOrders
from trader.agent import Agent
from trader.errors import InputError
from trader.inputs.market_time import Period
from trader.markets.bids import Shortfall
from trader.markets.reserve_watch import ReserveWatch
from trader.pool.balancer import Balancer
from trader.pool.desk import Desk
from trader.pool.holdings import Holdings
from trader.pool.meters import PoolAccountant, SummedPlant
from trader.pool.posts import Totals
from trader.ports import Ports, Routine
from trader.site import Site
from trader.site.outages import Outage
from trader.site.state import PlantNow
from trader.strategy import Strategy

_NO_MACHINES = "a pool has no machines of its own; ask this of the member, under /members/NAME/"


class _HeldReserves(ReserveWatch):
    """The party is told only of what no other member could take over."""

    holdings: Holdings

    def _shortfalls(self, plant: PlantNow, now: datetime) -> Iterator[Shortfall]:
        return self.holdings.shortfalls(now)

    def _reason(self, plant: PlantNow, now: datetime) -> str:
        return "members have failed, and the others have too little room"


class PoolAgent(Agent):
    """`strategy` is that of the members, and `ports.plant` is a `SummedPlant`."""

    def __init__(
        self,
        site: Site,
        strategy: Strategy,
        ports: Ports,
        book: Book,
        recalled: Iterable[PooledOrders] = (),
    ) -> None:
        assert isinstance(ports.plant, SummedPlant)
        roll, members = ports.plant.roll, ports.plant.members
        self.roll, self.desk = roll, Desk(site, ports, book, roll, members, recalled)
        self.balancer = Balancer(site, ports, book, roll, members, self.desk)
        self._totals = PoolAccountant(site, ports, book, roll, ports.plant)
        traders = (self.desk.members_order,) if strategy.traders else ()
        summed = replace(strategy, bidders=(self.desk.members_bid,), traders=traders)
        super().__init__(site, summed, ports, book, self.balancer, self._totals)

    def _further_routines(self, period: Period) -> Iterator[Routine]:
        yield from super()._further_routines(period)
        yield partial(self.desk.share_when_due, period)

    def _reserve_watch(self) -> ReserveWatch:
        watch = _HeldReserves(self.site, self.ports, self.book, self.dispatcher)
        watch.holdings = self.desk.holdings
        return watch

    async def take_totals(self, totals: Mapping[datetime, Totals]) -> bool:
        self._totals.take_totals(totals)
        return await self.ports.ledger.commit()

    async def override(self, asset: str, power_kw: float, length: timedelta) -> bool:
        raise InputError(_NO_MACHINES)

    async def announce_outage(self, outage: Outage) -> bool:
        raise InputError(_NO_MACHINES)

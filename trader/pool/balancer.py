"""Keeps the pool's position: only the net error is corrected, by whoever does so most cheaply."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

from trader.accounting.book import Book
from trader.accounting.costs import Settlement
from trader.accounting.entries import Entry
from trader.accounting.known_prices import known_prices
from trader.control.merit_order import Step
from trader.control.setpoint_sender import SetpointSender
from trader.inputs.market_time import DAY
from trader.markets.venues import CONTINUOUS
from trader.pool.desk import Desk
from trader.pool.posts import Calls, Members, Standing
from trader.pool.roll import Roll
from trader.ports import Ports
from trader.site import Site
from trader.site.names import GRID
from trader.site.readings import POWER_DECIMALS, Intention, Sample, Telemetry
from trader.site.state import PlantNow, PlantState

METHOD = "net_error"
_LOOK_AGAIN = timedelta(seconds=2)
_HOUR = timedelta(hours=1)
_SHORTEST_MAKE_UP = timedelta(minutes=3)  # or the end of each interval would see a spike
_WAIT_FOR_CHANGES = timedelta(seconds=40)  # of the minute that a change of schedule may wait


def cheapest_calls(
    steps: Mapping[str, Sequence[Step]], change_kw: float, worth_eur_mwh: float
) -> dict[str, float]:
    """By member: its part of a change of grid power, from the steps that are worth their price."""
    way, left_kw = math.copysign(1, change_kw), abs(change_kw)
    offers = sorted(
        (-way * step.eur_mwh, -way * step.change_kw, name)
        for name, own in steps.items()
        for step in own
        if way * step.change_kw > 0 and way * step.eur_mwh >= way * worth_eur_mwh
    )
    calls_kw: dict[str, float] = {}
    for _, negative_kw, name in offers:
        if left_kw < 1e-6:
            break
        kw = min(-negative_kw, left_kw)
        calls_kw[name], left_kw = calls_kw.get(name, 0.0) + way * kw, left_kw - kw
    return calls_kw


def worth_eur_mwh(site: Site, ports: Ports, start: datetime, change_kw: float) -> float:
    """Up to which price an error is corrected. Nobody bets on recorded imbalance prices."""
    if site.market.keeps_position:
        return math.copysign(math.inf, -change_kw)
    prices = known_prices(site, ports.timeline, start, ports.clock.now(), 0.0)[0]
    return site.market.imbalance.spread_prices(prices.day_ahead_eur_mwh)[change_kw > 0]


class Balancer:
    """To the pool's agent, it is what the dispatcher is to a site's."""

    schedule = None

    def __init__(
        self, site: Site, ports: Ports, book: Book, roll: Roll, members: Members, desk: Desk
    ) -> None:
        self._site, self._ports, self._book = site, ports, book
        self._roll, self._members, self._desk = roll, members, desk
        self.usable_site = self.trusted_site = site
        self.sender = SetpointSender(site, ports, book)  # which never has anything to send
        self.telemetry: Telemetry = {}
        self.has_started = False
        self.calls_kw: dict[str, float] = {}
        self._intentions: dict[datetime, Intention] = {}
        book.listeners.append(self._record)
        self._looked: tuple[datetime, float] | None = None  # when, and the error that it saw
        self._excess_kwh = 0.0  # imported beyond the position, in the running interval

    @property
    def has_every_machine(self) -> bool:
        """Whether every member has had its turn in the auctions that are about to close."""
        calendar, now = self._site.calendar, self._ports.clock.now()
        return not any(
            self._roll.awaited(day, self._roll.orders.get((venue.name, start), {}))
            for venue in self._site.venues.values()
            for day in [calendar.day_of(now) + venue.days_ahead * DAY]
            for start in [venue.opening(calendar, day)]
            if venue.is_auction
            and venue.order_time(calendar, start) <= now < venue.gate(calendar, start)
        )

    async def planned(self) -> None:
        await self._members.catch_up()

    def planned_grid_kw(self, start: datetime, since: datetime) -> float | None:
        """The position, and the changes of schedule that the members ask for."""
        site, now, turn = self._site, self._ports.clock.now(), (CONTINUOUS, start)
        day, due = (
            site.calendar.day_of(start),
            site.venue(CONTINUOUS).order_time(site.calendar, start),
        )
        is_early = self._members.streams and now < due + _WAIT_FOR_CHANGES
        if is_early and self._roll.awaited(day, self._roll.orders[turn]):
            return None
        position_kw = self._book.position_kw(day, now, every_open=True)[self._book.locate(start)[1]]
        return float(position_kw + self._desk.stack(turn).change_kw.sum())

    def plant_now(self) -> PlantNow | None:
        return PlantNow(self._site, self._book.state, None) if self.has_started else None

    def expected_state(self, instant: datetime) -> PlantState:
        return self._book.state

    async def dispatch(self) -> None:
        await self._members.catch_up()
        self._desk.share()
        await self._members.catch_up()  # those whose share has changed plan again
        self._balance()

    async def follow(self) -> None:
        while self._members.streams:
            self._desk.share()
            self._balance()
            await self._ports.clock.sleep_until(self._ports.clock.now() + _LOOK_AGAIN)

    async def make_safe(self, why: str) -> None:
        """Members that hear no more calls keep their own positions."""

    def shift(self, step: timedelta) -> None:
        self._looked = None

    def _record(self, entry: Entry) -> None:
        """The last intention of an interval is entered with its settlement, and so only once."""
        if isinstance(entry, Settlement) and (meant := self._intentions.pop(entry.start, None)):
            self._book.enter(meant)

    def _balance(self) -> None:
        site, roll, now = self._site, self._roll, self._ports.clock.now()
        start, day = site.calendar.interval_of(now), site.calendar.day_of(now)
        names = roll.members_on(day)
        self._check_members(roll.troubles(day))
        heard = [s for n in names if (s := roll.standings.get(n)) and s.start == start]
        heard = [standing for standing in heard if roll.is_present(standing.member)]
        position_kw = float(self._book.position_kw(day, now)[self._book.locate(start)[1]])
        # Whoever is not heard is taken to keep to its share.
        unheard_kw = (position_kw - sum(s.position_kw for s in heard)) * (len(heard) < len(names))
        error_kw = unheard_kw + sum(s.grid_kw for s in heard) - position_kw
        change_kw = -error_kw - self._make_up_kw(heard, unheard_kw, position_kw, now)
        steps = {standing.member: standing.steps for standing in heard}
        worth = worth_eur_mwh(site, self._ports, start, change_kw)
        self.calls_kw = cheapest_calls(steps, change_kw, worth)
        self._members.send(Calls(start, self.calls_kw, self._book.paused, roll.started_at))
        called_kw, self.has_started = sum(self.calls_kw.values()), True
        most = cheapest_calls(steps, change_kw, math.copysign(math.inf, -change_kw))
        avoidable_kw = round(called_kw - sum(most.values()), POWER_DECIMALS) + 0.0
        grid_kw = round(position_kw + error_kw + called_kw, 3)
        self._intentions[start] = Intention(now, METHOD, grid_kw, {}, avoidable_kw)

    def _check_members(self, troubles: Mapping[str, str]) -> None:
        """One alarm for all, so that the metrics do not grow with each member."""
        name, why = next(iter(troubles.items()), ("", ""))
        more = f" (and {len(troubles) - 1} more)" * (len(troubles) > 1)
        self._ports.alarms.restate("members", f"{name}: {why}{more}" if troubles else None)

    def _make_up_kw(
        self, heard: Sequence[Standing], unheard_kw: float, position_kw: float, now: datetime
    ) -> float:
        """For the energy that the meters have shown too much so far in this interval."""
        calendar, looked = self._site.calendar, self._looked
        metered = (s.grid_kw if s.metered_kw is None else s.metered_kw for s in heard)
        metered_kw, start = unheard_kw + sum(metered), calendar.interval_of(now)
        self.telemetry, self._looked = {GRID: Sample(metered_kw)}, (now, metered_kw - position_kw)
        if not looked or looked[0] < start:
            self._excess_kwh = 0.0
        else:
            self._excess_kwh += looked[1] * ((now - looked[0]) / _HOUR)
        return self._excess_kwh / (max(start + calendar.step - now, _SHORTEST_MAKE_UP) / _HOUR)

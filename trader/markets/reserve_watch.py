"""Raises an alarm, and tells the other party, when sold reserves cannot be held."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from trader.accounting.book import Book
from trader.inputs.market_time import DAY, Period, iso
from trader.markets.bids import Notice, Shortfall
from trader.markets.ordering import PlantPlan
from trader.markets.reserves import Holdback, holdback, reserve_shares, share_within_ratings
from trader.ports import NotDeliveredError, NotifiedExchange, Ports
from trader.site import Site
from trader.site.state import PlantNow

_LOOK_AGAIN = timedelta(seconds=10)
_LASTS = timedelta(seconds=20)  # a machine is silent for a moment at every start
_STEP = 0.05  # what is left of a reserve is stated in such shares, so that notices stay few


class ReserveWatch:
    def __init__(self, site: Site, ports: Ports, book: Book, plan: PlantPlan) -> None:
        self._site, self._ports, self._book, self._plan = site, ports, book, plan
        self._told: tuple[Shortfall, ...] | None = None
        self._short_since: datetime | None = None
        self._party = ports.exchange if isinstance(ports.exchange, NotifiedExchange) else None

    async def watch(self, period: Period) -> None:
        clock, calendar, streams = self._ports.clock, self._site.calendar, self._ports.plant.streams
        await clock.sleep_until(calendar.start_of(period.first_day))
        while calendar.day_of(now := clock.now()) in period:
            # Nothing is said of a plant that has not been seen, not even that all is well.
            if plant := self._plan.plant_now():
                shortfalls = tuple(self._shortfalls(plant, now))
                self._short_since = (self._short_since or now) if shortfalls else None
                if not (streams and self._short_since and now - self._short_since < _LASTS):
                    await self._report(plant, shortfalls, now)
            await clock.sleep_until(
                now + _LOOK_AGAIN if streams else calendar.interval_of(now) + calendar.step
            )

    def _shortfalls(self, plant: PlantNow, now: datetime) -> Iterator[Shortfall]:
        site, calendar, usable = self._site, self._site.calendar, plant.usable
        today, running = calendar.day_of(now), self._sold_kw(now)
        held = holdback(site, running, least=True)
        share_now = min(_share_within_charge(plant, held), _share_within_grid(plant, held))
        for day in (today, today + DAY) if share_now < 1 or usable is not site else ():
            for name in self._book.reserves_kw(day, now):
                for start, minutes in site.venue(name).products(calendar, day):
                    sold_kw = running if start <= now else self._sold_kw(start)
                    share = share_within_ratings(usable, holdback(site, sold_kw, least=True))
                    share = min(share, share_now) if start <= now else share
                    if now < start + timedelta(minutes=minutes) and share < 1 and sold_kw[name] > 0:
                        left_kw = round(sold_kw[name] * (share // _STEP * _STEP), 3)
                        yield Shortfall(name, start, minutes, sold_kw[name], left_kw)

    def _sold_kw(self, instant: datetime) -> dict[str, float]:
        day, index = self._site.calendar.day_of(instant), self._book.locate(instant)[1]
        sold_kw = self._book.reserves_kw(day, self._ports.clock.now())
        return {name: float(kw[index]) for name, kw in sold_kw.items()}

    def _reason(self, plant: PlantNow, now: datetime) -> str:
        held = holdback(self._site, self._sold_kw(now), least=True)
        if failed := [b.name for b in self._site.batteries if b not in plant.usable.batteries]:
            return f"{', '.join(failed)} has failed or is derated"
        if _share_within_grid(plant, held) < _share_within_charge(plant, held):
            return "the grid connection has no room"
        return "the charge is at its limit"

    async def _report(
        self, plant: PlantNow, shortfalls: tuple[Shortfall, ...], now: datetime
    ) -> None:
        alarms, reason, problem = self._ports.alarms, "every sold reserve is available", None
        if shortfalls:
            first = min(shortfalls, key=lambda shortfall: shortfall.start)
            reason = self._reason(plant, now)
            problem = (
                f"{reason}: only {first.available_kw:g} of the {first.sold_kw:g} kW of "
                f"{first.market} sold from {iso(first.start)} can be held"
            )
        alarms.set("reserve", problem)
        # The first is always sent, as the last one before a restart may have told of a failure.
        if shortfalls != self._told and self._party:
            try:
                await self._party.notify(Notice(now, reason, shortfalls))
            except NotDeliveredError as error:
                alarms.set("notice", f"the other party cannot be told of the reserves: {error}")
            else:
                self._told = shortfalls
                alarms.set("notice", None)


def _share_within_charge(plant: PlantNow, held: Holdback) -> float:
    usable, pairs = plant.usable, []
    for battery, part in zip(usable.batteries, reserve_shares(usable).values(), strict=True):
        stored_kwh = plant.state.stored_kwh(battery)
        pairs.append((stored_kwh - battery.min_kwh, part * held.stored_kwh))
        pairs.append((battery.max_kwh - stored_kwh, part * held.free_kwh))
    return _least_share(pairs)


def _share_within_grid(plant: PlantNow, held: Holdback) -> float:
    if plant.grid_kw is None:
        return 1.0
    grid = plant.usable.grid
    up_kw, down_kw = grid.export_limit_kw + plant.grid_kw, grid.import_limit_kw - plant.grid_kw
    return _least_share([(up_kw, held.up_kw), (down_kw, held.down_kw)])


def _least_share(pairs: list[tuple[float, float]]) -> float:
    """Each pair is what there is and what is needed. A lack of under one step is noise."""
    shares = (max(has, 0.0) / needs for has, needs in pairs if needs and has < (1 - _STEP) * needs)
    return min(shares, default=1.0)

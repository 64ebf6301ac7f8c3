"""Keeps the power and energy of sold reserves free, whatever a plan or an operator asks for."""

from collections.abc import Mapping
from datetime import datetime

from trader.accounting.book import Book
from trader.arrays import clip
from trader.control.guard import limited
from trader.inputs.market_time import DAY
from trader.markets.reserves import Holdback, holdback, reserve_shares
from trader.site import Site
from trader.site.battery import battery_range_kw
from trader.site.readings import Target
from trader.site.state import PlantState


def holdback_at(site: Site, book: Book, now: datetime, is_activated: bool) -> Holdback | None:
    """The running interval's. The charge that it leaves must serve the next one too."""
    if not (sold := book.sold_from(site.calendar.interval_of(now), 2, now)):
        return None
    held, later = (
        holdback(site, {name: float(kw[index]) for name, kw in sold.items()}, least=is_activated)
        for index in (0, 1)
    )
    held = held._replace(
        stored_kwh=max(held.stored_kwh, later.stored_kwh),
        free_kwh=max(held.free_kwh, later.free_kwh),
    )
    return held if any(held) else None


class HoldbackWatch:
    """Works the holdback out anew only when something has changed, as it is needed every second."""

    def __init__(self, site: Site, book: Book) -> None:
        self._site, self._book = site, book
        self._last: tuple[object, Site, Site | None] | None = None
        self._held: Holdback | None = None

    @property
    def sold_kw(self) -> float:
        """The largest call there can be, as of the last look."""
        return max(self._held.up_kw, self._held.down_kw) if self._held else 0.0

    def left_of(self, usable: Site, now: datetime, is_activated: bool) -> Site | None:
        """The site beside its sold reserves. None while there are none."""
        calendar, book = self._site.calendar, self._book
        days = (calendar.day_of(now) + number * DAY for number in range(2))
        changes = [book.record(day).changes for day in days]
        key = calendar.interval_of(now), changes, is_activated
        if not self._last or self._last[0] != key or self._last[1] is not usable:
            held = holdback_at(self._site, book, now, is_activated)
            is_same = self._last and self._last[1] is usable and held == self._held
            left = self._last[2] if self._last and is_same else held and site_beside(usable, held)
            self._last, self._held = (key, usable, left), held
        return self._last[2]


def site_beside(site: Site, held: Holdback) -> Site:
    """What is left of the batteries and the grid connection."""
    batteries = tuple(
        b.model_copy(
            update={
                "charge_kw": max(0.0, b.charge_kw - share * held.down_kw),
                "discharge_kw": max(0.0, b.discharge_kw - share * held.up_kw),
                "min_soc": b.min_soc + share * held.stored_kwh / b.capacity_kwh,
                "max_soc": b.max_soc - share * held.free_kwh / b.capacity_kwh,
            }
        )
        for b, share in zip(site.batteries, reserve_shares(site).values(), strict=True)
    )
    limits = {
        "import_limit_kw": site.grid.import_limit_kw - held.down_kw,
        "export_limit_kw": site.grid.export_limit_kw - held.up_kw,
    }
    grid = site.grid.model_copy(update=limits) if batteries else site.grid
    return site.model_copy(update={"batteries": batteries, "grid": grid})


def hold_reserves(
    left: Site, state: PlantState, wanted: Mapping[str, Target], hours: float
) -> dict[str, Target]:
    """`left` is the site beside its holdback."""
    targets = dict(wanted)
    for battery in left.batteries:
        target = targets[battery.name]
        limits_kw = battery_range_kw(battery, state.stored_kwh(battery), hours)
        power_kw = clip(target.power_kw, *limits_kw)
        targets[battery.name] = limited(target, power_kw, None, "what the sold reserves leave")
    return targets

"""Plans and orders count only on the sizes of machines that nothing speaks against."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import islice, pairwise
from statistics import median_high

from trader.accounting.book import Book
from trader.alarms import Alarms
from trader.site import Site
from trader.site.battery import Battery, stored_after_kwh
from trader.site.readings import FULL_COVERAGE

_LARGE = 2.0  # times the earlier or the metered size
_TELLING_SOC = 0.03  # a smaller move may be the rounding of the reports
_FEWEST_MOVES, _MOVES, _DAYS = 2, 8, 14
_STEP = 0.05  # of the capacity that is left, so that an estimate's jitter makes no new site
_KINDS = {
    "batteries": ("capacity_kwh", "charge_kw", "discharge_kw"),
    "engines": ("max_kw",),
    "heaters": ("max_kw",),
}
Totals = Mapping[tuple[str, str], float]


class SizeWatch:
    def __init__(self, site: Site, book: Book, alarms: Alarms, has_real_orders: bool) -> None:
        self._site, self._book, self._alarms = site, book, alarms
        self._has_real_orders = has_real_orders
        self._judged: object = None
        self._shares: dict[tuple[str, str], float] = {}  # by machine and setting
        self._made: dict[int, tuple[Site, Site]] = {}

    def trusted(self, site: Site) -> Site:
        """The same object for as long as nothing changes."""
        if self._judged != (judged := (self._book.settled_until, len(self._book.vouched))):
            self._judged = judged
            self._judge()
        if not self._shares:
            return site
        if id(site) not in self._made:
            self._made = dict(list(self._made.items())[-4:]) | {
                id(site): (site, self._scaled(site))
            }
        return self._made[id(site)][1]

    def _judge(self) -> None:
        shares = self._unconfirmed() if self._has_real_orders else {}
        for battery in self._site.batteries:
            metered_kwh, problem = self._metered_kwh(battery), None
            if metered_kwh and _LARGE * metered_kwh < battery.capacity_kwh:
                share = metered_kwh / battery.capacity_kwh
                before = self._shares.get((battery.name, "capacity_kwh"), 0.0)
                share = before if abs(share - before) < _STEP * share else share
                shares |= {(battery.name, setting): share for setting in _KINDS["batteries"]}
                problem = (
                    f"the charge of {battery.name} moves as that of {metered_kwh:,.0f} kWh, not "
                    f"{battery.capacity_kwh:,.0f}: planning with that share of its capacity and "
                    "power; correct the site file"
                )
            self._alarms.set(f"size:{battery.name}", problem)
        if shares != self._shares:
            self._shares, self._made = shares, {}

    def _unconfirmed(self) -> dict[tuple[str, str], float]:
        """A kind of machine that has grown by much since earlier orders keeps its earlier size."""
        (first, _), *later = self._book.sites_so_far()
        earlier = _totals(first)
        for site, follows_orders in later:
            totals = _totals(site)
            is_doubted = follows_orders and _doubt_key(totals) not in self._book.vouched
            earlier = earlier if is_doubted and _grown(earlier, totals) else totals
        totals, problem = _totals(self._site), None
        grown = _grown(earlier, totals)
        if grown:
            changes = ", ".join(
                f"{' '.join(k)} from {earlier[k]:g} to {totals[k]:g}" for k in grown
            )
            problem = f"the site file has raised {changes}: trading the old size until confirmed"
        self._alarms.question("size", problem, [_doubt_key(totals)])
        return {
            (machine.name, setting): earlier[kind, setting] / totals[kind, setting]
            for kind, setting in grown
            for machine in getattr(self._site, kind)
        }

    def _metered_kwh(self, battery: Battery) -> float | None:
        estimates = list(islice(self._estimates_kwh(battery), _MOVES))
        return median_high(estimates) if len(estimates) >= _FEWEST_MOVES else None

    def _estimates_kwh(self, battery: Battery) -> Iterator[float]:
        """From the latest intervals under these settings: the energy moved, over the charge."""
        site = self._site
        for later, earlier in pairwise(self._book.readings_backwards(_DAYS)):
            if not self._is_sized_as(battery, later.start):
                return
            one, before = (reading.assets.get(battery.name) for reading in (later, earlier))
            if not (one and before) or one.soc is None or before.soc is None:
                continue
            is_whole = one.coverage >= FULL_COVERAGE
            is_whole &= later.start == earlier.start + site.calendar.step
            power_kw = battery.without_standby_kw(one.power_kw)
            gain_kwh = stored_after_kwh(battery, 0.0, power_kw, site.market.interval_hours)
            move = one.soc - before.soc
            # A charge that jumps at rest is being recalibrated.
            if is_whole and abs(move) >= _TELLING_SOC and gain_kwh / move > 1e-3 * battery.max_kwh:
                yield gain_kwh / move

    def _is_sized_as(self, battery: Battery, start: datetime) -> bool:
        then = self._book.site_at(start).batteries
        return any((b.name, b.capacity_kwh) == (battery.name, battery.capacity_kwh) for b in then)

    def _scaled(self, site: Site) -> Site:
        machines = []
        for machine in site.machines:
            sizes = {
                setting: share * getattr(self._rated(machine.name), setting)
                for (name, setting), share in self._shares.items()
                if name == machine.name
            }
            sizes = {
                setting: min(size, getattr(machine, setting)) for setting, size in sizes.items()
            }
            if "max_kw" in sizes and hasattr(machine, "min_kw"):
                sizes["min_kw"] = min(machine.min_kw, sizes["max_kw"])
            machines.append(machine.model_copy(update=sizes))
        return site.with_machines(machines)

    def _rated(self, name: str) -> object:
        return next(machine for machine in self._site.machines if machine.name == name)


def _totals(site: Site) -> Totals:
    return {
        (kind, setting): sum(getattr(machine, setting) for machine in getattr(site, kind))
        for kind, settings in _KINDS.items()
        for setting in settings
    }


def _grown(earlier: Totals, totals: Totals) -> list[tuple[str, str]]:
    """A kind that is new must report by itself before it is planned with."""
    return [key for key, total in totals.items() if total > _LARGE * earlier[key] > 0]


def _doubt_key(totals: Totals) -> str:
    return "size@" + "/".join(f"{total:g}" for total in totals.values())

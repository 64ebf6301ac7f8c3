"""A pool as one site, with one asset of each kind that is the sum of its members'."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

from trader.arrays import Floats
from trader.inputs.timeline import Series
from trader.site import Site
from trader.site.names import GRID, LOAD, PV, WIND
from trader.site.readings import POWER_DECIMALS, Metered

BATTERIES, ENGINES = "batteries", "engines"


def summed_tables(members: Sequence[Site]) -> dict[str, Any]:
    """The tables of a site file. Chargers and heaters count as load."""
    limits = ("import_limit_kw", "export_limit_kw")
    tables: dict[str, Any] = {
        "grid": {name: float(sum(getattr(m.grid, name) for m in members)) for name in limits}
    }
    for name in (PV, WIND):
        if peak_kw := sum(source.peak_kw for m in members if (source := getattr(m, name))):
            tables[name] = {"peak_kw": peak_kw}
    if batteries := [battery for member in members for battery in member.batteries]:
        sizes = ("capacity_kwh", "charge_kw", "discharge_kw")
        summed = {name: sum(getattr(b, name) for b in batteries) for name in sizes}
        # The means by capacity price the energy of calls, and count cycles and stored energy.
        for name in ("initial_soc", "charge_efficiency", "discharge_efficiency", "wear_eur_mwh"):
            weighted = sum(getattr(b, name) * b.capacity_kwh for b in batteries)
            summed[name] = round(weighted / summed["capacity_kwh"], 9)
        tables[BATTERIES] = [{"name": BATTERIES, **summed}]
    if max_kw := sum(engine.max_kw for member in members for engine in member.engines):
        # The members' own settlements price the fuel.
        tables[ENGINES] = [{"name": ENGINES, "max_kw": max_kw, "fuel_per_kwh": 1.0}]
        tables["gas"] = {"price_eur_mwh": 0.0}
    return tables


class Parts(NamedTuple):
    """What assets did in an interval, in figures that add up over members."""

    pv_kw: float = 0.0
    pv_offer_kw: float = 0.0
    wind_kw: float = 0.0
    wind_offer_kw: float = 0.0
    batteries_kw: float = 0.0
    stored_kwh: float = 0.0
    capacity_kwh: float = 0.0
    engines_kw: float = 0.0

    @classmethod
    def of(cls, site: Site, assets: Mapping[str, Metered], soc: Mapping[str, float]) -> Self:
        def power_kw(*names: str) -> float:
            return sum(assets[name].power_kw for name in names if name in assets)

        def offer_kw(name: str) -> float:
            return (assets[name].available_kw if name in assets else None) or power_kw(name)

        return cls(
            power_kw(PV),
            offer_kw(PV),
            power_kw(WIND) if site.wind else 0.0,
            offer_kw(WIND) if site.wind else 0.0,
            power_kw(*(battery.name for battery in site.batteries)),
            sum(soc[battery.name] * battery.capacity_kwh for battery in site.batteries),
            sum(battery.capacity_kwh for battery in site.batteries),
            power_kw(*(engine.name for engine in site.engines)),
        )

    def metered(self, pool: Site, grid_kw: float) -> dict[str, Metered]:
        kw = Parts(*(round(value, POWER_DECIMALS) for value in self))
        supply_kw = kw.pv_kw + kw.wind_kw + kw.batteries_kw + kw.engines_kw
        soc = kw.stored_kwh / kw.capacity_kwh if kw.capacity_kwh else None
        is_on = kw.engines_kw > 0
        assets = {
            LOAD: Metered(round(grid_kw + supply_kw, POWER_DECIMALS)),
            PV: Metered(kw.pv_kw, available_kw=kw.pv_offer_kw),
            WIND: Metered(kw.wind_kw, available_kw=kw.wind_offer_kw),
            BATTERIES: Metered(kw.batteries_kw, soc),
            ENGINES: Metered(kw.engines_kw, on=is_on, running_share=float(is_on)),
            GRID: Metered(grid_kw),
        }
        return {name: assets[name] for name in pool.metered_names}


def summed_paths(site: Site, means: Mapping[str, Floats]) -> dict[str, Floats]:
    """A member's forecasts, under the names of the pool's."""
    sources: dict[str, list[str]] = {
        Series.LOAD: [Series.LOAD, Series.EV],
        BATTERIES: [battery.name for battery in site.batteries],
        ENGINES: [engine.name for engine in site.engines],
        **{name: [name] for name in (Series.PV, Series.WIND, GRID, "position", Series.PRICE)},
    }
    given = {str(name): [means[n] for n in own if n in means] for name, own in sources.items()}
    return {name: sum(parts[1:], parts[0]) for name, parts in given.items() if parts}

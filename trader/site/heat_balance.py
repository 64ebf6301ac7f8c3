"""Where heat goes by itself, once the engines and heaters have made theirs."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from trader.arrays import Floats, clip
from trader.site import Site
from trader.site.heat import Boiler, HeatStore
from trader.site.readings import Telemetry


class StoreRange(NamedTuple):
    """What a store can give, as a mean over some hours. Taking is negative."""

    lowest_kw: float
    spare_kw: float  # down to its backup, and negative while it is below that
    highest_kw: float


class HeatFlows(NamedTuple):
    heat_kw: dict[str, float]  # of each boiler and store
    unserved_kw: float
    surplus_kw: float  # which only a cooler can take


def store_range(store: HeatStore, soc: float, hours: float) -> StoreRange:
    resting_kwh = soc * store.capacity_kwh * store.retention(hours)
    most_kw = store.max_heat_kw or float("inf")
    return StoreRange(
        *(
            clip((resting_kwh - end_kwh) / hours, -most_kw, most_kw)
            for end_kwh in (store.capacity_kwh, store.backup_kwh, 0.0)
        )
    )


def soc_after(store: HeatStore, soc: float, heat_kw: float, hours: float) -> float:
    return clip(soc * store.retention(hours) - heat_kw * hours / store.capacity_kwh, 0.0, 1.0)


def made_range_kw(
    site: Site, soc: Mapping[str, float], demand_kw: float, hours: float
) -> tuple[float, float]:
    """The heat that engines and heaters must make, and the most that can be used or stored."""
    ranges = [store_range(store, soc[store.name], hours) for store in site.heat_stores]
    boilers_kw = sum(boiler.max_heat_kw for boiler in site.boilers)
    return (
        demand_kw - boilers_kw - sum(allowed.highest_kw for allowed in ranges),
        demand_kw - sum(allowed.lowest_kw for allowed in ranges),
    )


def fire_boilers(boilers: Iterable[Boiler], lacking_kw: float) -> tuple[dict[str, float], float]:
    """The heat of each, from the most efficient, and what is still lacking."""
    heat_kw = {}
    for boiler in sorted(boilers, key=lambda boiler: -boiler.efficiency):
        heat_kw[boiler.name] = clip(lacking_kw, 0.0, boiler.max_heat_kw)
        lacking_kw -= heat_kw[boiler.name]
    return heat_kw, lacking_kw


def boiler_heat_eur_mwh(site: Site, gas_eur_mwh: Floats) -> Floats:
    """From the best boiler, and nothing where there is none."""
    return gas_eur_mwh / max((boiler.efficiency for boiler in site.boilers), default=math.inf)


def reported_made_kw(site: Site, telemetry: Telemetry) -> dict[str, float]:
    """The heat of each engine and heater that is heard from: as metered, or else from its power."""
    return {
        m.name: m.heat_kw(float(bool(s.on)), s.power_kw) if s.heat_kw is None else s.heat_kw
        for m in site.heat_makers
        if (s := telemetry.get(m.name))
    }


def share_heat(site: Site, soc: Mapping[str, float], lacking_kw: float, hours: float) -> HeatFlows:
    """Stores give first, then the boilers from the most efficient, and last the stores' backup.

    `lacking_kw` is the demand less what engines and heaters make.
    """
    ranges = {s.name: store_range(s, soc[s.name], hours) for s in site.heat_stores}
    heat_kw = {name: min(allowed.spare_kw, 0.0) for name, allowed in ranges.items()}
    lacking_kw -= sum(heat_kw.values())
    for name, allowed in ranges.items():
        before_kw = heat_kw[name]
        heat_kw[name] = clip(before_kw + lacking_kw, allowed.lowest_kw, allowed.spare_kw)
        lacking_kw -= heat_kw[name] - before_kw
    boilers_kw, lacking_kw = fire_boilers(site.boilers, lacking_kw)
    heat_kw |= boilers_kw
    for name, allowed in ranges.items():
        more_kw = clip(lacking_kw, 0.0, allowed.highest_kw - heat_kw[name])
        heat_kw[name], lacking_kw = heat_kw[name] + more_kw, lacking_kw - more_kw
    return HeatFlows(heat_kw, max(lacking_kw, 0.0), max(-lacking_kw, 0.0))

"""The heat of a metered interval: what no meter told, and what was lacking or dumped."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from trader.accounting.frame import Frame
from trader.arrays import Amount, Floats, positive
from trader.site import Site
from trader.site.heat_balance import fire_boilers
from trader.site.names import HEAT
from trader.site.readings import POWER_DECIMALS, Metered

LACKS_HEAT = "the network gets less heat than it asks for"
NOTICEABLE_KWH = 0.05


def with_heat_filled(
    site: Site, assets: Mapping[str, Metered], opening_soc: Mapping[str, float]
) -> dict[str, Metered]:
    """A machine's heat follows from its power, and a store's from its charge.

    Boilers that were not metered are taken to have made up the rest, as an estimate. A network
    that was not metered is taken to have got what was supplied.
    """
    filled, hours = dict(assets), site.market.interval_hours

    def fill(name: str, heat_kw: float) -> None:
        filled[name] = filled[name]._replace(heat_kw=round(heat_kw, POWER_DECIMALS) + 0.0)

    for machine in site.heat_makers:
        if (metered := assets.get(machine.name)) and metered.heat_kw is None:
            fill(machine.name, machine.heat_kw(metered.running_share, metered.power_kw))
    for store in site.heat_stores:
        metered = assets.get(store.name)
        if metered and metered.heat_kw is None and metered.soc is not None:
            given = opening_soc[store.name] * store.retention(hours) - metered.soc
            fill(store.name, given * store.capacity_kwh / hours)
    supplied_kw = sum(filled[name].heat_kw or 0.0 for name in site.heat_names if name in filled)
    if network := assets.get(HEAT):
        lacking_kw = (network.heat_kw or 0.0) - supplied_kw
        unmetered = [boiler for boiler in site.boilers if boiler.name not in assets]
        for name, heat_kw in fire_boilers(unmetered, lacking_kw)[0].items():
            filled[name] = Metered(0.0, coverage=0.0)
            fill(name, heat_kw)
    elif supplied_kw > 0:
        filled[HEAT] = Metered(0.0, coverage=0.0)
        fill(HEAT, supplied_kw)
    return filled


def unserved_kw(demand_kw: Amount, delivered_kw: Amount) -> Amount:
    return positive(demand_kw - delivered_kw)


def dumped_kw(site: Site, supplied_kw: Amount, delivered_kw: Amount) -> Amount:
    """Without a cooler, a difference is only the meters' error."""
    return positive(supplied_kw - delivered_kw) * bool(site.heat and site.heat.can_dump)


def heat_totals(frame: Frame) -> dict[str, Any]:
    """Under the keys of a run's summary. A store counts by what it gave less what it took."""
    site, delivered_kw = frame.site, frame[f"{HEAT}.heat_kw"]

    def kwh(power_kw: Floats) -> float:
        return round(float(np.nansum(power_kw)) * site.market.interval_hours, 3) + 0.0

    supplied_kw = {name: frame[f"{name}.heat_kw"] for name in site.heat_names}
    return {
        "heat_kwh": kwh(delivered_kw),
        "heat_unserved_kwh": kwh(unserved_kw(frame.actual(HEAT), delivered_kw)),
        "heat_dumped_kwh": kwh(
            dumped_kw(site, np.sum(list(supplied_kw.values()), 0), delivered_kw)
        ),
        "heat_supplied_kwh": {name: kwh(kw) for name, kw in supplied_kw.items()},
    }


def unserved_heat(who: str, kwh: float | None) -> list[str]:
    """A warning, if it is enough to matter."""
    warning = f"{who} left {kwh or 0:,.1f} kWh of heat unserved, so its cost looks too low."
    return [warning] * ((kwh or 0) >= NOTICEABLE_KWH)

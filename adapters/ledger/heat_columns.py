"""The heat network's columns in the table of intervals."""

from collections.abc import Callable, Sequence

from adapters.ledger.queries import Record
from trader.accounting.heat import dumped_kw, unserved_kw
from trader.site import Site
from trader.site.names import HEAT
from trader.site.readings import POWER_DECIMALS

Line = dict[str, float | None]


def heat_headings(sites: Sequence[Site]) -> Line:
    """Those that any of a run's settings call for, each with an empty cell."""
    return dict.fromkeys(name for site in sites for name in heat_columns(site, lambda _: None))


def heat_columns(site: Site, reading: Callable[[str], Record | None]) -> Line:
    if not site.heat:
        return {}

    def value(asset: str, column: str) -> float | None:
        return None if (row := reading(asset)) is None else getattr(row, column)

    supplied_kw = {name: value(name, "heat_kw") for name in site.heat_names}
    demand_kw, delivered_kw = value(HEAT, "available_kw"), value(HEAT, "heat_kw")
    line: Line = {f"{heater.name}_kw": value(heater.name, "power_kw") for heater in site.heaters}
    line |= {"heat_kw": demand_kw} | {f"{name}_heat_kw": kw for name, kw in supplied_kw.items()}
    for store in site.heat_stores:
        soc = value(store.name, "soc")
        line[f"{store.name}_soc_kwh"] = soc and soc * store.capacity_kwh
    line["heat_unserved_kw"] = line["heat_dumped_kw"] = None
    if demand_kw is not None and delivered_kw is not None:
        total_kw = sum(kw or 0.0 for kw in supplied_kw.values())
        line["heat_unserved_kw"] = round(unserved_kw(demand_kw, delivered_kw), POWER_DECIMALS - 1)
        line["heat_dumped_kw"] = round(dumped_kw(site, total_kw, delivered_kw), POWER_DECIMALS - 1)
    return line

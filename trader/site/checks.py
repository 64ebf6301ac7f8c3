"""Checks that a site's tables fit each other."""

from typing import TYPE_CHECKING

from trader.inputs.public_holidays import is_known_place
from trader.markets.venue_settings import Intraday, Reserves
from trader.markets.venues import CONTINUOUS, DAY_AHEAD, timetable_fault
from trader.site.currency import EURO, ROUGHLY_PER_EUR
from trader.site.names import EV, GRID, HEAT, RESERVED_NAMES, WIND
from trader.site.outages import Narrowing

if TYPE_CHECKING:
    from trader.site.site import Site


def check_site(site: "Site") -> None:
    for check in (_names, _edges, _tariff, _premium, _markets, _heat, _references, _currency):
        check(site)


def _names(site: "Site") -> None:
    reserved = RESERVED_NAMES | {flow.name for flow in site.metered_flows}
    if site.heat:
        reserved |= {HEAT, "heat_unserved", "heat_dumped"}
        reserved |= {f"{name.lower()}_heat" for name in site.heat_names}
    taken = set(reserved)
    loads = [load.name for load in site.deadline_loads]
    taken |= {WIND, EV, HEAT} & {name.lower() for name in loads}
    reserved |= taken
    for name in (*site.machine_names, *site.passive_heat_names, *loads):
        if name.lower() in taken:
            why = "is reserved" if name.lower() in reserved else "is used twice"
            raise ValueError(f"the asset name {name!r} {why}; choose another name")
        taken.add(name.lower())


def _edges(site: "Site") -> None:
    edges = [("tariff", edge) for edge in (site.tariff.edges if site.tariff else ())]
    edges += [(f.name, edge) for f in site.flows for w in f.windows for edge in (w.start, w.end)]
    for name, edge in edges:
        if edge.minute % site.market.interval_minutes or edge.second:
            raise ValueError(
                f"{name}: {edge} splits an interval; move it, or shorten interval_minutes"
            )


def _tariff(site: "Site") -> None:
    if not (site.market.access or site.tariff):
        raise ValueError("a site without market access needs prices; add [tariff]")
    for price in (site.tariff.import_price, site.tariff.export_price) if site.tariff else ():
        is_limited = (price.spot_floor_eur_mwh, price.spot_cap_eur_mwh) != (None, None)
        if is_limited and not (site.market.access or price.spot_factor):
            raise ValueError("tariff: a floor or cap on the spot price needs spot_factor; add it")
    hours = (
        *(site.tariff.all_hours if site.tariff else ()),
        *site.recurring_outages,
        *site.deadline_loads,
    )
    if any(h.on_holidays is not None for h in hours) and not is_known_place(site.holiday_place):
        raise ValueError('on_holidays needs a place; set holidays, such as holidays = "DE-BY"')
    for charge in site.demand_charges:
        if (charge.window_minutes or 60) < site.market.interval_minutes:
            raise ValueError(
                f"tariff: a window of {charge.window_minutes} minutes is shorter than an interval; "
                "shorten interval_minutes"
            )


def _premium(site: "Site") -> None:
    grid, premium = site.grid, site.premium
    if grid.storing_before_load and grid.charging_from_grid:
        raise ValueError("storing_before_load needs charging_from_grid = false; add that")
    if site.tariff and any(f.refunded for f in site.tariff.fees) and not premium:
        raise ValueError(
            "tariff: refunded fees are worked out with a premium; add [tariff.premium], "
            "with eur_mwh = 0 if there is none"
        )
    if not premium:
        return
    if site.engines:
        raise ValueError(
            "tariff.premium: an engine's power is not green, and plans cannot tell it apart at the "
            "meter; give the engine a site of its own"
        )
    if premium.eur_mwh != 0 and not site.green_flows:
        raise ValueError("tariff.premium is paid on PV and wind; add [pv] or [wind]")
    if site.batteries and not site.apportions:
        if grid.charging_from_grid:
            raise ValueError(
                'tariff.premium: storage = "exclusive" needs charging_from_grid = false; add that'
            )
        if grid.storing_before_load and premium.rules:
            raise ValueError(
                "tariff.premium: under these rules, import while charging forfeits the premium; "
                'remove storing_before_load, or set storage = "apportioned"'
            )


def _markets(site: "Site") -> None:
    market, grid = site.market, site.grid
    if not market.access and (market.intraday != Intraday() or market.reserves != Reserves()):
        raise ValueError("intraday and reserves need market access; set access = true")
    if problem := timetable_fault(site.venues.values()):
        raise ValueError(f"market: {problem}")
    own_prices = site.bidding.max_buy_price_eur_mwh, site.bidding.min_sell_price_eur_mwh
    can_repair = site.venues.keys() & {"ida1", "ida2", CONTINUOUS}
    if market.keeps_position and own_prices != (None, None) and not can_repair:
        raise ValueError(
            "max_buy_price_eur_mwh and min_sell_price_eur_mwh can leave a position that cannot "
            "be delivered; add an intraday market, or remove them or keep_position"
        )
    if site.reserve_names and not site.batteries:
        raise ValueError("only batteries hold reserves; add one, or remove [market.reserves]")
    if site.reserve_names and not (grid.charging_from_grid and grid.discharging_to_grid):
        raise ValueError(
            "a reserve takes from the grid and gives to it; allow charging_from_grid and "
            "discharging_to_grid, or remove [market.reserves]"
        )
    columns = {*site.further_markets, *[DAY_AHEAD, "activated"] * bool(site.further_markets)}
    if clashes := [name for name in site.machine_names if name.lower() in columns]:
        raise ValueError(f"the asset name {clashes[0]!r} is a market's; choose another name")


def _heat(site: "Site") -> None:
    parts = [*site.heat_makers, *site.boilers, *site.heat_stores]
    if parts and not site.heat:
        raise ValueError(f"{parts[0].name} makes or stores heat, which needs a use; add [heat]")
    if site.heat and not (site.heat_makers or site.boilers):
        raise ValueError(
            "nothing makes heat; add [[boilers]] or [[heaters]], or an engine's heat_per_kwh"
        )


def _references(site: "Site") -> None:
    batteries = [battery.name for battery in site.batteries]
    for name in site.pv.shares_inverter_with if site.pv else ():
        if name not in batteries:
            known = f"use one of {', '.join(batteries)}" if batteries else "add it"
            raise ValueError(f"pv.shares_inverter_with: there is no battery {name!r}; {known}")
    for name in (site.finance and site.finance.batteries) or ():
        if name not in batteries:
            raise ValueError(
                f"finance.batteries: there is no battery {name!r}; add it, or remove it"
            )
    if site.finance and site.finance.pv_eur_kw and not site.pv:
        raise ValueError("finance.pv_eur_kw: the site has no PV; add [pv], or remove the setting")
    for outage in site.outages:
        if fault := outage_fault(site, outage):
            raise ValueError(f"outages: {fault}")


def outage_fault(site: "Site", outage: Narrowing) -> str | None:
    name, is_battery = outage.asset, any(b.name == outage.asset for b in site.batteries)
    if name not in site.outage_names:
        return f"{name!r} can have no outage; use one of {', '.join(site.outage_names)}"
    ways = ("import", "export") if name == GRID else ("charge", "discharge") * is_battery
    if outage.direction and outage.direction not in ways:
        remedy = f"use {' or '.join(ways)}" if ways else "remove direction"
        return f"{name} has no direction {outage.direction!r}; {remedy}"
    if outage.limits_charge and not is_battery:
        return f"{name} is no battery; remove min_soc and max_soc"
    return None


def _currency(site: "Site") -> None:
    if site.currency == EURO:
        if site.currency_per_eur not in (None, 1):
            raise ValueError("currency_per_eur is for another currency; set currency, or remove it")
    elif site.further_markets:
        raise ValueError(
            f'{site.further_markets[0]} is traded in euros; set currency = "EUR", or remove it'
        )
    elif site.currency not in ROUGHLY_PER_EUR and not site.currency_per_eur:
        raise ValueError(f"say how many {site.currency} a euro is worth; add currency_per_eur")

"""Prices metered energy. Nothing here knows how the plant was planned."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic

from trader.accounting.costs import Costs, Settlement
from trader.arrays import Amount, positive
from trader.site import Site
from trader.site.machine import Use
from trader.site.names import EV, GRID, LOAD
from trader.site.readings import FULL_COVERAGE, Metered, Reading

_AT_REST = Metered(0.0)


@dataclass(frozen=True, slots=True)
class Prices(Generic[Amount]):
    day_ahead_eur_mwh: Amount
    short_eur_mwh: Amount
    long_eur_mwh: Amount
    gas_eur_mwh: Amount
    import_eur_mwh: Amount | float = 0.0
    export_eur_mwh: Amount | float = 0.0
    standing_eur: Amount | float = 0.0


@dataclass(frozen=True, slots=True)
class Operation(Generic[Amount]):
    """What the plant did, in one interval or in arrays of them."""

    grid_kw: Amount
    power_kw: Mapping[str, Amount]
    running_share: Mapping[str, Amount]
    starts: Mapping[str, Amount]
    load_kw: Amount
    # Asked for and never given: by each flow that consumes, or by the vehicles alone.
    shortfall_kw: Amount | dict[str, Amount]
    peak_rise_kw: Amount | list[Amount]  # a list has one for each demand charge
    heat_kw: Mapping[str, Amount] = field(default_factory=dict)  # of each boiler


def cost_items(
    site: Site, prices: Prices[Amount], position_kw: Amount, operation: Operation[Amount]
) -> tuple[Amount, ...]:
    """The items of `Costs`, in its order."""
    hours, grid_kw = site.market.interval_hours, operation.grid_kw
    mwh_per_kw, imbalance_kw, zero = hours / 1000, grid_kw - position_kw, 0.0 * abs(grid_kw)
    items = dict.fromkeys(Costs._fields, zero)
    items["day_ahead_eur"] = position_kw * mwh_per_kw * prices.day_ahead_eur_mwh
    items["imbalance_eur"] = mwh_per_kw * (
        positive(imbalance_kw) * prices.short_eur_mwh
        - positive(-imbalance_kw) * prices.long_eur_mwh
    )
    for machine in site.machines:
        name = machine.name
        use = Use(
            operation.power_kw[name],
            operation.running_share.get(name, zero),
            operation.starts.get(name, zero),
        )
        for item, eur in machine.costs_eur(use, prices.gas_eur_mwh, hours).items():
            items[item] = items[item] + eur
    for boiler in site.boilers:
        heat_kw = operation.heat_kw.get(boiler.name, zero)
        items["fuel_eur"] = items["fuel_eur"] + boiler.fuel_eur(heat_kw, prices.gas_eur_mwh, hours)
    if tariff := site.tariff:
        rate = (
            positive(grid_kw) * prices.import_eur_mwh - positive(-grid_kw) * prices.export_eur_mwh
        )
        for tier in tariff.all_tiers:
            rate = rate + positive(grid_kw - tier.above_kw) * tier.surcharge_eur_mwh
        items["tariff_eur"] = rate * mwh_per_kw + prices.standing_eur
        rises_kw = operation.peak_rise_kw
        for number, charge in enumerate(site.demand_charges):
            rise_kw = rises_kw[number] if isinstance(rises_kw, list) else rises_kw
            items["demand_eur"] = items["demand_eur"] + rise_kw * charge.eur_kw
        items["customer_eur"] = zero - operation.load_kw * mwh_per_kw * tariff.customer_eur_mwh
    missed_kw = operation.shortfall_kw
    for flow in site.sinks:
        kw = missed_kw.get(flow.name, zero) if isinstance(missed_kw, dict) else missed_kw
        items["shortfall_eur"] = items["shortfall_eur"] + flow.shortfall_eur(kw, hours)
    return tuple(items.values())


def settle(
    site: Site,
    prices: Prices[float],
    position_kw: float,
    reading: Reading,
    peak_kw: float = 0.0,
    missed_kw: Mapping[str, float] | None = None,
) -> Settlement:
    """An unmetered machine is taken to have rested, and an unmetered grid to have kept to plan.

    Import above `peak_kw` bears the demand charges. What depends on a whole period is booked by
    the `Accountant`, which also knows what the loads that can wait have `missed_kw`.
    """
    assets = reading.assets
    machines = {name: assets.get(name, _AT_REST) for name in site.machine_names}
    activated_kw = sum(metered.activated_kw or 0.0 for metered in machines.values())
    due_kw, ev = position_kw - activated_kw, assets.get(EV, _AT_REST)
    grid_kw = assets[GRID].power_kw if GRID in assets else due_kw
    operation = Operation(
        grid_kw=grid_kw,
        power_kw={m.name: m.without_standby_kw(machines[m.name].power_kw) for m in site.machines},
        running_share={name: metered.running_share for name, metered in machines.items()},
        starts={name: float(metered.starts) for name, metered in machines.items()},
        load_kw=assets.get(LOAD, _AT_REST).power_kw,
        shortfall_kw={EV: max(0.0, (ev.available_kw or 0.0) + ev.power_kw), **(missed_kw or {})},
        peak_rise_kw=max(0.0, grid_kw - peak_kw),
        heat_kw={b.name: assets.get(b.name, _AT_REST).heat_kw or 0.0 for b in site.boilers},
    )
    imbalance_kw = grid_kw - due_kw
    costs = Costs(*cost_items(site, prices, due_kw, operation))
    if cycled_eur := sum(
        b.wear_eur(machines[b.name].cycled_kw or 0.0, site.market.interval_hours)
        for b in site.batteries
    ):
        costs = costs._replace(wear_eur=costs.wear_eur + cycled_eur)
    if activated_kw:
        mwh = position_kw * site.market.interval_hours / 1000
        costs = costs._replace(day_ahead_eur=mwh * prices.day_ahead_eur_mwh)
    is_billed = site.has_load and site.tariff and site.tariff.customer_eur_mwh
    needed = (GRID, *machines, *([LOAD] if is_billed else []), *(f.name for f in site.sinks))
    needed += tuple(boiler.name for boiler in site.boilers)
    return Settlement(
        start=reading.start,
        day=site.calendar.day_of(reading.start),
        da_price_eur_mwh=prices.day_ahead_eur_mwh,
        imbalance_price_eur_mwh=prices.short_eur_mwh if imbalance_kw > 0 else prices.long_eur_mwh,
        gas_price_eur_mwh=prices.gas_eur_mwh,
        position_kw=position_kw,
        imbalance_kw=imbalance_kw,
        activated_kw=float(activated_kw),
        costs=costs,
        missing=", ".join(
            f"{name} (estimated)" if name in assets else name
            for name in needed
            if name not in assets or assets[name].coverage < FULL_COVERAGE
        ),
    )

"""Prices metered energy. Nothing here knows how the plant was planned."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic

from trader.assets import GRID
from trader.costs import Costs, Settlement
from trader.market import Amount
from trader.readings import Metered, Reading
from trader.site import Site

_AT_REST = Metered(0.0)


@dataclass(frozen=True, slots=True)
class Prices(Generic[Amount]):
    day_ahead_eur_mwh: Amount
    short_eur_mwh: Amount
    long_eur_mwh: Amount
    gas_eur_mwh: Amount


@dataclass(frozen=True, slots=True)
class Operation(Generic[Amount]):
    """What the plant did, in one interval or in arrays of them."""

    grid_kw: Amount
    power_kw: Mapping[str, Amount]
    running_share: Mapping[str, Amount]
    starts: Mapping[str, Amount]


def _positive(amount: Amount) -> Amount:
    return (amount + abs(amount)) / 2


def cost_items(
    site: Site, prices: Prices[Amount], position_kw: Amount, operation: Operation[Amount]
) -> tuple[Amount, Amount, Amount, Amount, Amount]:
    """The items of `Costs`, in its order."""
    mwh_per_kw = site.market.interval_hours / 1000
    imbalance_kw = operation.grid_kw - position_kw
    imbalance_eur = mwh_per_kw * (
        _positive(imbalance_kw) * prices.short_eur_mwh
        - _positive(-imbalance_kw) * prices.long_eur_mwh
    )
    fuel_eur = starts_eur = wear_eur = 0.0 * abs(imbalance_kw)
    for engine in site.engines:
        fuel_kw = (
            engine.idle_fuel_kw * operation.running_share[engine.name]
            + engine.fuel_per_kwh * operation.power_kw[engine.name]
        )
        fuel_eur = fuel_eur + fuel_kw * mwh_per_kw * prices.gas_eur_mwh
        starts_eur = starts_eur + engine.start_cost_eur * operation.starts[engine.name]
    for battery in site.batteries:
        discharge_kw = _positive(operation.power_kw[battery.name])
        wear_eur = wear_eur + discharge_kw * mwh_per_kw * battery.wear_eur_mwh
    day_ahead_eur = position_kw * mwh_per_kw * prices.day_ahead_eur_mwh
    return day_ahead_eur, imbalance_eur, fuel_eur, starts_eur, wear_eur


def settle(site: Site, prices: Prices[float], position_kw: float, reading: Reading) -> Settlement:
    """An unmetered machine is taken to have rested, and an unmetered grid to have kept to plan."""
    machines = {name: reading.assets.get(name, _AT_REST) for name in site.machine_names}
    operation = Operation(
        grid_kw=reading.assets[GRID].power_kw if GRID in reading.assets else position_kw,
        power_kw={name: metered.power_kw for name, metered in machines.items()},
        running_share={name: metered.running_share for name, metered in machines.items()},
        starts={name: float(metered.starts) for name, metered in machines.items()},
    )
    imbalance_kw = operation.grid_kw - position_kw
    return Settlement(
        start=reading.start,
        day=site.calendar.day_of(reading.start),
        da_price_eur_mwh=prices.day_ahead_eur_mwh,
        imbalance_price_eur_mwh=prices.short_eur_mwh if imbalance_kw > 0 else prices.long_eur_mwh,
        position_kw=position_kw,
        imbalance_kw=imbalance_kw,
        costs=Costs(*cost_items(site, prices, position_kw, operation)),
        missing=", ".join(name for name in (GRID, *machines) if name not in reading.assets),
    )

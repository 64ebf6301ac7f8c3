"""Why an interval cost more or less than expected, in parts that add up to the difference."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trader.arrays import Floats
from trader.site import Site
from trader.site.heat_balance import boiler_heat_eur_mwh


class Causes(NamedTuple):
    price_eur: Floats
    pv_eur: Floats  # wind counts as PV, and vehicles and heat as load
    load_eur: Floats
    not_following_eur: Floats
    demand_eur: Floats = np.zeros(1)
    # Where no price is uncertain: the machines ran at other times than expected.
    timing_eur: Floats = np.zeros(1)


@dataclass(frozen=True)
class Surprises:
    """Each is realized less expected. The energies are positive where they add to the import."""

    cost_eur: Floats
    penalty_eur: Floats  # imbalance beyond its worth at the day-ahead price
    customer_eur: Floats
    pv_mwh: Floats
    load_mwh: Floats
    not_following_mwh: Floats
    heat_mwh: Floats | float = 0.0
    heat_eur_mwh: Floats | float = 0.0
    demand_eur: Floats | float = 0.0
    has_price: bool = True  # whether any price was forecast


def attribute(surprises: Surprises, price_eur_mwh: Floats) -> Causes:
    """Each energy is valued at the interval's price, and bears its share of the penalty.

    What remains is owed to prices: the expected energies' cost, and the machines' answer to it.
    """
    energies_mwh = np.array([surprises.pv_mwh, surprises.load_mwh, surprises.not_following_mwh])
    sizes_mwh = np.abs(energies_mwh)
    sizes_mwh[1] += np.abs(surprises.heat_mwh)
    shares = sizes_mwh / np.maximum(sizes_mwh.sum(axis=0), 1e-12)
    pv_eur, load_eur, plant_eur = energies_mwh * price_eur_mwh + shares * surprises.penalty_eur
    load_eur = load_eur + surprises.customer_eur + surprises.heat_mwh * surprises.heat_eur_mwh
    demand_eur = surprises.demand_eur + 0 * load_eur
    rest_eur = surprises.cost_eur - pv_eur - load_eur - plant_eur - demand_eur
    price_eur = rest_eur * surprises.has_price
    return Causes(price_eur, pv_eur, load_eur, plant_eur, demand_eur, rest_eur - price_eur)


def further_heat_eur_mwh(site: Site, price_eur_mwh: Floats, gas_eur_mwh: Floats) -> Floats:
    """From the best boiler. Without one, from the cheapest machine at full load."""
    if site.boilers:
        return boiler_heat_eur_mwh(site, gas_eur_mwh)
    costs = [price_eur_mwh / heater.heat_per_kwh for heater in site.heaters] + [
        (e.full_load_eur_mwh(gas_eur_mwh) - price_eur_mwh) * e.max_kw / e.heat_kw(1.0, e.max_kw)
        for e in site.engines
        if e.makes_heat
    ]
    return np.asarray(np.min(costs, axis=0))

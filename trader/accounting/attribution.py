"""Why an interval cost more or less than expected, in parts that add up to the difference."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trader.arrays import Floats


class Causes(NamedTuple):
    price_eur: Floats
    pv_eur: Floats  # wind counts as PV, and vehicles as load
    load_eur: Floats
    not_following_eur: Floats


@dataclass(frozen=True)
class Surprises:
    """Each is realized less expected. The energies are positive where they add to the import."""

    cost_eur: Floats
    penalty_eur: Floats  # imbalance beyond its worth at the day-ahead price, and any demand charge
    customer_eur: Floats
    pv_mwh: Floats
    load_mwh: Floats
    not_following_mwh: Floats


def attribute(surprises: Surprises, price_eur_mwh: Floats) -> Causes:
    """Each energy is valued at the interval's price, and bears its share of the penalty.

    What remains is owed to prices: the expected energies' cost, and the machines' answer to it.
    """
    energies_mwh = np.array([surprises.pv_mwh, surprises.load_mwh, surprises.not_following_mwh])
    sizes_mwh = np.abs(energies_mwh)
    shares = sizes_mwh / np.maximum(sizes_mwh.sum(axis=0), 1e-12)
    pv_eur, load_eur, plant_eur = energies_mwh * price_eur_mwh + shares * surprises.penalty_eur
    load_eur = load_eur + surprises.customer_eur
    return Causes(surprises.cost_eur - pv_eur - load_eur - plant_eur, pv_eur, load_eur, plant_eur)

"""What a price forecast is worth in money: what a battery earns if it is scheduled by it alone.

A forecast's errors say little about that. A battery earns by the order of the prices, which a
little noise upsets and a wrong level does not.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trader.arrays import Floats
from trader.site.battery import Battery

_LEVELS_PER_MOVE, _MOST_LEVELS = 2, 48


class Worth(NamedTuple):
    earned_eur: float
    perfect_eur: float  # by the true prices

    @property
    def share(self) -> float | None:
        return self.earned_eur / self.perfect_eur if self.perfect_eur > 0.005 else None


def forecast_worth(
    batteries: Sequence[Battery], forecast_days: Floats, actual_days: Floats, hours: float
) -> Worth:
    """Prices are [day, interval], and NaN after a shorter day. Each day begins and ends empty."""
    both = np.concatenate([forecast_days, actual_days]), np.concatenate([actual_days] * 2)
    by_day_eur = sum(_earned_eur(battery, *both, hours) for battery in batteries)
    return Worth(*map(float, np.reshape(by_day_eur, (2, -1)).sum(axis=1)))


def _earned_eur(battery: Battery, believed: Floats, actual: Floats, hours: float) -> Floats:
    """By dynamic programming over a few levels of charge, for all days at once."""
    usable_kwh = battery.max_kwh - battery.min_kwh
    gain_kwh = hours * battery.charge_kw * battery.charge_efficiency
    loss_kwh = hours * battery.discharge_kw / battery.discharge_efficiency
    levels = min(math.ceil(_LEVELS_PER_MOVE * usable_kwh / min(gain_kwh, loss_kwh)), _MOST_LEVELS)
    level_kwh = usable_kwh / levels
    down, up = (min(max(round(kwh / level_kwh), 1), levels) for kwh in (loss_kwh, gain_kwh))
    moves = np.array(sorted(range(-down, up + 1), key=abs))  # so that a tie goes to rest
    factors = np.where(moves > 0, 1 / battery.charge_efficiency, battery.discharge_efficiency)
    sold_mwh = -moves * level_kwh * factors / 1000
    wear_eur = battery.wear_eur_mwh * sold_mwh.clip(0)
    # From each level to the end of the day: what is believed to be left to earn, and what is.
    hoped_eur = np.full((len(actual), down + levels + 1 + up), -np.inf)
    hoped_eur[:, down], earned_eur = 0.0, np.zeros(hoped_eur.shape)
    own = slice(down, down + levels + 1)
    landings = np.arange(levels + 1)[:, None] + down + moves
    for guess, price in zip(believed.T[::-1], actual.T[::-1], strict=True):
        is_over = np.isnan(price)[:, None] & (moves != 0)
        move_eur = np.where(is_over, -np.inf, np.nan_to_num(guess)[:, None] * sold_mwh - wear_eur)
        tried_eur = hoped_eur[:, landings] + move_eur[:, None]
        best = tried_eur.round(9).argmax(axis=2)
        later_eur = np.take_along_axis(earned_eur, landings[np.arange(levels + 1), best], axis=1)
        earned_eur[:, own] = (
            later_eur + np.nan_to_num(price)[:, None] * sold_mwh[best] - wear_eur[best]
        )
        hoped_eur[:, own] = tried_eur.max(axis=2)
    return earned_eur[:, down]

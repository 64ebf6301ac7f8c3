"""The measures that judge a run's daily costs."""

import math
from collections.abc import Iterable, Sequence
from statistics import fmean

import numpy as np

_BLOCK_DAYS, _RESAMPLES = 7, 4000
FEWEST_DAYS = 3 * _BLOCK_DAYS  # for an interval
_HALF_A_CENT_EUR = 0.005


def bootstrap_interval(
    daily_eur: Sequence[float], confidence: float = 0.95
) -> tuple[float, float] | None:
    """For the total, from circular blocks of a week, since neighbouring days are alike."""
    count = len(daily_eur)
    if count < FEWEST_DAYS:
        return None
    firsts = np.random.default_rng(0).integers(
        count, size=(_RESAMPLES, -(-count // _BLOCK_DAYS), 1)
    )
    days = (firsts + np.arange(_BLOCK_DAYS)).reshape(_RESAMPLES, -1)[:, :count] % count
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    low, high = np.quantile(np.asarray(daily_eur)[days].sum(axis=1), tails).tolist()
    return low, high


def capture(idle_eur: float, realized_eur: float, hindsight_eur: float | None) -> float | None:
    """The share of the possible saving that was made; None where none was possible."""
    if hindsight_eur is None or idle_eur - hindsight_eur <= _HALF_A_CENT_EUR:
        return None
    return (idle_eur - realized_eur) / (idle_eur - hindsight_eur)


def coverage(days: Iterable[tuple[float, float, float]]) -> float | None:
    """Of days given as low, realized and high cost: the share that fell inside the band."""
    inside = [
        low_eur - _HALF_A_CENT_EUR <= eur <= high_eur + _HALF_A_CENT_EUR
        for low_eur, eur, high_eur in days
    ]
    return fmean(inside) if inside else None


def worst_tenth_eur(daily_eur: Sequence[float]) -> float:
    """The mean cost of the dearest tenth of days."""
    return fmean(sorted(daily_eur)[-math.ceil(len(daily_eur) / 10) :])

"""The spread of an outside forecast: its scenarios, or its quantiles.

Each is a member with a number. Scenarios count from 1, and a quantile's number is negative.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from trader.arrays import Amount, Floats

_PER_LEVEL = 1_000_000
_EVEN_LEVELS = (np.arange(100) + 0.5) / 100
_score = np.vectorize(NormalDist().inv_cdf, otypes=[float])


def member_at(level: float) -> int:
    return -round(level * _PER_LEVEL)


def level_of(member: Amount) -> Amount:
    return -member / _PER_LEVEL


class Spread(NamedTuple):
    members: tuple[int, ...]  # all of one kind
    values: Floats  # [member, interval]

    @property
    def is_quantiles(self) -> bool:
        return self.members[0] < 0

    def at_levels(self, levels: Floats) -> Floats:
        """Of quantiles, for levels as [case, interval]. Between and beyond them, it is normal."""
        values = np.sort(self.values, axis=0)
        if len(values) == 1:
            return values + np.zeros(levels.shape)
        knots = _score(np.sort([level_of(member) for member in self.members]))
        distinct, where = np.unique(levels, return_inverse=True)
        scores = _score(distinct)[where].reshape(levels.shape) + np.zeros(values.shape[1])
        below = (np.searchsorted(knots, scores) - 1).clip(0, len(knots) - 2)
        low, high = (np.take_along_axis(values, row, axis=0) for row in (below, below + 1))
        return np.asarray(low + (high - low) * (scores - knots[below]) / np.diff(knots)[below])

    def cases(self) -> Floats:
        """Equally likely values for each interval by itself, as [case, interval]."""
        return self.at_levels(_EVEN_LEVELS[:, None]) if self.is_quantiles else self.values

    def mean(self) -> Floats:
        return np.asarray(self.cases().mean(axis=0))

"""How much better a bid's forecasts were than a naive one, by pinball loss."""

from typing import NamedTuple

import numpy as np

from trader.arrays import Floats

LEVELS = np.array([[0.1], [0.5], [0.9]])
_NAIVE_DAYS, _FEWEST_DAYS = 14, 3


class Skill(NamedTuple):
    pinball: float
    naive_pinball: float

    @property
    def score(self) -> float | None:
        """0 is no better than naive, and 1 is perfect."""
        return 1 - self.pinball / self.naive_pinball if self.naive_pinball > 1e-9 else None


def forecast_skill(actual: Floats, quantiles: Floats, per_day: int, lead_days: int) -> Skill | None:
    """The naive forecast is the same time of day's quantiles, over the last two weeks known."""
    padded = np.concatenate([np.full((lead_days + _NAIVE_DAYS) * per_day, np.nan), actual])
    earlier = np.array(
        [padded[day * per_day :][: len(actual)] for day in range(1, _NAIVE_DAYS + 1)]
    )
    counts = np.count_nonzero(~np.isnan(earlier), axis=0)
    scored = (counts >= _FEWEST_DAYS) & ~np.isnan(actual + quantiles.sum(axis=0))
    if not scored.any():
        return None
    # Sorting puts the unknown days last, which is far quicker than numpy's nanquantile.
    ranked, ranks = np.sort(earlier[:, scored], axis=0), np.rint(LEVELS * (counts[scored] - 1))
    naive = np.take_along_axis(ranked, ranks.astype(int), axis=0)
    errors = actual[scored] - quantiles[:, scored], actual[scored] - naive
    return Skill(*(float(np.maximum(LEVELS * e, (LEVELS - 1) * e).mean()) for e in errors))

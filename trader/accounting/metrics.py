"""The measures that judge a run's daily costs."""

from collections.abc import Sequence

import numpy as np

_BLOCK_DAYS, _RESAMPLES = 7, 4000
_FEWEST_BLOCKS = 3


def bootstrap_interval(daily_eur: Sequence[float]) -> tuple[float, float] | None:
    """95% for the total, from circular blocks of a week, since neighbouring days are alike."""
    count = len(daily_eur)
    if count < _FEWEST_BLOCKS * _BLOCK_DAYS:
        return None
    firsts = np.random.default_rng(0).integers(
        count, size=(_RESAMPLES, -(-count // _BLOCK_DAYS), 1)
    )
    days = (firsts + np.arange(_BLOCK_DAYS)).reshape(_RESAMPLES, -1)[:, :count] % count
    low, high = np.quantile(np.asarray(daily_eur)[days].sum(axis=1), [0.025, 0.975]).tolist()
    return low, high

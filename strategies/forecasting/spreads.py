"""Puts outside forecasts' scenarios and quantiles in the place of the agent's own errors."""

from collections.abc import Mapping

import numpy as np

from trader.arrays import Floats, Ints
from trader.inputs.spread import Spread
from trader.inputs.timeline import Series

_FEWEST_FROM_QUANTILES = 19  # which puts a scenario at each twentieth
_MOST_SCALE = 2.0


def with_spreads(
    paths: Mapping[Series, Floats],
    points: Mapping[Series, Floats],
    spreads: Mapping[Series, Spread],
    as_given: bool,
) -> dict[Series, Floats]:
    """Each spread lies about its point forecast, with its highest case where the highest path was.

    That order keeps the link between the series, and gives quantiles a course over the day.
    Scenarios that several series share stay together. If they are `as_given`, all count alike.
    """
    sizes = [len(spread.members) for spread in spreads.values() if not spread.is_quantiles]
    count = max(*map(len, paths.values()), *sizes, _FEWEST_FROM_QUANTILES * (not sizes))
    if as_given and sizes:  # the other series keep all of their own errors
        others = (len(path) for series, path in paths.items() if series not in spreads)
        count = max(sizes) * -(-max(others, default=1) // max(sizes))
    found = {series: np.resize(path, (count, path.shape[1])) for series, path in paths.items()}
    # Ties, as without history, are shuffled: a bid may use only the first few scenarios.
    ties, orders = np.random.default_rng(0).permutation(count), dict[tuple[int, ...], Ints]()
    for series, spread in spreads.items():
        own, mean = found[series], spread.mean()
        by_day = _ranks(own.sum(axis=1), ties)
        if spread.is_quantiles:
            ranks = np.array([_ranks(column, by_day) for column in own.T]).T
            cases = spread.at_levels((ranks + 1) / (count + 1))
        else:
            by_size = np.argsort(np.nansum(spread.values, axis=1), kind="stable")
            order = orders.setdefault(spread.members, by_size[by_day * len(by_size) // count])
            cases = spread.values[order]
        scale = 1.0
        if series is Series.PV and not as_given:
            point_kw = points[series][~np.isnan(mean)]
            scale = min(_MOST_SCALE, max(0.0, point_kw.sum()) / (np.nansum(mean) + 1e-6))
        found[series] = np.where(np.isnan(cases), own, points[series] + scale * (cases - mean))
    return found


def _ranks(values: Floats, ties: Ints) -> Ints:
    return np.argsort(np.lexsort((ties, values)))

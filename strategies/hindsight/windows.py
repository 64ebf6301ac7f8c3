"""A lower bound on a long linear program, a window at a time, in a fraction of the memory.

The rows that join two windows are priced instead of enforced. Any prices give a true bound. Those
from a short solve across the join give the optimum itself, since a store forgets within days.
"""

from dataclasses import replace

import numpy as np

from strategies.model.highs import Matrices, solve
from trader.arrays import Bools, Floats, Ints


def bound_by_windows(
    problem: Matrices, times: Ints, window: int, overlap: int
) -> tuple[Floats, Floats]:
    """Each variable's value, and what the joins add to the cost at each time.

    `times` gives each variable's time. One that is fixed may have any.
    """
    matrix, end = problem.matrix, int(times.max()) + 1
    touched = times[matrix.indices]
    firsts, lasts = (
        edge.reduceat(touched, matrix.indptr[:-1]) for edge in (np.minimum, np.maximum)
    )

    def part(of: Matrices, start: int, stop: int) -> tuple[Matrices, Bools, Bools]:
        columns, rows = (times >= start) & (times < stop), (firsts >= start) & (lasts < stop)
        cost, lower, upper = (values[columns] for values in (of.cost, of.lower, of.upper))
        integer = of.integer[columns]
        within = matrix[np.flatnonzero(rows)][:, np.flatnonzero(columns)]
        return (
            Matrices(cost, lower, upper, integer, within, of.row_lower[rows], of.row_upper[rows]),
            columns,
            rows,
        )

    prices, starts = np.zeros(len(firsts)), range(0, end, window)
    for join in starts[1:]:
        across, _, rows = part(problem, join - overlap, join + overlap)
        duals = solve(across, integer=False).duals
        assert duals is not None
        prices[rows] += duals * ((firsts[rows] < join) & (lasts[rows] >= join))
    limits = np.where(prices > 0, problem.row_lower, problem.row_upper)
    prices[~np.isfinite(limits)] = 0.0
    priced, values = replace(problem, cost=problem.cost - prices @ matrix), np.zeros(len(times))
    for start in starts:
        own, columns, _ = part(priced, start, start + window)
        values[columns] = solve(own, integer=False).values
    joins = np.flatnonzero(prices)
    added = prices[joins] * (limits[joins] - matrix[joins] @ values)
    return values, np.bincount(lasts[joins], added, end).astype(np.float64)

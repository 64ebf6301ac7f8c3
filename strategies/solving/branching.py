"""A short search for whole decisions, by solving one linear program again under tighter bounds.

For a few decisions this takes a fraction of the time that a mixed-integer solver needs to start.
"""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from strategies.model.highs import Solution, SolveError, Solver
from trader.arrays import Bools, Floats, Ints

_TOLERANCE = 1e-6
_Fixed = tuple[tuple[int, float], ...]  # columns, each with its value


class Decisions(NamedTuple):
    """The most urgent first. Each is a column that is 0 or 1, or two of which one is 0."""

    columns: Ints
    others: Ints  # the same column again, where there is only one

    @property
    def is_pair(self) -> Bools:
        return np.asarray(self.columns != self.others)

    def are_open(self, values: Floats) -> Bools:
        return np.minimum(*self._sides(values)) > _TOLERANCE

    def first_open(self, values: Floats) -> tuple[int, list[tuple[int, float]]] | None:
        """Its number, and the two ways to settle it, the nearer first."""
        if not (is_open := self.are_open(values)).any():
            return None
        n, (own, opposite) = int(is_open.argmax()), self._sides(values)
        ways = [(int(self.columns[n]), 0.0), (int(self.others[n]), float(not self.is_pair[n]))]
        return n, ways if own[n] < opposite[n] else ways[::-1]

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        own = values[self.columns]
        return own, np.where(self.is_pair, values[self.others], 1 - own)


def search(solver: Solver, decisions: Decisions, gap_eur: float, most_solves: int) -> Solution:
    """The best answer found. Once there is one, it stops after about `most_solves`.

    It goes straight down to an answer, and then tries the other way at the most urgent decisions.
    """
    best: Solution | None = None
    order, solves, held = count(), 0, np.array([], dtype=np.int64)
    waiting: list[tuple[int, int, float, _Fixed]] = [(0, next(order), -np.inf, ())]
    while waiting and (best is None or solves < most_solves):
        _, _, bound_eur, fixed = heapq.heappop(waiting)
        while best is None or bound_eur < best.cost_eur - gap_eur:
            if fixed:
                solver.release(held)
                held, values = (np.array(part) for part in zip(*fixed, strict=True))
                solver.bound(held, values, values)
            solves += 1
            try:
                solution = solver.solve()
            except SolveError:
                if not fixed:
                    raise
                break
            bound_eur = solution.cost_eur
            if not (found := decisions.first_open(solution.values)):
                best = solution if best is None or bound_eur < best.cost_eur else best
                break
            number, (nearer, further) = found
            heapq.heappush(waiting, (number, next(order), bound_eur, (*fixed, further)))
            fixed = (*fixed, nearer)
    if best is None:
        raise SolveError("no whole decisions keep all limits")
    return best

"""Hands a sparse program with squares in its cost, or with cones, to Clarabel."""

from collections.abc import Sequence
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from strategies.model.highs import Matrices, Solution, SolveError
from trader.arrays import Floats, Ints


class Linear(NamedTuple):
    """Several affine expressions: `offsets` plus, for each term, coefficient times variable."""

    terms: Sequence[tuple[Ints, Floats | float]]
    offsets: Floats

    def matrix(self, width: int) -> sparse.csr_array:
        shape = self.offsets.shape
        rows = np.tile(np.arange(self.offsets.size), len(self.terms))
        columns, values = (
            np.concatenate([np.broadcast_to(term[part], shape).ravel() for term in self.terms])
            for part in (0, 1)
        )
        return sparse.csr_array(
            (values, (rows, columns.astype(int))), shape=(self.offsets.size, width)
        )

    def at(self, values: Floats) -> Floats:
        return np.asarray(self.offsets + sum(values[columns] * c for columns, c in self.terms))


def solve_conic(
    problem: Matrices, squares: Sequence[tuple[float, Linear]] = (), cones: Sequence[Linear] = ()
) -> Solution:
    """Minimises the linear cost plus weighted sums of squares. Integers are relaxed.

    In a cone, the first expression is at least the Euclidean norm of the others.
    """
    width = len(problem.cost)
    quadratic, linear = sparse.csr_array((width, width)), problem.cost.copy()
    for weight, expression in squares:
        matrix = expression.matrix(width)
        quadratic += 2 * weight * (matrix.T @ matrix)
        linear += 2 * weight * (matrix.T @ expression.offsets.ravel())
    rows = sparse.vstack([problem.matrix, sparse.eye_array(width)], format="csr")
    lower = np.concatenate([problem.row_lower, problem.lower])
    upper = np.concatenate([problem.row_upper, problem.upper])
    equal = lower == upper
    above, below = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    blocks = [rows[equal], rows[below], -rows[above], *(-cone.matrix(width) for cone in cones)]
    limits = [upper[equal], upper[below], -lower[above], *(cone.offsets for cone in cones)]
    kinds = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(above.sum() + below.sum())),
    ]
    kinds += [clarabel.SecondOrderConeT(cone.offsets.size) for cone in cones]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    answer = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(quadratic)),
        linear,
        sparse.csc_matrix(sparse.vstack(blocks)),
        np.concatenate(limits),
        kinds,
        settings,
    ).solve()
    if str(answer.status) not in ("Solved", "AlmostSolved"):
        raise SolveError(f"Clarabel ended with: {answer.status}")
    values = np.clip(answer.x, problem.lower, problem.upper)
    squared = sum(weight * np.square(expression.at(values)).sum() for weight, expression in squares)
    return Solution(values, float(problem.cost @ values + squared))

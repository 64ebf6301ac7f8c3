"""Hands a sparse program to HiGHS."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from trader.arrays import Bools, Floats

# Searches end by work and not by time, so that a replay gives the same answer on a busy machine.
MAX_NODES = 200
GAP_EUR = 0.01
_INTEGER_TOLERANCE = 1e-6


class SolveError(Exception):
    """HiGHS found no usable solution."""


@dataclass(frozen=True)
class Matrices:
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats


@dataclass(frozen=True)
class Solution:
    values: Floats
    cost_eur: float


def solve(problem: Matrices, *, integer: bool = True) -> Solution:
    """Minimise the cost. With `integer` false, solve the linear relaxation."""
    free = problem.lower < problem.upper
    values = np.where(free, 0.0, problem.lower)
    if free.any():
        reduced = _reduce(problem, free, values)
        values[free] = _run(reduced, integer and bool(reduced.integer.any()))
    return Solution(values, float(problem.cost @ values))


def _reduce(problem: Matrices, free: Bools, fixed_values: Floats) -> Matrices:
    """Drop fixed variables and rows that cannot bind, far faster than HiGHS's presolve does."""
    settled = problem.matrix @ fixed_values
    row_lower, row_upper = problem.row_lower - settled, problem.row_upper - settled
    lower, upper = problem.lower[free], problem.upper[free]
    matrix = problem.matrix[:, np.flatnonzero(free)]
    matrix.eliminate_zeros()
    positive, negative = matrix.maximum(0), matrix.minimum(0)
    with np.errstate(invalid="ignore"):
        slack = (positive @ lower + negative @ upper >= row_lower) & (
            positive @ upper + negative @ lower <= row_upper
        )
    kept = np.flatnonzero(~slack)
    return Matrices(
        problem.cost[free],
        lower,
        upper,
        problem.integer[free],
        matrix[kept],
        row_lower[kept],
        row_upper[kept],
    )


def _run(problem: Matrices, integer: bool) -> Floats:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    options = {
        "output_flag": False,
        "threads": 1,
        "presolve": "on" if integer else "off",
        "mip_max_nodes": MAX_NODES,
        "mip_abs_gap": GAP_EUR,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    matrix = problem.matrix
    highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        problem.cost,
        problem.lower,
        problem.upper,
        problem.row_lower,
        problem.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        (problem.integer & integer).astype(np.int32),
    )
    highs.run()
    status = highs.getModelStatus()
    stopped_with_an_answer = (
        status == highspy.HighsModelStatus.kSolutionLimit and highs.getSolution().value_valid
    )
    if status != highspy.HighsModelStatus.kOptimal and not stopped_with_an_answer:
        raise SolveError(f"HiGHS ended with: {highs.modelStatusToString(status)}")
    return np.array(highs.getSolution().col_value)

"""Hands a sparse program to HiGHS."""

from dataclasses import dataclass, replace

import highspy
import numpy as np
from scipy import sparse

from trader.arrays import Bools, Floats, Ints

# Searches end by work and not by time, so that a replay gives the same answer on a busy machine.
MAX_NODES = 200
GAP_EUR = 0.01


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
    duals: Floats | None = None  # of a linear program: the cost of raising each row's limits
    gap_eur: float = 0.0  # how far below its cost the optimum could still lie


def solve(problem: Matrices, *, integer: bool = True) -> Solution:
    """Minimise the cost. With `integer` false, solve the linear relaxation."""
    return Solver(problem, integer).solve()


class Solver:
    """For solving one program again with other bounds or costs, from where the last solve ended."""

    def __init__(self, problem: Matrices, integer: bool = False) -> None:
        self._problem, self._free = problem, problem.lower < problem.upper
        self._fixed_values = np.where(self._free, 0.0, problem.lower)
        reduced, self._kept = _reduce(problem, self._free, self._fixed_values)
        self._is_integer = integer and bool(reduced.integer.any())
        self._highs = _load(reduced, self._is_integer)

    def bound(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Only within their first bounds."""
        free = self._free[columns]
        places = (np.cumsum(self._free) - 1)[columns[free]].astype(np.int32)
        self._highs.changeColsBounds(len(places), places, lower[free], upper[free])

    def price(self, columns: Ints, cost: Floats) -> None:
        free, costs = self._free[columns], self._problem.cost.copy()
        costs[columns] = cost
        self._problem = replace(self._problem, cost=costs)
        places = (np.cumsum(self._free) - 1)[columns[free]].astype(np.int32)
        self._highs.changeColsCost(len(places), places, cost[free])

    def solve(self) -> Solution:
        highs, values, duals = (
            self._highs,
            self._fixed_values.copy(),
            np.zeros(len(self._problem.row_lower)),
        )
        if not self._free.any():
            return Solution(values, float(self._problem.cost @ values), duals)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
            highs.clearSolver()  # the last solve's basis can leave too much rounding error
            highs.run()
        status, answer = highs.getModelStatus(), highs.getSolution()
        has_stopped = status == highspy.HighsModelStatus.kSolutionLimit and answer.value_valid
        if status != highspy.HighsModelStatus.kOptimal and not has_stopped:
            raise SolveError(f"HiGHS ended with: {highs.modelStatusToString(status)}")
        values[self._free] = answer.col_value
        cost_eur = float(self._problem.cost @ values)
        if self._is_integer:
            info = highs.getInfo()
            return Solution(
                values, cost_eur, None, info.objective_function_value - info.mip_dual_bound
            )
        duals[self._kept] = answer.row_dual
        return Solution(values, cost_eur, duals)


def _reduce(problem: Matrices, free: Bools, fixed_values: Floats) -> tuple[Matrices, Ints]:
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
    ), kept


def _load(problem: Matrices, integer: bool) -> highspy.Highs:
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
    return highs

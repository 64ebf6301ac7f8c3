"""Hands a sparse program to HiGHS."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from strategies.compiled import entry
from trader.arrays import Bools, Floats, Ints

# Searches end by work and not by time, so that a replay gives the same answer on a busy machine.
MAX_NODES = 200
GAP_EUR = 0.01
_TIE_EUR = 1e-7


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
        reduced, self._kept = _reduce(problem, self._free)
        is_integer = problem.integer[self._free] & integer
        self._is_integer, self._places = bool(is_integer.any()), np.cumsum(self._free) - 1
        self._highs = _load(reduced, is_integer)

    def bound(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Only within their first bounds."""
        free = self._free[columns]
        places = self._places[columns[free]].astype(np.int32)
        self._highs.changeColsBounds(len(places), places, lower[free], upper[free])

    def release(self, columns: Ints) -> None:
        self.bound(columns, self._problem.lower[columns], self._problem.upper[columns])

    def price(self, columns: Ints, cost: Floats) -> None:
        free, costs = self._free[columns], self._problem.cost.copy()
        costs[columns] = cost
        self._problem = replace(self._problem, cost=costs)
        places = self._places[columns[free]].astype(np.int32)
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


class _Reduced(NamedTuple):
    """In the order in which HiGHS takes them."""

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    starts: Ints
    columns: Ints
    values: Floats


def _reduce(problem: Matrices, free: Bools) -> tuple[_Reduced, Ints]:
    """Drop fixed variables and rows that cannot bind, far faster than HiGHS's presolve does."""
    matrix = problem.matrix
    kept, starts, columns, values, row_lower, row_upper = _binding_rows(
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        np.where(free, np.cumsum(free) - 1, -1),
        np.array([problem.lower, problem.upper]),
        np.array([problem.row_lower, problem.row_upper]),
    )
    by_column = problem.cost[free], problem.lower[free], problem.upper[free]
    return _Reduced(*by_column, row_lower, row_upper, starts, columns, values), kept


@entry
def _binding_rows(
    starts: NDArray[np.int32],
    columns: NDArray[np.int32],
    values: Floats,
    places: Ints,
    bounds: Floats,
    limits: Floats,
) -> tuple[Any, ...]:
    """`places` are the columns' new numbers, or -1 for those that are fixed."""
    kept, new_starts = np.empty(len(starts), np.int64), np.zeros(len(starts), np.int32)
    new_columns, new_values = np.empty_like(columns), np.empty_like(values)
    lower, upper, rows = np.empty(len(starts)), np.empty(len(starts)), 0
    for row in range(len(starts) - 1):
        end, settled, least, most = new_starts[rows], 0.0, 0.0, 0.0
        for n in range(starts[row], starts[row + 1]):
            column, value = columns[n], values[n]
            if places[column] < 0:
                settled += value * bounds[0, column]
            elif value != 0:
                least += value * bounds[0 if value > 0 else 1, column]
                most += value * bounds[1 if value > 0 else 0, column]
                new_columns[end], new_values[end] = places[column], value
                end += 1
        lower[rows], upper[rows] = limits[0, row] - settled, limits[1, row] - settled
        if least < lower[rows] or most > upper[rows]:
            kept[rows], new_starts[rows + 1] = row, end
            rows += 1
    end = new_starts[rows]
    return (
        kept[:rows],
        new_starts[: rows + 1],
        new_columns[:end],
        new_values[:end],
        lower[:rows],
        upper[:rows],
    )


def _load(problem: _Reduced, is_integer: Bools) -> highspy.Highs:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    options = {"output_flag": False, "threads": 1, "dual_feasibility_tolerance": _TIE_EUR}
    linear: dict[str, Any] = {"presolve": "off", "simplex_update_limit": 200}
    whole = {"mip_max_nodes": MAX_NODES, "mip_abs_gap": GAP_EUR}
    for name, value in (options | (whole if is_integer.any() else linear)).items():
        highs.setOptionValue(name, value)
    highs.passModel(
        len(problem.cost),
        len(problem.row_lower),
        len(problem.values),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        *problem,
        is_integer.astype(np.int32),
    )
    return highs

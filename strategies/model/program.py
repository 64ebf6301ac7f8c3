"""Assembles stencils into one sparse program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from strategies.model.highs import Matrices
from strategies.model.stencil import Inputs, Stencil, Variable
from trader.arrays import Bools, Floats, Ints

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Placement:
    """Where a stencil's copies lie in the program. Arrays are [scenario, interval]."""

    columns: Mapping[str, Ints]
    rows: Mapping[str, Ints]
    cost_terms: list[tuple[Ints, Floats]]
    before: Mapping[str, Ints] = field(default_factory=dict)  # each variable's, at the start
    variables: Mapping[str, Variable] = field(default_factory=dict)

    def in_role(self, role: str) -> dict[str, Ints]:
        return {name: self.columns[name] for name, v in self.variables.items() if v.role == role}


def _spread(values: Floats | float, shape: Shape) -> Floats:
    result = np.empty(shape)
    result[...] = values
    return result


class Program:
    def __init__(self) -> None:
        self._column_count = self._row_count = 0
        self._columns: list[tuple[Floats, Floats, Bools]] = []
        self._rows: list[tuple[Floats, Floats]] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._costs: list[tuple[Ints, Floats]] = []

    def add_columns(
        self,
        shape: Shape,
        lower: Floats | float = -np.inf,
        upper: Floats | float = np.inf,
        integer_for: int = 0,
    ) -> Ints:
        """New variables, of which the first `integer_for` along the last axis are integers."""
        integer = np.zeros(shape, dtype=bool)
        integer[..., :integer_for] = True
        self._columns.append(
            (_spread(lower, shape).ravel(), _spread(upper, shape).ravel(), integer.ravel())
        )
        first, self._column_count = self._column_count, self._column_count + integer.size
        return np.arange(first, self._column_count).reshape(shape)

    def place(
        self,
        stencil: Stencil,
        shape: tuple[int, int],
        inputs: Inputs,
        *,
        weight: Floats | float = 1.0,
        shared: Mapping[str, Ints] | None = None,
        history: Mapping[str, Floats] | None = None,
        integer_for: int = 0,
        cyclic: bool = False,
        before: Mapping[str, Ints] | None = None,
    ) -> Placement:
        """Copy a stencil for each scenario and interval, and add its cost times `weight`.

        `shared` names variables that already have columns. `history` gives a variable's values
        before the first interval, oldest first; without it they are zero, and NaN leaves one free.
        If `cyclic`, what comes before the first interval is the last. `before` gives the columns
        of a variable's past, where that lies in the same program.
        """
        (scenarios, intervals), arrays, shared = shape, stencil.arrays, shared or {}
        names, longest = list(stencil.variables), int(arrays.memory.max())
        borrowed = {number for number, name in enumerate(names) if name in shared}
        lower, upper, row_lower, row_upper, coefficients = arrays.at(inputs, shape, borrowed)
        own = [number for number in range(len(names)) if number not in borrowed]
        timelines = np.empty((len(names), scenarios, longest + intervals), dtype=np.int64)
        columns, pasts = timelines[:, :, longest:], {}
        columns[own] = self.add_columns((len(own), *shape), lower[own], upper[own])
        if integer_for:
            self._columns[-1][2].reshape(-1, *shape)[arrays.is_integer[own], :, :integer_for] = True
        for number in borrowed:
            columns[number] = shared[names[number]]
        for number in np.flatnonzero(arrays.memory).tolist():
            name, memory = names[number], int(arrays.memory[number])
            if cyclic:
                past = columns[number][:, np.arange(-memory, 0) % intervals]
            elif before and name in before:
                past = before[name][:, -memory:]
            else:
                past = self._add_past((scenarios, memory), (history or {}).get(name))
            timelines[number, :, longest - memory : longest] = pasts[name] = past

        cells = longest - arrays.term_lag[:, None, None] + np.arange(intervals)
        used = timelines[arrays.term_variable[:, None, None], np.arange(scenarios)[:, None], cells]
        rows, count = self._add_rows(row_lower.shape, row_lower, row_upper), len(arrays.term_row)
        self._add_entries(rows[arrays.term_row], used[:count], coefficients[:count])
        self._costs.append((used[count:].ravel(), (weight * coefficients[count:]).ravel()))
        return Placement(
            dict(zip(names, columns, strict=True)),
            {row.name: where for row, where in zip(stencil.rows, rows, strict=True)},
            list(zip(used[count:], coefficients[count:], strict=True)),
            pasts,
            stencil.variables,
        )

    def _add_past(self, shape: Shape, history: Floats | None) -> Ints:
        if history is None:
            return self.add_columns(shape, 0.0, 0.0)
        known = history[-shape[1] :]
        if not np.isnan(known).any():
            return self.add_columns(shape, known, known)
        least, most = (np.where(np.isnan(known), end, known) for end in (-np.inf, np.inf))
        return self.add_columns(shape, least, most)

    def constrain(
        self,
        terms: Sequence[tuple[Ints, Floats | float]],
        lower: Floats | float,
        upper: Floats | float,
    ) -> None:
        """Bounds a sum of variables times coefficients, element by element, to join placements."""
        shape = np.broadcast_shapes(*(columns.shape for columns, _ in terms))
        rows = self._add_rows(shape, lower, upper)
        for columns, coefficient in terms:
            self._add_entries(rows, np.broadcast_to(columns, shape), coefficient)

    def add_cost(self, columns: Ints, cost_eur: Floats | float) -> None:
        self._costs.append((columns.ravel(), _spread(cost_eur, columns.shape).ravel()))

    def add_scenario_costs(self, placements: list[Placement]) -> Ints:
        """A variable for each scenario, equal to its unweighted cost over the placements."""
        shape = (len(placements[0].cost_terms[0][0]), 1)
        totals, rows = self.add_columns(shape), self._add_rows(shape, 0.0, 0.0)
        self._add_entries(rows, totals, -1.0)
        for placement in placements:
            for columns, costs in placement.cost_terms:
                self._add_entries(np.broadcast_to(rows, columns.shape), columns, costs)
        return totals

    def matrices(self) -> Matrices:
        lower, upper, integer = map(np.concatenate, zip(*self._columns, strict=True))
        row_lower, row_upper = map(np.concatenate, zip(*self._rows, strict=True))
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        priced, costs = map(np.concatenate, zip(*self._costs, strict=True))
        shape = self._row_count, self._column_count
        return Matrices(
            cost=np.bincount(priced, costs, self._column_count).astype(np.float64),
            lower=lower,
            upper=upper,
            integer=integer,
            matrix=sparse.csr_array((values, (rows, columns)), shape=shape),
            row_lower=row_lower,
            row_upper=row_upper,
        )

    def _add_rows(self, shape: Shape, lower: Floats | float, upper: Floats | float) -> Ints:
        self._rows.append((_spread(lower, shape).ravel(), _spread(upper, shape).ravel()))
        first, self._row_count = self._row_count, self._row_count + len(self._rows[-1][0])
        return np.arange(first, self._row_count).reshape(shape)

    def _add_entries(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        self._entries.append((rows.ravel(), columns.ravel(), _spread(values, rows.shape).ravel()))

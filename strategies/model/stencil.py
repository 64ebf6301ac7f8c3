"""Compiles a Pyomo block once into arrays that can be stamped out for any scenario and time."""

from collections.abc import Callable, Container, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, chain, pairwise, starmap
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_mutable_parameters
from pyomo.repn import generate_standard_repn

from trader.arrays import Floats
from trader.memo import remember

Inputs = Mapping[str, Floats | float]
SLACK, DECISION = "slack", "decision"  # the roles that a variable's `doc` may give it
_PYOMO = Lock()  # all threads share its walkers of expressions


class Affine(NamedTuple):
    """A number in the block, as a function of the block's parameters."""

    constant: float
    slopes: tuple[tuple[str, float], ...] = ()

    def at(self, inputs: Inputs) -> Floats | float:
        return self.constant + sum(slope * inputs[name] for name, slope in self.slopes)


class Variable(NamedTuple):
    lower: Affine
    upper: Affine
    integer: bool
    role: str = ""


class Term(NamedTuple):
    variable: str
    lag: int
    coefficient: Affine


class Row(NamedTuple):
    name: str
    lower: Affine
    terms: tuple[Term, ...]
    upper: Affine


@dataclass(frozen=True)
class Stencil:
    variables: Mapping[str, Variable]
    rows: tuple[Row, ...]
    cost: tuple[Term, ...]

    @cached_property
    def arrays(self) -> "Arrays":
        return Arrays(self)

    def memory(self, variable: str) -> int:
        """How many intervals back the block looks at this variable."""
        return int(dict(zip(self.variables, self.arrays.memory, strict=True)).get(variable, 0))


class Arrays:
    """A stencil in the form that lets all its copies be made in a few array operations."""

    def __init__(self, stencil: Stencil) -> None:
        variables, rows = stencil.variables.values(), stencil.rows
        terms = [*(term for row in rows for term in row.terms), *stencil.cost]
        index = {name: number for number, name in enumerate(stencil.variables)}
        self.is_integer = np.array([variable.integer for variable in variables])
        self.term_row = np.repeat(np.arange(len(rows)), [len(row.terms) for row in rows])
        self.term_variable = np.array([index[term.variable] for term in terms], dtype=np.int64)
        self.term_lag = np.array([term.lag for term in terms], dtype=np.int64)
        self.memory = np.zeros(len(index), dtype=np.int64)  # how far back each is looked at
        np.maximum.at(self.memory, self.term_variable, self.term_lag)
        parts = (
            [variable.lower for variable in variables],
            [variable.upper for variable in variables],
            [row.lower for row in rows],
            [row.upper for row in rows],
            [term.coefficient for term in terms],
        )
        self._parts = list(starmap(slice, pairwise(accumulate(map(len, parts), initial=0))))
        numbers = list(chain(*parts))
        self._constants = np.array([number.constant for number in numbers])[:, None, None]
        self._slopes = [
            (place, name, slope) for place, n in enumerate(numbers) for name, slope in n.slopes
        ]

    def at(self, inputs: Inputs, shape: tuple[int, int], unbounded: Container[int]) -> list[Floats]:
        """The variables' bounds, the rows' bounds and the coefficients, each as [number, *shape].

        The `unbounded` variables need no inputs for their bounds.
        """
        numbers, count = np.empty((len(self._constants), *shape)), len(self.memory)
        numbers[...] = self._constants
        for place, name, slope in self._slopes:
            if place >= 2 * count or place % count not in unbounded:
                value = inputs[name]
                if type(value) is not float or value:
                    numbers[place] += value if slope == 1 else slope * value
        return [numbers[part] for part in self._parts]


@partial(remember, most=32)
def compile_block(build: Callable[..., None], *arguments: Hashable) -> Stencil:
    with _PYOMO:
        return _compiled(build, *arguments)


def _compiled(build: Callable[..., None], *arguments: Hashable) -> Stencil:
    model = pyo.ConcreteModel()
    model.earlier = pyo.VarList()
    stand_ins = ComponentMap()

    def past(variable: Any, lag: int) -> Any:  # noqa: ANN401
        if lag == 0:
            return variable
        stand_in = model.earlier.add()
        stand_ins[stand_in] = variable.name, lag
        return stand_in

    build(model, past, *arguments)

    def affine(expression: object, if_absent: float = 0.0) -> Affine:
        return Affine(if_absent) if expression is None else _probe(expression)

    def linear(expression: object) -> tuple[tuple[Term, ...], Any]:
        form = generate_standard_repn(expression, compute_values=False, quadratic=False)
        if not form.is_linear():
            raise ValueError(f"{expression} is not linear")
        terms = tuple(
            Term._make((*stand_ins.get(variable, (variable.name, 0)), affine(coefficient)))
            for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True)
        )
        return terms, form.constant

    def row(constraint: Any) -> Row:  # noqa: ANN401
        terms, constant = linear(constraint.body)
        lower, upper = (
            None if bound is None else bound - constant
            for bound in (constraint.lower, constraint.upper)
        )
        return Row(constraint.name, affine(lower, -np.inf), terms, affine(upper, np.inf))

    cost, fixed_cost = linear(model.cost_eur.expr)
    if affine(fixed_cost) != Affine(0.0):
        raise ValueError("a block's cost must have no part that is free of its variables")
    return Stencil(
        variables={
            v.name: Variable(
                affine(v.lower, -np.inf),
                affine(v.upper, np.inf),
                v.is_integer(),
                v.parent_component().doc or "",
            )
            for v in model.component_data_objects(pyo.Var)
            if v not in stand_ins
        },
        rows=tuple(map(row, model.component_data_objects(pyo.Constraint))),
        cost=cost,
    )


def _probe(expression: object) -> Affine:
    """Reads off the slopes by setting one parameter at a time, then checks that they hold."""

    def value_at(point: Floats) -> float:
        for parameter, number in zip(parameters, point, strict=True):
            parameter.set_value(float(number))
        return float(pyo.value(expression))

    if isinstance(expression, int | float):
        return Affine(float(expression))
    parameters = list(identify_mutable_parameters(expression))
    constant = value_at(np.zeros(len(parameters)))
    slopes = np.array([value_at(unit) - constant for unit in np.eye(len(parameters))])
    elsewhere = np.arange(2.0, len(parameters) + 2)
    if not np.isclose(value_at(elsewhere), constant + slopes @ elsewhere):
        raise ValueError(f"{expression} is not affine in the block's parameters")
    named = zip((p.name for p in parameters), slopes.tolist(), strict=True)
    return Affine(constant, tuple((name, slope) for name, slope in named if slope))

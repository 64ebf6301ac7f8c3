"""Schedules generators with quadratic costs, under ramps, losses and uncertain renewables."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from strategies.model.blocks import Block, Past, engine_block
from strategies.model.conic import Linear, solve_conic
from strategies.model.highs import SolveError
from strategies.model.program import Program
from strategies.model.stencil import compile_block
from trader.arrays import Floats, Ints
from trader.errors import InputError
from trader.settings import Name, NonNegative, Positive, Settings
from trader.site.engine import Engine

_TOLERANCE_MW = 1e-3


class Generator(Settings):
    name: Name
    min_mw: NonNegative = 0.0
    max_mw: Positive
    eur_mwh: NonNegative
    eur_mw2h: NonNegative = 0.0
    ramp_up_mw_per_hour: Positive | None = None
    ramp_down_mw_per_hour: Positive | None = None

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        self.require_order("min_mw", "max_mw")
        return self


class Renewable(Settings):
    """A share of it is scheduled. `spread_mw` is a semi-axis if robust, and else a deviation."""

    name: Name
    mean_mw: NonNegative | list[NonNegative]
    spread_mw: NonNegative | list[NonNegative] = 0.0
    eur_per_hour: NonNegative = 0.0


class GeneratorCase(Settings):
    demand_mw: Annotated[list[NonNegative], Field(min_length=1, max_length=9000)]
    generators: Annotated[list[Generator], Field(min_length=1)]
    renewables: list[Renewable] = Field(default_factory=list)
    loss_matrix_per_mw: list[list[float]] | None = None
    firm: Literal["robust", "chance"] = "robust"
    firm_probability: Annotated[float, Field(ge=0.5, lt=1)] = 0.95

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        names = [unit.name for unit in self.generators] + [unit.name for unit in self.renewables]
        if len(set(names)) < len(names):
            raise ValueError("a name is used twice; choose another")
        for unit in self.renewables:
            if any(
                isinstance(mw, list) and len(mw) != len(self.demand_mw)
                for mw in (unit.mean_mw, unit.spread_mw)
            ):
                raise ValueError(f"{unit.name} needs one number, or one for each hour of demand_mw")
        if (rows := self.loss_matrix_per_mw) is not None:
            if {len(rows), *map(len, rows)} != {len(self.generators)}:
                raise ValueError("loss_matrix_per_mw needs a row and a column for each generator")
            if not np.allclose(rows, np.transpose(rows)) or np.linalg.eigvalsh(rows)[0] < -1e-12:
                raise ValueError(
                    "loss_matrix_per_mw must be symmetric and never give negative losses"
                )
        return self

    def by_hour(self, field: str) -> Floats:
        """[renewable, hour]."""
        rows = [
            np.broadcast_to(getattr(unit, field), len(self.demand_mw)) for unit in self.renewables
        ]
        return np.array(rows, dtype=float).reshape(-1, len(self.demand_mw))


@dataclass(frozen=True)
class GeneratorSchedule:
    cost_eur: float
    power_mw: dict[str, Floats]
    shares: dict[str, Floats]
    losses_mw: Floats
    reserve_mw: Floats


def schedule_generators(case: GeneratorCase) -> GeneratorSchedule:
    hours = len(case.demand_mw)
    if result := _solve(case, 0, hours):
        return result
    feasible, infeasible = 0, hours
    while infeasible - feasible > 1:
        middle = (feasible + infeasible) // 2
        feasible, infeasible = (
            (middle, infeasible) if _solve(case, 0, middle) else (feasible, middle)
        )
    raise InputError(f"no dispatch exists: in hour {infeasible}, {_obstacle(case, feasible)}")


def _obstacle(case: GeneratorCase, hour: int) -> str:
    demand_mw, units = case.demand_mw[hour], case.generators
    demand = f"the demand of {demand_mw:g} MW"
    if _solve(case, hour, hour + 1):
        rises = demand_mw >= case.demand_mw[hour - 1]
        return f"{demand} cannot be reached within ramp_{'up' if rises else 'down'}_mw_per_hour"
    most_mw = sum(unit.max_mw for unit in units) + case.by_hour("mean_mw")[:, hour].sum()
    if demand_mw > most_mw:
        return f"{demand} is above the {most_mw:g} MW that max_mw and the renewables allow"
    if demand_mw < (least_mw := sum(unit.min_mw for unit in units)):
        return f"{demand} is below the {least_mw:g} MW that min_mw forces"
    return f"max_mw cannot cover {demand} together with the losses and the reserve for firm supply"


def _generator_block(b: Block, past: Past, unit: Generator) -> None:
    """An engine on gas at one euro per kWh, with every kW read as a MW."""
    ramps = (unit.ramp_up_mw_per_hour, unit.ramp_down_mw_per_hour)
    up, down = (ramp and ramp / 60 for ramp in ramps)
    engine = Engine.model_construct(
        name=unit.name, min_kw=unit.min_mw, max_kw=unit.max_mw, fuel_per_kwh=unit.eur_mwh,
        ramp_up_kw_per_minute=up, ramp_down_kw_per_minute=down,
    )  # fmt: skip
    engine_block(b, past, engine, 1.0, 1000.0)


def _solve(case: GeneratorCase, first: int, end: int) -> GeneratorSchedule | None:
    program, count, units = Program(), end - first, case.generators
    demand_mw, least_mw = (
        np.array(case.demand_mw[first:end]),
        np.array([unit.min_mw for unit in units]),
    )
    history = {"on": np.ones(1), "extra_kw": np.full(1, np.nan)}
    placed = [
        program.place(compile_block(_generator_block, unit), (1, count), {}, history=history)
        for unit in units
    ]
    extra = np.vstack([one.columns["extra_kw"] for one in placed])
    for one in placed:
        program.constrain([(one.columns["on"], 1.0)], 1.0, 1.0)
    mean_mw, spread_mw = (case.by_hour(field)[:, first:end] for field in ("mean_mw", "spread_mw"))
    spread_mw = spread_mw * (
        NormalDist().inv_cdf(case.firm_probability) if case.firm == "chance" else 1.0
    )
    share = program.add_columns(mean_mw.shape, 0.0, 1.0)
    program.add_cost(share, np.array([unit.eur_per_hour for unit in case.renewables])[:, None])
    losses = program.add_columns((count,), 0.0, np.inf if case.loss_matrix_per_mw else 0.0)
    reserve = program.add_columns((count,), 0.0, np.inf if spread_mw.any() else 0.0)
    terms = [
        *((row, 1.0) for row in extra),
        *zip(share, mean_mw, strict=True),
        (losses, -1.0),
        (reserve, -1.0),
    ]
    program.constrain(terms, demand_mw - least_mw.sum(), demand_mw - least_mw.sum())

    cones = [
        Linear(
            [(np.append(reserve[t], share[:, t]), np.append(1.0, spread_mw[:, t]))],
            np.zeros(len(share) + 1),
        )
        for t in range(count if spread_mw.any() else 0)
    ]
    loss_matrix = np.array(case.loss_matrix_per_mw or np.zeros((len(units),) * 2))
    cones += [
        _loss_cone(loss_matrix, losses[t], extra[:, t], least_mw)
        for t in range(count)
        if loss_matrix.any()
    ]
    squares = [
        (u.eur_mw2h, Linear([(row, 1.0)], np.full(count, u.min_mw)))
        for u, row in zip(units, extra, strict=True)
    ]
    try:
        solution = solve_conic(program.matrices(), squares, cones)
    except SolveError:
        return None
    power_mw, shares = least_mw[:, None] + solution.values[extra], solution.values[share]
    losses_mw = np.einsum("it,ij,jt->t", power_mw, loss_matrix, power_mw)
    # The cone lets losses be overstated, which would hide power that has nowhere to go.
    if (
        not spread_mw.any()
        and (solution.values[losses] - losses_mw > _TOLERANCE_MW * (1 + demand_mw)).any()
    ):
        return None
    return GeneratorSchedule(
        cost_eur=solution.cost_eur,
        power_mw={unit.name: mw for unit, mw in zip(units, power_mw, strict=True)},
        shares={unit.name: row for unit, row in zip(case.renewables, shares, strict=True)},
        losses_mw=losses_mw,
        reserve_mw=np.linalg.norm(spread_mw * shares, axis=0),
    )


def _loss_cone(matrix: Floats, losses: Ints, extra: Ints, least_mw: Floats) -> Linear:
    """losses >= |Rp|², written as losses + 1 >= |(losses - 1, 2Rp)|."""
    values, vectors = np.linalg.eigh(matrix)
    root = 2 * np.sqrt(values.clip(0))[:, None] * vectors.T
    terms = [(column, np.append([0.0, 0.0], root[:, n])) for n, column in enumerate(extra)]
    return Linear(
        [(losses, np.append([1.0, 1.0], np.zeros(len(root)))), *terms],
        np.append([1.0, -1.0], root @ least_mw),
    )

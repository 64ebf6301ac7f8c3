"""The model's equations. Each function describes one interval, as a Pyomo block.

Mutable parameters are the inputs that change with scenario and time. `past(variable, n)` is that
variable n intervals earlier. Every block states its own `cost_eur`.
"""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from trader.assets import Battery, Engine, Grid

Block = Any  # Pyomo has no type annotations
Past = Callable[[Any, int], Any]

# Prices of slack, per kWh and interval. Both outweigh any market price, and overloading the grid
# outweighs a whole horizon spent outside the charge limits.
CHARGE_SLACK_EUR_KWH = 6.0
OVERLOAD_EUR_KWH = 1000.0


def given() -> Block:
    return pyo.Param(mutable=True, initialize=0.0)


def battery_block(b: Block, past: Past, battery: Battery, hours: float, exact: bool) -> None:
    b.charge_kw = pyo.Var(bounds=(0, battery.charge_kw))
    b.discharge_kw = pyo.Var(bounds=(0, battery.discharge_kw))
    # The charge is a part within the limits plus slack. Slack is bounded by where resting would
    # leave the battery, so a plan always exists and can never go further out.
    b.max_below_kwh, b.max_above_kwh = given(), given()
    b.within_kwh = pyo.Var(bounds=(battery.min_kwh, battery.max_kwh))
    b.below_kwh = pyo.Var(bounds=(0, b.max_below_kwh))
    b.above_kwh = pyo.Var(bounds=(0, b.max_above_kwh))

    stored_kwh = b.within_kwh - b.below_kwh + b.above_kwh
    stored_before_kwh = past(b.within_kwh, 1) - past(b.below_kwh, 1) + past(b.above_kwh, 1)
    inflow_kw = (
        battery.charge_efficiency * b.charge_kw - b.discharge_kw / battery.discharge_efficiency
    )
    b.storage = pyo.Constraint(
        expr=stored_kwh == battery.retention(hours) * stored_before_kwh + hours * inflow_kw
    )
    if exact:
        b.charging = pyo.Var(domain=pyo.Binary)
        b.charge_only = pyo.Constraint(expr=b.charge_kw <= battery.charge_kw * b.charging)
        b.discharge_only = pyo.Constraint(
            expr=b.discharge_kw <= battery.discharge_kw * (1 - b.charging)
        )
    b.supply_kw = pyo.Expression(expr=b.discharge_kw - b.charge_kw)
    b.cost_eur = pyo.Expression(
        expr=battery.wear_eur_mwh / 1000 * hours * b.discharge_kw
        + CHARGE_SLACK_EUR_KWH * (b.below_kwh + b.above_kwh)
    )


def engine_block(b: Block, past: Past, engine: Engine, hours: float, gas_eur_mwh: Block) -> None:
    minutes = hours * 60
    b.on = pyo.Var(domain=pyo.Binary)
    b.start = pyo.Var(bounds=(0, 1))
    b.extra_kw = pyo.Var(bounds=(0, engine.max_kw - engine.min_kw))  # above minimum load
    power_kw = engine.min_kw * b.on + b.extra_kw
    was_on = past(b.on, 1)

    b.capacity = pyo.Constraint(expr=b.extra_kw <= (engine.max_kw - engine.min_kw) * b.on)
    b.starting = pyo.Constraint(expr=b.start >= b.on - was_on)
    if (up := engine.min_up_intervals(minutes)) > 1:
        b.min_up = pyo.Constraint(expr=sum(past(b.start, n) for n in range(up)) <= b.on)
    if (down := engine.min_down_intervals(minutes)) > 1:
        b.min_down = pyo.Constraint(
            expr=sum(past(b.start, n) for n in range(down)) <= 1 - past(b.on, down)
        )
    if engine.is_ramp_limited(minutes):
        rise_kw = power_kw - engine.min_kw * was_on - past(b.extra_kw, 1)
        b.ramp_up = pyo.Constraint(
            expr=rise_kw
            <= engine.rise_kw(minutes) * was_on + engine.start_kw(minutes) * (1 - was_on)
        )
        b.ramp_down = pyo.Constraint(
            expr=-rise_kw <= engine.fall_kw(minutes) * b.on + engine.stop_kw(minutes) * (1 - b.on)
        )
    fuel_kw = engine.idle_fuel_kw * b.on + engine.fuel_per_kwh * power_kw
    b.supply_kw = pyo.Expression(expr=power_kw)
    b.cost_eur = pyo.Expression(
        expr=gas_eur_mwh / 1000 * hours * fuel_kw + engine.start_cost_eur * b.start
    )


def pv_block(b: Block) -> None:
    b.available_kw, b.curtailable_kw = given(), given()
    b.curtailed_kw = pyo.Var(bounds=(0, b.curtailable_kw))
    b.supply_kw = pyo.Expression(expr=b.available_kw - b.curtailed_kw)
    b.cost_eur = pyo.Expression(expr=0.0)


def market_block(b: Block, grid: Grid, hours: float, grid_kw: Block) -> None:
    b.price_eur_mwh, b.short_eur_mwh, b.long_eur_mwh = given(), given(), given()
    b.position_kw = pyo.Var()
    b.short_kw = pyo.Var(bounds=(0, None))
    b.long_kw = pyo.Var(bounds=(0, None))
    b.max_overload_kw = given()
    b.excess_import_kw = pyo.Var(bounds=(0, b.max_overload_kw))
    b.excess_export_kw = pyo.Var(bounds=(0, b.max_overload_kw))

    b.balance = pyo.Constraint(expr=grid_kw - b.position_kw == b.short_kw - b.long_kw)
    b.grid_limits = pyo.Constraint(
        expr=(
            -grid.export_limit_kw,
            grid_kw - b.excess_import_kw + b.excess_export_kw,
            grid.import_limit_kw,
        )
    )
    cash_eur_per_hour = (
        b.price_eur_mwh * b.position_kw + b.short_eur_mwh * b.short_kw - b.long_eur_mwh * b.long_kw
    ) / 1000
    overload_kw = b.excess_import_kw + b.excess_export_kw
    b.cost_eur = pyo.Expression(expr=hours * (cash_eur_per_hour + OVERLOAD_EUR_KWH * overload_kw))


def plant_block(
    b: Block,
    past: Past,
    batteries: tuple[Battery, ...],
    engines: tuple[Engine, ...],
    grid: Grid,
    hours: float,
    exact: bool,
) -> None:
    """The whole site in one interval of one scenario: the second stage of every program."""
    b.load_kw, b.gas_eur_mwh = given(), given()
    b.battery, b.engine = pyo.Block(range(len(batteries))), pyo.Block(range(len(engines)))
    b.pv, b.market = pyo.Block(), pyo.Block()
    for number, battery in enumerate(batteries):
        battery_block(b.battery[number], past, battery, hours, exact)
    for number, engine in enumerate(engines):
        engine_block(b.engine[number], past, engine, hours, b.gas_eur_mwh)
    pv_block(b.pv)
    assets = [*b.battery.values(), *b.engine.values(), b.pv]
    market_block(b.market, grid, hours, b.load_kw - sum(asset.supply_kw for asset in assets))
    b.cost_eur = pyo.Expression(expr=sum(part.cost_eur for part in (*assets, b.market)))


def end_value_block(b: Block, _: Past, battery: Battery, slices: int) -> None:
    """Credits the charge left at the horizon's end, in equal slices of falling value."""
    b.value_eur_kwh = pyo.Param(range(slices), mutable=True, initialize=0.0)
    b.within_kwh = pyo.Var()
    b.slice_kwh = pyo.Var(range(slices), bounds=(0, (battery.max_kwh - battery.min_kwh) / slices))
    b.total = pyo.Constraint(expr=b.within_kwh == battery.min_kwh + sum(b.slice_kwh.values()))
    b.cost_eur = pyo.Expression(
        expr=-sum(b.value_eur_kwh[n] * b.slice_kwh[n] for n in range(slices))
    )


def curve_step_block(b: Block, past: Past) -> None:
    """The first stage: one price step of a bid curve, buying no more than the step before it."""
    b.min_kw, b.max_kw, b.has_cheaper_step = given(), given(), given()
    b.volume_kw = pyo.Var(bounds=(b.min_kw, b.max_kw))
    b.monotone = pyo.Constraint(expr=b.has_cheaper_step * (b.volume_kw - past(b.volume_kw, 1)) <= 0)
    b.cost_eur = pyo.Expression(expr=0.0)


def tail_risk_block(b: Block, _: Past, level: float) -> None:
    """One scenario's term of the conditional value at risk; `threshold_eur` is shared by all."""
    b.scenario_cost_eur, b.threshold_eur = pyo.Var(), pyo.Var()
    b.excess_eur = pyo.Var(bounds=(0, None))
    b.tail = pyo.Constraint(expr=b.excess_eur >= b.scenario_cost_eur - b.threshold_eur)
    b.cost_eur = pyo.Expression(expr=b.threshold_eur + b.excess_eur / (1 - level))

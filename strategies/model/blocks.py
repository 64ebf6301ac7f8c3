"""The assets' equations. Each function describes one interval, as a Pyomo block.

Mutable parameters are the inputs that change with scenario and time. `past(variable, n)` is that
variable n intervals earlier. Every block states its own `cost_eur`, in which whatever is a `slack`
bears a penalty and not a price. `money` scales penalties to the site's currency.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.core as pyo

from strategies.model.penalties import CHARGE_SLACK_EUR_KWH, OFF_LIMITS_EUR_KWH
from strategies.model.stencil import DECISION, SLACK
from trader.site.battery import Battery
from trader.site.engine import Engine
from trader.site.flows import Ev, Flow, Rotor
from trader.site.heat import HeatStore

Block = Any  # Pyomo has no type annotations
Past = Callable[[Any, int], Any]

FUEL_TANGENTS = 9


def given() -> Block:
    return pyo.Param(mutable=True, initialize=0.0)


def slack(most: Block = None) -> Block:
    """How far a plan breaks a rule."""
    return pyo.Var(bounds=(0, most), doc=SLACK)


def decision(most: Block = None) -> Block:
    """What a setpoint is made of."""
    return pyo.Var(bounds=(0, most), doc=DECISION)


def _limited(
    b: Block, name: str, low: float, high: float, scale: Block | None, role: str = ""
) -> None:
    """Adds a variable within limits, which grow with `scale` where a size is being chosen."""
    variable = pyo.Var(bounds=(low, high) if scale is None else (0, None), doc=role)
    b.add_component(name, variable)
    if scale is not None:
        b.add_component(f"{name}_at_most", pyo.Constraint(expr=variable <= high * scale))
        if low:
            b.add_component(f"{name}_at_least", pyo.Constraint(expr=variable >= low * scale))


def battery_block(
    b: Block,
    past: Past,
    battery: Battery,
    hours: float,
    exact: bool,
    sized: bool,
    money: float = 1.0,
) -> None:
    b.energy_scale, b.power_scale = (pyo.Var(), pyo.Var()) if sized else (None, None)
    _limited(b, "charge_kw", 0, battery.charge_kw, b.power_scale, DECISION)
    _limited(b, "discharge_kw", 0, battery.discharge_kw, b.power_scale, DECISION)
    # The charge is a part within the limits plus slack. Slack is bounded by where resting would
    # leave the battery, so a plan always exists and can never go further out.
    b.max_below_kwh, b.max_above_kwh = given(), given()
    _limited(b, "within_kwh", battery.min_kwh, battery.max_kwh, b.energy_scale)
    b.below_kwh, b.above_kwh = slack(b.max_below_kwh), slack(b.max_above_kwh)

    stored_kwh = b.within_kwh - b.below_kwh + b.above_kwh
    stored_before_kwh = past(b.within_kwh, 1) - past(b.below_kwh, 1) + past(b.above_kwh, 1)
    b.storage = pyo.Constraint(
        expr=stored_kwh == battery.next_kwh(stored_before_kwh, b.charge_kw, b.discharge_kw, hours)
    )
    if exact:
        b.charging = pyo.Var(domain=pyo.Binary)
        b.charge_only = pyo.Constraint(expr=b.charge_kw <= battery.charge_kw * b.charging)
        b.discharge_only = pyo.Constraint(
            expr=b.discharge_kw <= battery.discharge_kw * (1 - b.charging)
        )
    _battery_care(b, past, battery, hours)
    slack_kwh = b.below_kwh + b.above_kwh
    if battery.has_day_end_band:
        b.closes_day, b.margin_kwh, b.missed_kwh = given(), given(), slack()
        full_kwh = battery.capacity_kwh * (b.energy_scale if sized else 1)
        short_kwh = battery.day_end_min_soc * full_kwh - stored_kwh
        over_kwh = stored_kwh - battery.day_end_max_soc * full_kwh
        b.day_end_floor = pyo.Constraint(
            expr=b.closes_day * short_kwh + b.margin_kwh <= b.missed_kwh
        )
        b.day_end_ceiling = pyo.Constraint(
            expr=b.closes_day * over_kwh + b.margin_kwh <= b.missed_kwh
        )
        slack_kwh += b.missed_kwh
    b.supply_kw = pyo.Expression(expr=b.discharge_kw - b.charge_kw)
    b.cost_eur = pyo.Expression(
        expr=battery.wear_eur(b.discharge_kw, hours) + money * CHARGE_SLACK_EUR_KWH * slack_kwh
    )


def _battery_care(b: Block, past: Past, battery: Battery, hours: float) -> None:
    """The charging taper, the least power, and the limits on cycles."""
    energy, power = (1 if scale is None else scale for scale in (b.energy_scale, b.power_scale))
    if slope := battery.taper_kw_per_kwh:
        room_kwh = battery.capacity_kwh * energy - b.within_kwh
        closing_kw, b.taper = (
            battery.charge_kw_when_full * power + slope * room_kwh,
            pyo.ConstraintList(),
        )
        for share, times in battery.taper_lines(hours):
            b.taper.add(b.charge_kw <= share * battery.charge_kw * power + times * closing_kw)
    if battery.min_kw and b.power_scale is None:
        b.runs, b.least = pyo.Var(range(2), domain=pyo.Binary), pyo.ConstraintList()
        ways = (b.charge_kw, battery.charge_kw), (b.discharge_kw, battery.discharge_kw)
        for runs, (power_kw, most_kw) in zip(b.runs.values(), ways, strict=True):
            b.least.add(power_kw >= battery.min_kw * runs)
            b.least.add(power_kw <= most_kw * runs)
        b.least.add(sum(b.runs.values()) <= 1)
    if battery.max_cycles_per_day:
        b.same_day = given()
        _limited(b, "today_kwh", 0, battery.max_daily_kwh, b.energy_scale)
        b.cycles = pyo.Constraint(
            expr=b.today_kwh == b.same_day * past(b.today_kwh, 1) + hours * b.discharge_kw
        )
    if battery.max_cycles_per_year:
        b.goes_on, b.allowed_kwh, b.year_kwh = given(), given(), pyo.Var(bounds=(0, None))
        b.year = pyo.Constraint(
            expr=b.year_kwh == b.goes_on * past(b.year_kwh, 1) + hours * b.discharge_kw
        )
        b.warranty = pyo.Constraint(expr=b.year_kwh <= b.allowed_kwh * energy)


def limits_block(b: Block, machine: Block, hours: float, money: float) -> None:
    """What outages and overrides leave of a machine's range."""
    b.lowest_kw, b.highest_kw, b.outside_kw = given(), given(), slack()
    b.floor = pyo.Constraint(expr=machine.supply_kw + b.outside_kw >= b.lowest_kw)
    b.ceiling = pyo.Constraint(expr=machine.supply_kw - b.outside_kw <= b.highest_kw)
    if hasattr(machine, "on"):
        b.stopped = pyo.Constraint(expr=machine.on - b.outside_kw <= b.highest_kw)
    b.cost_eur = pyo.Expression(expr=money * OFF_LIMITS_EUR_KWH * hours * b.outside_kw)


def bound_block(
    b: Block, store: Battery | HeatStore, stored_kwh: Block, floor_kwh: Block, room_kwh: Block
) -> Block:
    """Keeps so much in a store, and so much of it free. Returns what it falls short by."""
    b.lacking_kwh = slack()
    b.floor = pyo.Constraint(expr=stored_kwh + b.lacking_kwh >= store.min_kwh + floor_kwh)
    b.ceiling = pyo.Constraint(expr=stored_kwh - b.lacking_kwh <= store.max_kwh - room_kwh)
    return b.lacking_kwh


def engine_block(b: Block, past: Past, engine: Engine, hours: float, gas_eur_mwh: Block) -> None:
    minutes = hours * 60
    b.on = pyo.Var(domain=pyo.Binary, doc=DECISION)
    b.start = pyo.Var(bounds=(0, 1))
    b.extra_kw = decision(engine.max_kw - engine.min_kw)  # above minimum load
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
    if engine.fuel_per_kw2:
        # Tangents lie under the curve, so the hindsight cost stays a lower bound.
        b.squared_kw2, b.tangents = pyo.Var(bounds=(0, None)), pyo.ConstraintList()
        for kw in np.linspace(engine.min_kw, engine.max_kw, FUEL_TANGENTS).tolist():
            b.tangents.add(b.squared_kw2 >= 2 * kw * power_kw - kw**2 * b.on)
    fuel_kw = engine.fuel_kw(b.on, power_kw, b.squared_kw2 if engine.fuel_per_kw2 else 0.0)
    b.supply_kw = pyo.Expression(expr=power_kw)
    b.cost_eur = pyo.Expression(
        expr=engine.fuel_eur(fuel_kw, gas_eur_mwh, hours) + engine.start_cost_eur * b.start
    )


def source_block(b: Block, sized: bool) -> None:
    """PV or wind."""
    b.available_kw, b.curtailable_kw, b.curtailing_eur_kw = given(), given(), given()
    b.scale = pyo.Var() if sized else None
    _limited(b, "curtailed_kw", 0, b.curtailable_kw, b.scale, DECISION)
    b.supply_kw = pyo.Expression(expr=b.available_kw * (b.scale if sized else 1) - b.curtailed_kw)
    b.cost_eur = pyo.Expression(expr=b.curtailing_eur_kw * b.curtailed_kw)


def sink_block(b: Block, past: Past, flow: Flow, hours: float) -> None:
    """Chargers or another load. What it asks for is taken, or stays owed, or is never given."""
    b.available_kw, b.most_kw = given(), given()
    # A variable, so that two hubs can share their vehicles out.
    b.asked_kw = pyo.Var(bounds=(b.available_kw, b.available_kw))
    b.shortfall_kw = decision()
    taken_kw, cost_eur = b.asked_kw - b.shortfall_kw, flow.shortfall_eur(b.shortfall_kw, hours)
    if flow.windows:
        b.most_owed_kwh, b.waiting_eur_kwh_hour = given(), given()
        b.owed_kwh, b.taken_kw = pyo.Var(bounds=(0, b.most_owed_kwh)), decision(b.most_kw)
        b.queue = pyo.Constraint(
            expr=b.owed_kwh == past(b.owed_kwh, 1) + hours * (taken_kw - b.taken_kw)
        )
        taken_kw, cost_eur = b.taken_kw, cost_eur + b.waiting_eur_kwh_hour * hours * b.owed_kwh
    else:
        b.at_most_all = pyo.Constraint(expr=(0, taken_kw, b.most_kw))
    b.supply_kw = pyo.Expression(expr=-taken_kw)
    b.cost_eur = pyo.Expression(expr=cost_eur)


def ev_block(b: Block, ev: Ev, hours: float) -> None:
    """For chargers that cannot wait."""
    sink_block(b, lambda *_: 0.0, ev.flow, hours)


def owed_cost_block(b: Block, _: Past, slice_kwh: float, slices: int) -> None:
    """Charges for what is still owed at the horizon's end, in slices of rising price."""
    b.eur_kwh = pyo.Param(range(slices), mutable=True, initialize=0.0)
    b.owed_kwh, b.slice_kwh = pyo.Var(), pyo.Var(range(slices), bounds=(0, slice_kwh))
    b.total = pyo.Constraint(expr=b.owed_kwh == sum(b.slice_kwh.values()))
    b.cost_eur = pyo.Expression(expr=sum(b.eur_kwh[n] * b.slice_kwh[n] for n in range(slices)))


def rotor_block(b: Block, past: Past, rotor: Rotor, hours: float) -> None:
    b.lowest_rpm = given()  # below the minimum only if it already is
    b.speed_rpm, b.drawn_kw = pyo.Var(bounds=(b.lowest_rpm, rotor.max_rpm)), pyo.Var()
    b.inertia = pyo.Constraint(
        expr=b.speed_rpm == past(b.speed_rpm, 1) - hours / rotor.kwh_per_rpm * b.drawn_kw
    )
    b.supply_kw = pyo.Expression(expr=b.drawn_kw)
    b.cost_eur = pyo.Expression(expr=0.0)


def end_value_block(b: Block, _: Past, battery: Battery | HeatStore, slices: int) -> None:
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

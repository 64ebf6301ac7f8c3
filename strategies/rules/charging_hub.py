"""The quadratic tracking controller of a charging hub, which is the strategy `tracking`.

It knows no prices. It trades a low, smooth import against serving vehicles and keeping each
store near its reference.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from strategies.forecasting.scenarios import make_scenarios
from strategies.horizon.builder import ForecastPolicy, horizon_of
from strategies.model.conic import Linear, solve_conic
from strategies.model.outlook import Outlook
from strategies.model.plant import PlantModel, place_plant
from strategies.model.program import Program
from strategies.model.site_blocks import Features
from strategies.orders.bidders import bid_as_planned
from trader.arrays import Floats, Ints
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import BidRequest, Plan, Policy, PolicyPlanner, Proposal, RecourseRequest

# Linear prices that only order what the squares leave open, by the end of a variable's name.
_NUDGES = {"curtailed_kw": 1e-3, "discharge_kw": 2e-3}
_LAST_RESORT = 1e4
_SLACK = ("below_kwh", "above_kwh", "excess_import_kw", "excess_export_kw")
_TOLERANCE = 1e-3
_JUDGED_SCENARIOS = 12

Coupling = Literal["apart", "power", "demand"]


class Hub(NamedTuple):
    site: Site
    outlook: Outlook
    state: PlantState
    position_kw: Floats


@dataclass(frozen=True)
class _Placed:
    plant: PlantModel
    squares: list[tuple[float, Linear]]


def _place(program: Program, hub: Hub, shared: Mapping[str, Ints]) -> _Placed:
    site, weights, zeros = (
        hub.site.model_copy(update={"tariff": None}),
        hub.site.tracking,
        np.zeros(hub.outlook.shape),
    )
    position = program.add_columns(zeros.shape, hub.position_kw, hub.position_kw)
    features = Features(with_rotor=True, linked="inflow_kw" in shared)
    plant = place_plant(
        program,
        site,
        hub.outlook,
        hub.state,
        position,
        weight=0.0,
        features=features,
        shared=shared,
    )
    columns = plant.placement.columns
    for name, where in columns.items():
        # A rotor takes up spare wind before the blades pitch, whatever it is told.
        if name.endswith(_SLACK) or (site.rotor and name == "wind.curtailed_kw"):
            program.add_cost(where, _LAST_RESORT)
        elif nudge := _NUDGES.get(name.rpartition(".")[2]):
            program.add_cost(where, nudge)
    program.add_cost(columns["market.short_kw"], 1e-6)  # or short and long could grow together
    squares = [
        (
            weights.grid_weight,
            Linear([(columns["market.short_kw"], 1.0), (columns["market.long_kw"], -1.0)], zeros),
        )
    ]
    if site.ev:
        squares.append(
            (weights.shortfall_weight, Linear([(columns["ev.shortfall_kw"], 1.0)], zeros))
        )
    for number, battery in enumerate(site.batteries):
        charge, miss_kwh = (
            plant.columns("battery", number, "within_kwh"),
            zeros - weights.reference_soc * battery.capacity_kwh,
        )
        squares.append((weights.charge_weight, Linear([(charge, 1.0)], miss_kwh)))
        squares.append((weights.final_weight, Linear([(charge[:, -1:], 1.0)], miss_kwh[:, -1:])))
    if site.rotor:
        squares.append(
            (
                weights.rotor_weight,
                Linear([(columns["rotor.speed_rpm"], 1.0)], zeros - site.rotor.reference_rpm),
            )
        )
    return _Placed(plant, squares)


class Outcome(NamedTuple):
    objective: float
    plans: list[Plan]
    shortfall_kw: list[Floats]


def plan_hubs(
    hubs: Sequence[Hub], coupling: Coupling = "apart", line_kw: float = 0.0, line_loss: float = 0.0
) -> Outcome:
    """Over one horizon. Coupling is for exactly two."""
    program, shape = Program(), hubs[0].outlook.shape
    shared: list[dict[str, Ints]] = [{} for _ in hubs]
    if coupling == "power":
        sent = [program.add_columns(shape, 0.0, line_kw) for _ in hubs]
        for own, mine, theirs in zip(shared, sent, sent[::-1], strict=True):
            own["inflow_kw"] = program.add_columns(shape)
            program.constrain(
                [(own["inflow_kw"], 1.0), (mine, 1.0), (theirs, line_loss - 1)], 0.0, 0.0
            )
            program.add_cost(mine, _NUDGES["discharge_kw"])
    elif coupling == "demand":
        for own, hub in zip(shared, hubs, strict=True):
            own["ev.asked_kw"] = program.add_columns(
                shape, 0.0, np.maximum(hub.site.rating_kw("ev"), hub.outlook.ev_demand_kw)
            )
        total_kw = hubs[0].outlook.ev_demand_kw + hubs[1].outlook.ev_demand_kw
        program.constrain([(own["ev.asked_kw"], 1.0) for own in shared], total_kw, total_kw)
    placed = [_place(program, hub, own) for hub, own in zip(hubs, shared, strict=True)]
    squares = [square for one in placed for square in one.squares]
    values = solve_conic(program.matrices(), squares).values
    objective = sum(
        weight * np.square(expression.at(values)).sum() for weight, expression in squares
    )
    values[np.abs(values) < _TOLERANCE] = 0.0
    plans, shortfalls_kw = [], []
    for one, hub in zip(placed, hubs, strict=True):
        columns = one.plant.placement.columns
        grid_kw = (
            hub.position_kw
            + values[columns["market.short_kw"][0]]
            - values[columns["market.long_kw"][0]]
        )
        plans.append(replace(one.plant.plan(values), grid_kw=grid_kw))
        shortfalls_kw.append(
            values[columns["ev.shortfall_kw"][0]] if hub.site.ev else np.zeros(shape[1])
        )
    return Outcome(float(objective), plans, shortfalls_kw)


def _prepare(request: RecourseRequest) -> Policy:
    return ForecastPolicy(horizon_of(request), _decide)


track = PolicyPlanner("track", _prepare)


def _decide(request: RecourseRequest, outlook: Outlook) -> Plan:
    """Steps are as long as a move holds: seconds on a live plant, and else whole intervals."""
    site, count = request.site, len(request.position_kw)
    steps_per_interval = 60 * site.market.interval_minutes / request.hold_seconds
    intervals = (np.arange(site.tracking.horizon_steps) / steps_per_interval).astype(np.int64)
    intervals = intervals[intervals < count]
    stepped = site.model_copy(
        update={
            "market": site.market.model_copy(update={"interval_minutes": request.hold_seconds / 60})
        }
    )
    hub = Hub(
        stepped,
        replace(outlook, floor_kwh={}, room_kwh={}).apply(lambda values: values[:, intervals]),
        request.state,
        request.position_kw[intervals],
    )
    (plan,) = plan_hubs([hub]).plans
    # An interval takes its first step's move. Past the horizon, the batteries rest.
    step = np.minimum(np.searchsorted(intervals, np.arange(count)), len(intervals) - 1)
    within = np.arange(count) <= intervals[-1]
    resting_kw = {f.name: f.sign * outlook.available_kw(f)[0] for f in site.flows}
    power_kw = {
        name: np.where(within, kw[step], resting_kw.get(name, 0.0))
        for name, kw in plan.power_kw.items()
    }
    return Plan(
        power_kw=power_kw,
        stored_kwh={name: kwh[step] for name, kwh in plan.stored_kwh.items()},
        on={},
        held_back={name: held[step] & within for name, held in plan.held_back.items()},
        grid_kw=outlook.load_kw[0] - sum(power_kw.values()),
    )


def tracking_bid(request: BidRequest) -> Proposal:
    scenarios = make_scenarios(request.site, request.knowledge, request.day)
    judged = scenarios.outlook.pick(slice(_JUDGED_SCENARIOS))
    days = judged.each()
    hubs = (Hub(request.site, day, request.midnight_state, np.zeros(day.shape[1])) for day in days)
    return bid_as_planned(request, scenarios, judged, [plan_hubs([hub]).plans[0] for hub in hubs])


def refusal(site: Site) -> str | None:
    if site.engines:
        return "it knows no prices, so it cannot run an engine"
    if site.heat:
        return "it knows nothing of heat"
    if site.waiting_flows:
        return "it looks ahead only minutes, so it cannot plan for a deadline"
    if any(battery.has_day_end_band for battery in site.batteries):
        return "it keeps the charge near tracking.reference_soc, and cannot aim for a day's end"
    return None if site.controlled_names else "the site has nothing to control"

"""Places the plant's block in a program, and reads its operation back out of a solution."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from strategies.model.blocks import end_value_block
from strategies.model.highs import Solution
from strategies.model.program import Placement, Program
from strategies.model.site_blocks import Features, plant_block
from strategies.model.stencil import compile_block
from strategies.model.tariff import pays_both_ways, place_peaks, rise_name, tariff_inputs
from strategies.outlook import EndValues, Outlook
from trader.arrays import Floats, Ints, clip
from trader.markets.reserves import reserve_shares
from trader.site import Site
from trader.site.engine import Engine, EngineState
from trader.site.names import WIND
from trader.site.state import PlantState
from trader.strategy import Plan

HELD_BACK_KW = 1e-4  # less is solver tolerance
_PLAIN = Features()


@dataclass(frozen=True)
class PlantModel:
    site: Site
    outlook: Outlook
    placement: Placement
    priced: list[Placement]  # this and any other that holds a part of each scenario's cost

    def columns(self, part: str, number: int, variable: str) -> Ints:
        return self.placement.columns[f"{part}[{number}].{variable}"]

    def stored_eur_mwh(self, solution: Solution) -> dict[str, float]:
        """What a further MWh in each battery is worth in the first interval."""
        if solution.duals is None:
            return {}
        rows = (
            self.placement.rows[f"battery[{n}].storage"][:, 0]
            for n in range(len(self.site.batteries))
        )
        return {
            b.name: -1000 * float(solution.duals[row].sum())
            for b, row in zip(self.site.batteries, rows, strict=True)
        }

    def plan(self, values: Floats, scenario: int = 0) -> Plan:
        def read(part: str, number: int, *variables: str) -> list[Floats]:
            return [values[self.columns(part, number, name)[scenario]] for name in variables]

        power_kw, stored_kwh, on = {}, {}, {}
        for number, battery in enumerate(self.site.batteries):
            charge, discharge = read("battery", number, "charge_kw", "discharge_kw")
            within, below, above = read("battery", number, "within_kwh", "below_kwh", "above_kwh")
            power_kw[battery.name] = discharge - charge
            stored_kwh[battery.name] = within - below + above
        for number, engine in enumerate(self.site.engines):
            running, extra_kw = read("engine", number, "on", "extra_kw")
            power_kw[engine.name] = engine.min_kw * running + extra_kw
            on[engine.name] = running > 0.5
        held_back = {}
        for flow in self.site.flows:
            variable = f"{flow.name}.{'curtailed' if flow.sign > 0 else 'shortfall'}_kw"
            held_kw = values[self.placement.columns[variable][scenario]]
            power_kw[flow.name] = flow.sign * (self.outlook.available_kw(flow)[scenario] - held_kw)
            held_back[flow.name] = held_kw > HELD_BACK_KW
        if (drawn := self.placement.columns.get("rotor.drawn_kw")) is not None:
            power_kw[WIND] += values[drawn[scenario]]
            held_back[WIND] |= np.abs(values[drawn[scenario]]) > HELD_BACK_KW
        grid_kw = self.outlook.load_kw[scenario] - sum(power_kw.values())
        return Plan(power_kw, stored_kwh, on, held_back, grid_kw)


def place_plant(
    program: Program,
    site: Site,
    outlook: Outlook,
    state: PlantState | None,
    position: Ints,
    *,
    weight: Floats | float = 1.0,
    integer_for: int = 0,
    features: Features = _PLAIN,
    shared: Mapping[str, Ints] | None = None,
    changed_inputs: Mapping[str, Floats | float] | None = None,
) -> PlantModel:
    """Add the plant in every scenario, balancing against the `position` columns.

    Without a `state` to start from, each scenario ends as it began.
    """
    shared, peaks = {"market.position_kw": position, **(shared or {})}, list[Placement]()
    if site.demand_charges and rise_name(0) not in shared:
        peaks, rises = place_peaks(program, site, outlook, state, weight)
        shared |= rises
    inputs = plant_inputs(site, outlook, state)
    if pays_both_ways(outlook, integer_for):
        features = features._replace(one_way_meter=True)
        inputs |= tariff_inputs(site, outlook, state, integer_for)
    placement = program.place(
        compile_block(plant_block, site, site.market.interval_hours, features),
        outlook.shape,
        {**inputs, **(changed_inputs or {})},
        weight=weight,
        shared=shared,
        history=plant_history(site, state) if state else None,
        integer_for=integer_for,
        cyclic=state is None,
    )
    return PlantModel(site, outlook, placement, [placement, *peaks])


def place_end_values(
    program: Program, plant: PlantModel, end_values: EndValues, weight: Floats | float = 1.0
) -> list[Placement]:
    return [
        program.place(
            compile_block(end_value_block, battery, len(end_values[battery.name])),
            (plant.outlook.shape[0], 1),
            {f"value_eur_kwh[{n}]": value for n, value in enumerate(end_values[battery.name])},
            weight=weight,
            shared={"within_kwh": plant.columns("battery", number, "within_kwh")[:, -1:]},
        )
        for number, battery in enumerate(plant.site.batteries)
    ]


def plant_inputs(
    site: Site, outlook: Outlook, state: PlantState | None
) -> dict[str, Floats | float]:
    price, net_load_kw = outlook.price_eur_mwh, outlook.net_load_kw
    short, long = outlook.deviation_prices(site)
    running_kw = sum(e.max_kw for e in site.engines if state and state.engines[e.name].on)
    # Overload is allowed only as far as the plant could be left with no way of avoiding it.
    unavoidable_kw = np.maximum(
        net_load_kw - outlook.ev_demand_kw - site.grid.import_limit_kw,
        running_kw - (net_load_kw + outlook.curtailable_kw(site)) - site.grid.export_limit_kw,
    )
    inputs: dict[str, Floats | float] = {
        "load_kw": outlook.load_kw,
        "gas_eur_mwh": outlook.gas_eur_mwh,
        "surplus_kw": outlook.surplus_kw,
        "deficit_kw": np.maximum(net_load_kw, 0.0),
        "market.price_eur_mwh": price,
        "market.short_eur_mwh": short,
        "market.long_eur_mwh": long,
        "market.max_overload_kw": np.maximum(unavoidable_kw, 0.0),
        "market.overload_weight": overload_weights(outlook.shape[1]),
        **(tariff_inputs(site, outlook, state) if site.tariff else {}),
    }
    for name, sold_kw in outlook.sold_kw(site).items():
        inputs |= {f"reserve.fixed_kw[{name}]": sold_kw, f"reserve.price_eur_mw_h[{name}]": 0.0}
        inputs |= {"reserve.more_load_kw": 0.0, "reserve.less_load_kw": 0.0}
    for flow in site.flows:
        inputs[f"{flow.name}.available_kw"] = available_kw = outlook.available_kw(flow)
        inputs[f"{flow.name}.curtailable_kw"] = np.maximum(available_kw, 0.0) * flow.controllable
    if state and (rotor := site.rotor):
        inputs["rotor.lowest_rpm"] = min(rotor.min_rpm, state.soc[WIND] * rotor.max_rpm)
    elapsed, shares = np.arange(1, outlook.shape[1] + 1), reserve_shares(site)
    for number, battery in enumerate(site.batteries):
        retention = battery.retention(site.market.interval_hours)
        resting_kwh = (
            state.stored_kwh(battery) * retention**elapsed if state else np.array(battery.min_kwh)
        )
        inputs[f"battery[{number}].max_below_kwh"] = np.maximum(battery.min_kwh - resting_kwh, 0)
        inputs[f"battery[{number}].max_above_kwh"] = np.maximum(resting_kwh - battery.max_kwh, 0)
        inputs[f"battery[{number}].closes_day"] = np.ceil(outlook.closes_day)
        inputs[f"battery[{number}].margin_kwh"] = 0.0
        inputs[f"margin[{number}].kwh"] = outlook.margin_kwh * shares[battery.name]
    return inputs


def overload_weights(count: int) -> Floats:
    """An overload now is certain, and a later one only forecast, so the later one is preferred."""
    weights = np.ones(count)
    weights[0] = 2.0
    return weights


def plant_history(site: Site, state: PlantState) -> dict[str, Floats]:
    history = {}
    if rotor := site.rotor:
        history["rotor.speed_rpm"] = np.array([state.soc[WIND] * rotor.max_rpm])
    for number, battery in enumerate(site.batteries):
        # Only the sum of the charge's three parts is ever looked back on.
        history[f"battery[{number}].within_kwh"] = np.array([state.stored_kwh(battery)])
    for number, engine in enumerate(site.engines):
        past = _engine_history(engine, state.engines[engine.name], site.market.interval_minutes)
        history |= {f"engine[{number}].{name}": values for name, values in past.items()}
    return history


def _engine_history(engine: Engine, state: EngineState, minutes: int) -> dict[str, Floats]:
    memory = max(engine.min_up_intervals(minutes), engine.min_down_intervals(minutes)) + 1
    held = int(clip(state.held_minutes / minutes, 1, memory))
    on = np.full(memory, float(not state.on))
    on[-held:] = state.on
    extra_kw = clip(state.power_kw, engine.min_kw, engine.max_kw) - engine.min_kw
    return {
        "on": on,
        "start": np.maximum(np.diff(on, prepend=on[0]), 0.0),
        "extra_kw": np.array([extra_kw * state.on]),
    }

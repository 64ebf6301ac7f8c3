"""Places the plant's block in a program, and reads its operation back out of a solution."""

from dataclasses import dataclass

import numpy as np

from strategies.model.blocks import end_value_block, plant_block
from strategies.model.program import Placement, Program
from strategies.model.stencil import compile_block
from strategies.outlook import EndValues, Outlook
from trader.arrays import Floats, Ints
from trader.assets import Engine
from trader.physics import EngineState, PlantState, clip
from trader.site import Site
from trader.strategy import Plan


@dataclass(frozen=True)
class PlantModel:
    site: Site
    outlook: Outlook
    placement: Placement

    def columns(self, part: str, number: int, variable: str) -> Ints:
        return self.placement.columns[f"{part}[{number}].{variable}"]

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
        curtailed_kw = values[self.placement.columns["pv.curtailed_kw"][scenario]]
        pv_kw = self.outlook.pv_kw[scenario] - curtailed_kw
        grid_kw = self.outlook.load_kw[scenario] - pv_kw - sum(power_kw.values())
        return Plan(power_kw, stored_kwh, on, pv_kw, curtailed_kw, grid_kw)


def place_plant(
    program: Program,
    site: Site,
    outlook: Outlook,
    state: PlantState,
    position: Ints,
    *,
    weight: float = 1.0,
    integer_for: int = 0,
    exclusive_charging: bool = False,
    min_spread_eur_mwh: float = 0.0,
) -> PlantModel:
    """Add the plant in every scenario, balancing against the `position` columns."""
    hours = site.market.interval_hours
    stencil = compile_block(
        plant_block, site.batteries, site.engines, site.grid, hours, exclusive_charging
    )
    placement = program.place(
        stencil,
        outlook.shape,
        plant_inputs(site, outlook, state, min_spread_eur_mwh),
        weight=weight,
        shared={"market.position_kw": position},
        history=plant_history(site, state),
        integer_for=integer_for,
    )
    return PlantModel(site, outlook, placement)


def place_end_values(
    program: Program, plant: PlantModel, end_values: EndValues, weight: float = 1.0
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
    site: Site, outlook: Outlook, state: PlantState, min_spread_eur_mwh: float = 0.0
) -> dict[str, Floats]:
    price = outlook.price_eur_mwh
    short, long = site.market.imbalance.spread_prices(price)
    net_load_kw = outlook.load_kw - outlook.pv_kw
    curtailable_kw = outlook.curtailable_kw(site)
    # Overload is allowed only as far as the plant could be left with no way of avoiding it.
    unavoidable_kw = np.maximum(
        net_load_kw - site.grid.import_limit_kw,
        sum(e.max_kw for e in site.engines if state.engines[e.name].on)
        - (net_load_kw + curtailable_kw)
        - site.grid.export_limit_kw,
    )
    inputs = {
        "load_kw": outlook.load_kw,
        "gas_eur_mwh": outlook.gas_eur_mwh,
        "pv.available_kw": outlook.pv_kw,
        "pv.curtailable_kw": curtailable_kw,
        "market.price_eur_mwh": price,
        "market.short_eur_mwh": np.maximum(short, price + min_spread_eur_mwh),
        "market.long_eur_mwh": np.minimum(long, price - min_spread_eur_mwh),
        "market.max_overload_kw": np.maximum(unavoidable_kw, 0.0),
    }
    elapsed = np.arange(1, outlook.shape[1] + 1)
    for number, battery in enumerate(site.batteries):
        resting_kwh = (
            state.stored_kwh(battery) * battery.retention(site.market.interval_hours) ** elapsed
        )
        inputs[f"battery[{number}].max_below_kwh"] = np.maximum(battery.min_kwh - resting_kwh, 0)
        inputs[f"battery[{number}].max_above_kwh"] = np.maximum(resting_kwh - battery.max_kwh, 0)
    return inputs


def plant_history(site: Site, state: PlantState) -> dict[str, Floats]:
    history = {}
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

"""Places the plant's block in a program, and reads its operation back out of a solution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from strategies.model.blocks import end_value_block, owed_cost_block
from strategies.model.highs import Solution
from strategies.model.inputs import plant_history, plant_inputs
from strategies.model.outlook import EndValues, Outlook
from strategies.model.program import Placement, Program
from strategies.model.site_blocks import Features, part_name, plant_block
from strategies.model.stencil import compile_block
from strategies.model.stretches import Stretch, place_in_stretches
from strategies.model.tariff import pays_both_ways, place_peaks, rise_name, tariff_inputs
from trader.arrays import Bools, Floats, Ints
from trader.site import Site
from trader.site.flows import Flow
from trader.site.names import WIND
from trader.site.state import PlantState
from trader.strategy import Plan

_NEARLY = 1.001  # allows for the solver's tolerance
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

    def flow_columns(self, flow: Flow, variable: str) -> Ints:
        return self.placement.columns[f"{part_name(self.site, flow)}.{variable}"]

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
            if battery.sleeps:  # the model takes it to be awake, and may have it feed its standby
                is_for_itself = discharge <= _NEARLY * battery.standby_kw
                power_kw[battery.name] -= discharge * is_for_itself
        for number, engine in enumerate(self.site.engines):
            running, extra_kw = read("engine", number, "on", "extra_kw")
            power_kw[engine.name] = engine.min_kw * running + extra_kw
            on[engine.name] = running > 0.5
        for number, heater in enumerate(self.site.heaters):
            power_kw[heater.name] = -read("heater", number, "drawn_kw")[0]
        for number, store in enumerate(self.site.heat_stores):
            (stored_kwh[store.name],) = read("heat.store", number, "within_kwh")
        heat_kw = {
            b.name: read("heat.boiler", n, "heat_kw")[0] for n, b in enumerate(self.site.boilers)
        }
        flows_kw, held_back, owed = self._flows(values, scenario)
        power_kw |= flows_kw
        grid_kw = self.outlook.load_kw[scenario] - sum(power_kw.values())
        for battery in (battery for battery in self.site.batteries if battery.standby_kw):
            grid_kw = grid_kw + battery.standby_at_kw(power_kw[battery.name])
        return Plan(power_kw, stored_kwh, on, held_back, grid_kw, heat_kw=heat_kw, owed_kwh=owed)

    def _flows(
        self, values: Floats, scenario: int
    ) -> tuple[dict[str, Floats], dict[str, Bools], dict[str, Floats]]:
        """Their powers, when they are held back, and what is owed to those that can wait."""
        power_kw, held_back, owed = {}, {}, {}
        for flow in self.site.waiting_flows:
            taken_kw, owed_kwh, shortfall_kw = (
                values[self.flow_columns(flow, name)[scenario]]
                for name in ("taken_kw", "owed_kwh", "shortfall_kw")
            )
            power_kw[flow.name], owed[flow.name] = -taken_kw, owed_kwh
            held_back[flow.name] = owed_kwh + shortfall_kw > HELD_BACK_KW
        for flow in (flow for flow in self.site.flows if not flow.windows):
            variable = f"{flow.name}.{'curtailed' if flow.sign > 0 else 'shortfall'}_kw"
            available_kw = self.outlook.available_kw(flow)[scenario]
            held_kw = values[self.placement.columns[variable][scenario]]
            held_kw = np.minimum(held_kw, np.maximum(available_kw, 0.0))
            power_kw[flow.name] = flow.sign * (available_kw - held_kw)
            held_back[flow.name] = held_kw > HELD_BACK_KW
        if (drawn := self.placement.columns.get("rotor.drawn_kw")) is not None:
            power_kw[WIND] += values[drawn[scenario]]
            held_back[WIND] |= np.abs(values[drawn[scenario]]) > HELD_BACK_KW
        return power_kw, held_back, owed

    def store_columns(self, opening: bool = False) -> list[Ints]:
        """What each of the site's stores holds in each interval, or else before the first."""
        columns = self.placement.before if opening else self.placement.columns
        kinds = ("battery", self.site.batteries), ("heat.store", self.site.heat_stores)
        return [
            columns[f"{kind}[{n}].within_kwh"] for kind, all_ in kinds for n in range(len(all_))
        ]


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
    stretches: Sequence[Stretch] = (),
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
    features = features._replace(with_limits=outlook.has_limits, bounds=tuple(outlook.floor_kwh))
    inputs |= changed_inputs or {}
    history, plain = plant_history(site, state) if state else None, site.without_outages()
    if len(stretches) > 1:
        placement = place_in_stretches(
            program, plain, features, stretches, outlook.shape[0], inputs, weight, shared, history
        )
    else:
        placement = program.place(
            compile_block(plant_block, plain, site.market.interval_hours, features),
            outlook.shape,
            inputs,
            weight=weight,
            shared=shared,
            history=history,
            integer_for=integer_for,
            cyclic=state is None,
        )
    return PlantModel(site, outlook, placement, [placement, *peaks])


def place_end_values(
    program: Program, plant: PlantModel, end_values: EndValues, weight: Floats | float = 1.0
) -> list[Placement]:
    owed = [
        program.place(
            compile_block(owed_cost_block, flow.rating_kw * 24 / len(eur_kwh), len(eur_kwh)),
            (plant.outlook.shape[0], 1),
            {f"eur_kwh[{n}]": price for n, price in enumerate(eur_kwh)},
            weight=weight,
            shared={"owed_kwh": plant.flow_columns(flow, "owed_kwh")[:, -1:]},
        )
        for flow in plant.site.waiting_flows
        if (eur_kwh := end_values.get(flow.name)) is not None
    ]
    return owed + [
        program.place(
            compile_block(end_value_block, store, len(end_values[store.name])),
            (plant.outlook.shape[0], 1),
            {f"value_eur_kwh[{n}]": value for n, value in enumerate(end_values[store.name])},
            weight=weight,
            shared={"within_kwh": columns[:, -1:]},
        )
        for store, columns in zip(plant.site.stores, plant.store_columns(), strict=True)
    ]

"""The product's own blocks, built into a Pyomo model in the usual way: one for each interval."""

import numpy as np
import pyomo.environ as pyo

from strategies.model.blocks import Block, end_value_block
from strategies.model.plant import plant_history, plant_inputs
from strategies.model.site_blocks import Features, plant_block
from strategies.outlook import EndValues, Outlook
from trader.site import Site
from trader.site.state import PlantState


def plant_model(
    site: Site, outlook: Outlook, state: PlantState, end_values: EndValues, exclusive: bool = False
) -> Block:
    """With free positions, at `model.step[scenario, interval].market.position_kw`."""
    (scenarios, count), model = outlook.shape, pyo.ConcreteModel()
    inputs = {
        n: np.broadcast_to(v, outlook.shape) for n, v in plant_inputs(site, outlook, state).items()
    }
    history = plant_history(site, state)
    model.step = pyo.Block(range(scenarios), range(count))
    for (s, t), block in model.step.items():

        def past(variable: Block, lag: int, s: int = s, t: int = t) -> Block:
            name = variable.getname(fully_qualified=True, relative_to=model.step[s, t])
            if lag <= t:
                return model.step[s, t - lag].find_component(name)
            return float(history[name][t - lag]) if name in history else 0.0

        plant_block(block, past, site, site.market.interval_hours, Features(exclusive))
        for name, values in inputs.items():
            if (parameter := block.find_component(name)) is not None:
                parameter.set_value(float(values[s, t]))
    model.end = pyo.Block(range(scenarios), range(len(site.batteries) * bool(end_values)))
    for (s, number), block in model.end.items():
        values = end_values[site.batteries[number].name]
        end_value_block(block, past, site.batteries[number], len(values))
        block.value_eur_kwh.store_values(dict(enumerate(values.tolist())))
        block.link = pyo.Constraint(
            expr=block.within_kwh == model.step[s, count - 1].battery[number].within_kwh
        )
    parts = [*model.step.values(), *model.end.values()]
    model.cost = pyo.Objective(expr=sum(part.cost_eur for part in parts) / scenarios)
    return model


def solve_plain(model: Block, gap: float) -> float:
    solver = pyo.SolverFactory("appsi_highs")
    result = solver.solve(
        model, options={"mip_rel_gap": gap, "threads": 1}, timelimit=60, load_solutions=False
    )
    model.solutions.load_from(result)
    return float(pyo.value(model.cost))

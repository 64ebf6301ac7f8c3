"""Plain Pyomo models to measure against: of the product's own blocks, and written by hand."""

import numpy as np
import pyomo.environ as pyo

from strategies.model.blocks import Block, end_value_block
from strategies.model.outlook import EndValues, Outlook
from strategies.model.plant import plant_history, plant_inputs
from strategies.model.site_blocks import Features, plant_block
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


def recourse_model(site: Site, outlook: Outlook, state: PlantState, end_values: EndValues) -> Block:
    """The reference plant with no position, as one would write it by hand, with indexed variables.

    On/off is whole only for the first `commitment_hours`, which is the quickest sensible choice.
    """
    (battery,), (engine,), hours = site.batteries, site.engines, site.market.interval_hours
    price, pv_kw, load_kw, gas = (
        path[0].tolist()
        for path in (outlook.price_eur_mwh, outlook.pv_kw, outlook.load_kw, outlook.gas_eur_mwh)
    )
    m, steps, values = pyo.ConcreteModel(), range(len(price)), end_values[battery.name].tolist()
    m.charge = pyo.Var(steps, bounds=(0, battery.charge_kw))
    m.discharge = pyo.Var(steps, bounds=(0, battery.discharge_kw))
    m.stored = pyo.Var(steps, bounds=(battery.min_kwh, battery.max_kwh))
    m.curtailed = pyo.Var(steps, bounds=lambda _, t: (0, max(pv_kw[t], 0)))
    m.short = pyo.Var(steps, bounds=(0, site.grid.import_limit_kw))
    m.long = pyo.Var(steps, bounds=(0, site.grid.export_limit_kw))
    m.on, m.start, m.power = (pyo.Var(steps, bounds=(0, high)) for high in (1, 1, None))
    m.left = pyo.Var(range(len(values)), bounds=(0, battery.capacity_kwh / len(values)))
    m.rules, cost_eur = pyo.ConstraintList(), -sum(v * m.left[n] for n, v in enumerate(values))
    for t in steps:
        if t * hours < site.recourse.commitment_hours:
            m.on[t].domain = pyo.Binary
        before_kwh = m.stored[t - 1] if t else state.stored_kwh(battery)
        supply_kw = pv_kw[t] - m.curtailed[t] + m.discharge[t] - m.charge[t] + m.power[t]
        m.rules.add(m.stored[t] == battery.next_kwh(before_kwh, m.charge[t], m.discharge[t], hours))
        m.rules.add(m.short[t] - m.long[t] == load_kw[t] - supply_kw)
        m.rules.add(m.power[t] <= engine.max_kw * m.on[t])
        m.rules.add(m.power[t] >= engine.min_kw * m.on[t])
        m.rules.add(m.start[t] >= m.on[t] - (m.on[t - 1] if t else state.engines[engine.name].on))
        short_eur_mwh, long_eur_mwh = site.market.imbalance.spread_prices(price[t])
        cost_eur += hours / 1000 * (short_eur_mwh * m.short[t] - long_eur_mwh * m.long[t])
        cost_eur += engine.fuel_eur(engine.fuel_kw(m.on[t], m.power[t], 0.0), gas[t], hours)
        cost_eur += engine.start_cost_eur * m.start[t] + battery.wear_eur(m.discharge[t], hours)
    m.rules.add(sum(m.left.values()) == m.stored[steps[-1]])
    m.cost = pyo.Objective(expr=cost_eur)
    return m


def solve_plain(model: Block, gap: float) -> float:
    solver = pyo.SolverFactory("appsi_highs")
    result = solver.solve(
        model, options={"mip_rel_gap": gap, "threads": 1}, timelimit=60, load_solutions=False
    )
    model.solutions.load_from(result)
    return float(pyo.value(model.cost))

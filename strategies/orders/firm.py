"""Firm supply: a bid that the plant can still honour when load and weather turn against it.

With the renewables' shares fixed, the robust and the chance constraint are both a margin of supply.
"""

from statistics import NormalDist

import numpy as np

from strategies.model.outlook import Outlook
from strategies.model.penalties import CHARGE_SLACK_EUR_KWH
from strategies.model.plant import PlantModel
from strategies.model.program import Program
from trader.arrays import Floats, Ints
from trader.site import Site


def firm_net_load_kw(site: Site, every: Outlook) -> Floats:
    """The highest net load of each interval that must be covered."""
    bidding, net_load_kw = site.bidding, every.net_load_kw
    if bidding.firm == "chance":
        margin_kw = NormalDist().inv_cdf(bidding.firm_probability) * net_load_kw.std(axis=0)
    else:  # an ellipsoid whose semi-axes are each series' deviation times the radius
        variance = sum(getattr(every, series).var(axis=0) for series in site.uncertain.values())
        margin_kw = bidding.firm_radius * np.sqrt(variance)
    return np.asarray(net_load_kw.mean(axis=0) + margin_kw)


def place_firm_supply(
    program: Program, plant: PlantModel, net_load_kw: Floats, weight: float
) -> None:
    """The position, running engines and what the batteries hold for one interval cover it."""
    site, shape, hours = plant.site, plant.outlook.shape, plant.site.market.interval_hours
    uncovered = program.add_columns(shape, lower=0.0)
    program.add_cost(uncovered, weight * hours * site.money_scale * CHARGE_SLACK_EUR_KWH)
    supply: list[tuple[Ints, Floats | float]] = [
        (uncovered, 1.0),
        (plant.placement.columns["market.position_kw"], 1.0),
    ]
    for number, engine in enumerate(site.engines):
        supply.append((plant.columns("engine", number, "on"), engine.max_kw))
    for number, battery in enumerate(site.batteries):
        spare, per_kwh = (
            program.add_columns(shape, 0.0, battery.discharge_kw),
            battery.discharge_efficiency / hours,
        )
        discharge, within = (
            plant.columns("battery", number, name) for name in ("discharge_kw", "within_kwh")
        )
        program.constrain(
            [(spare, 1.0), (discharge, -1.0), (within, -per_kwh)],
            -np.inf,
            -per_kwh * battery.min_kwh,
        )
        supply.append((spare, 1.0))
    program.constrain(supply, net_load_kw, np.inf)

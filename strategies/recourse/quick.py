"""Recourse for any site: the exact model by the hour far ahead, and a short search."""

import math
from dataclasses import replace

import numpy as np

from strategies.model.highs import Solver
from strategies.model.outlook import EndValues, Outlook
from strategies.model.plant import PlantModel, place_end_values, place_plant
from strategies.model.program import Program
from strategies.model.site_blocks import Features
from strategies.model.stretches import Stretch, step_lengths, step_means
from strategies.solving.branching import Decisions, search
from strategies.solving.exact import day_end_margins, decide_now
from trader.arrays import Floats
from trader.markets.venues import CONTINUOUS
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import Plan

_MOST_SOLVES, _GAP_EUR = 24, 0.001
_SINGLE_MINUTES = 240  # an hour's mean hides the peaks and deviations that are about to come


def solve_quickly(
    site: Site,
    outlook: Outlook,
    position_kw: Floats,
    state: PlantState,
    end_values: EndValues,
    whole_intervals: int,
    weights: Floats | float = 1.0,
    reserve_margins: bool = False,
) -> Plan:
    """As `solve_exact`. The horizon ends on a full hour."""
    program, stretches = Program(), stretches_for(site, outlook.shape[1], whole_intervals)
    lengths = step_lengths(stretches)
    position_kw = step_means(position_kw, lengths).repeat(lengths)
    plant = place_plant(
        program,
        site,
        outlook,
        state,
        program.add_columns((1, len(position_kw)), position_kw, position_kw),
        weight=weights,
        integer_for=whole_intervals,
        changed_inputs=day_end_margins(site, outlook),
        features=Features(reserve_margins=reserve_margins),
        stretches=stretches,
    )
    place_end_values(program, plant, end_values, weights)
    decide_now(program, plant)
    solution = search(
        Solver(program.matrices()),
        _decisions(plant, whole_intervals),
        _GAP_EUR * site.money_scale,
        _MOST_SOLVES,
    )
    plan, ends = plant.plan(solution.values), np.cumsum(lengths) - 1
    stored_kwh = {
        name: np.interp(np.arange(len(kwh)), ends, kwh[ends])
        for name, kwh in plan.stored_kwh.items()
    }
    return replace(plan, stored_kwh=stored_kwh, stored_eur_mwh=plant.stored_eur_mwh(solution))


def stretches_for(site: Site, count: int, whole_intervals: int) -> list[Stretch]:
    """Single intervals for some hours, or as long as a decision made now binds. Then hours."""
    minutes = site.market.interval_minutes
    binding_minutes = [max(e.min_up_minutes, e.min_down_minutes) for e in site.engines]
    if venue := site.venues.get(CONTINUOUS):
        binding_minutes.append(venue.lead_minutes + 2 * minutes)
    single = max(whole_intervals, math.ceil(max([_SINGLE_MINUTES, *binding_minutes]) / minutes))
    per_hour = 60 // minutes
    hours = 0 if site.reserve_names else max(count - single, 0) // per_hour
    if per_hour == 1 or not hours:
        return [Stretch(count, 1)]
    return [Stretch(count - hours * per_hour, 1), Stretch(hours, per_hour)]


def _decisions(plant: PlantModel, intervals: int) -> Decisions:
    """In the first scenario: each engine's state, the meter's direction, and each battery's."""
    columns = plant.placement.columns
    names = [(name, name) for name in columns if name.endswith((".on", ".importing"))]
    names += [
        (f"battery[{number}].charge_kw", f"battery[{number}].discharge_kw")
        for number in range(len(plant.site.batteries))
    ]
    own, others = (
        np.array([columns[pair[side]][0, :intervals] for pair in names], dtype=np.int64).T.ravel()
        for side in (0, 1)
    )
    return Decisions(own, others)

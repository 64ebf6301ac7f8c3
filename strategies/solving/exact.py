"""Plans by the mixed-integer model, which serves any site: in full, or in a quick form."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from strategies.model.highs import Solver, solve
from strategies.model.outlook import EndValues, Outlook
from strategies.model.penalties import RANK_EUR_KWH
from strategies.model.plant import PlantModel, place_end_values, place_plant
from strategies.model.program import Program
from strategies.model.site_blocks import Features
from strategies.model.stencil import DECISION
from strategies.model.stretches import Stretch, step_lengths, step_means
from strategies.solving.branching import Decisions, search
from trader.arrays import Floats
from trader.markets.venues import CONTINUOUS
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import Plan

_DAY_END_MARGIN_SOC = 0.05  # not tuned
# The quick form's budget and time grid. `benchmarks.site_kinds` measures what they cost.
_MOST_SOLVES, _GAP_EUR = 24, 0.001
_SINGLE_MINUTES = 240  # an hour's mean hides the peaks and deviations that are about to come


def solve_exact(
    site: Site,
    outlook: Outlook,
    position_kw: Floats | None,
    state: PlantState,
    end_values: EndValues,
    exact_intervals: int,
    weights: Floats | float = 1.0,
    *,
    reserve_margins: bool = False,
    quickly: bool = False,
) -> Plan:
    """The best operation in the first scenario, with whole decisions for `exact_intervals`.

    Any further scenarios share the first interval's decisions. Without a position, that is chosen
    too. To solve `quickly`, it takes longer steps far ahead and cuts its search short.
    """
    count = outlook.shape[1]
    stretches = _stretches(site, count, exact_intervals) if quickly else [Stretch(count, 1)]
    lengths, range_kw = step_lengths(stretches), site.volume_range_kw
    held_kw = (
        range_kw if position_kw is None else [step_means(position_kw, lengths).repeat(lengths)] * 2
    )
    integer = exclusive = False
    stored_eur_mwh: dict[str, float] = {}
    # Each whole-number rule is brought in only once the easier program is seen to break it.
    while True:
        program = Program()
        plant = place_plant(
            program,
            site,
            outlook,
            state,
            program.add_columns((1, count), *held_kw),
            weight=weights,
            integer_for=exact_intervals,
            changed_inputs=_day_end_margins(site, outlook),
            features=Features(exclusive_charging=exclusive, reserve_margins=reserve_margins),
            stretches=stretches,
        )
        place_end_values(program, plant, end_values, weights)
        _decide_now(program, plant)
        decisions, problem = _decisions(plant, exact_intervals), program.matrices()
        if quickly:
            solution = search(Solver(problem), decisions, _GAP_EUR * site.money_scale, _MOST_SOLVES)
        else:
            solution = solve(problem, integer=integer)
        stored_eur_mwh = plant.stored_eur_mwh(solution) or stored_eur_mwh
        is_open = decisions.are_open(solution.values)
        if not exclusive and (is_open & decisions.is_pair).any():
            integer = exclusive = True
        elif not integer and is_open.any():
            integer = True
        else:
            break
    plan, ends = plant.plan(solution.values), np.cumsum(lengths) - 1
    stored_kwh = {
        n: np.interp(np.arange(count), ends, kwh[ends]) for n, kwh in plan.stored_kwh.items()
    }
    return replace(
        plan, stored_kwh=stored_kwh, stored_eur_mwh=stored_eur_mwh, step_intervals=lengths
    )


def _stretches(site: Site, count: int, whole_intervals: int) -> Sequence[Stretch]:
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


def _decide_now(program: Program, plant: PlantModel) -> None:
    """All scenarios share the first interval's decisions. In a tie, the first machine acts."""
    site = plant.site
    now = np.array([columns[:, 0] for columns in plant.placement.in_role(DECISION).values()])
    if len(now) and plant.outlook.shape[0] > 1:
        program.constrain([(now[:, 1:], 1.0), (now[:, :1], -1.0)], 0.0, 0.0)
    eur_kw = RANK_EUR_KWH * site.money_scale * site.market.interval_hours
    for number in range(1, len(site.batteries)):
        for name in ("charge_kw", "discharge_kw"):
            program.add_cost(plant.columns("battery", number, name)[0, :1], number * eur_kw)
    for number in range(1, len(site.engines)):
        program.add_cost(plant.columns("engine", number, "extra_kw")[0, :1], number * eur_kw)


def _day_end_margins(site: Site, outlook: Outlook) -> dict[str, Floats]:
    """Until the day's last interval, aim well inside the band: the forecast may be wrong."""
    margins_kwh = {}
    for number, b in enumerate(site.batteries):
        if b.has_day_end_band:
            later = np.ceil(outlook.closes_day) * (np.arange(outlook.shape[1]) > 0)
            width = min(b.day_end_max_soc, b.max_soc) - max(b.day_end_min_soc, b.min_soc)
            margin_soc = min(_DAY_END_MARGIN_SOC, width / 2)
            margins_kwh[f"battery[{number}].margin_kwh"] = later * margin_soc * b.capacity_kwh
    return margins_kwh


def _decisions(plant: PlantModel, intervals: int) -> Decisions:
    """In the first scenario: each engine's state, the meter's direction, and each battery's."""
    columns, variables = plant.placement.columns, plant.placement.variables
    names = [(name, name) for name, variable in variables.items() if variable.integer]
    names += [
        (f"battery[{number}].charge_kw", f"battery[{number}].discharge_kw")
        for number in range(len(plant.site.batteries))
    ]
    own, others = (
        np.array([columns[pair[side]][0, :intervals] for pair in names], dtype=np.int64).T.ravel()
        for side in (0, 1)
    )
    return Decisions(own, others)

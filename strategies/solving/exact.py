"""Recourse by the mixed-integer model, for any site."""

from dataclasses import replace

import numpy as np

from strategies.model.highs import solve
from strategies.model.outlook import EndValues, Outlook
from strategies.model.plant import PlantModel, place_end_values, place_plant
from strategies.model.program import Program
from strategies.model.site_blocks import Features
from trader.arrays import Floats
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import Plan

_TOLERANCE = 1e-6
_MARGIN_SOC = 0.05
_RANK_EUR_MWH = 0.05  # without it, equal machines hand the work back and forth
_DECISIONS = ("charge_kw", ".on", "extra_kw", "curtailed_kw", "shortfall_kw", "].drawn_kw")


def solve_exact(
    site: Site,
    outlook: Outlook,
    position_kw: Floats,
    state: PlantState,
    end_values: EndValues,
    exact_intervals: int,
    weights: Floats | float = 1.0,
    *,
    highest_position_kw: Floats | None = None,
    reserve_margins: bool = False,
) -> Plan:
    """The best operation in the first scenario, with whole decisions for `exact_intervals`.

    Any further scenarios share the first interval's decisions. Given `highest_position_kw`, the
    position is chosen too, from `position_kw` up to that.
    Each whole-number rule is brought in only once the easier program is seen to break it. If it
    breaks none, its answer is the optimum of the full one.
    """
    integer = exclusive = False
    highest_kw = position_kw if highest_position_kw is None else highest_position_kw
    stored_eur_mwh: dict[str, float] = {}
    while True:
        program = Program()
        position = program.add_columns(outlook.shape, position_kw, highest_kw)
        plant = place_plant(
            program,
            site,
            outlook,
            state,
            position,
            weight=weights,
            integer_for=exact_intervals,
            changed_inputs=day_end_margins(site, outlook),
            features=Features(exclusive_charging=exclusive, reserve_margins=reserve_margins),
        )
        place_end_values(program, plant, end_values, weights)
        decide_now(program, plant)
        solution = solve(program.matrices(), integer=integer)
        values, stored_eur_mwh = solution.values, plant.stored_eur_mwh(solution) or stored_eur_mwh
        if not exclusive and _charges_while_discharging(plant, values, exact_intervals):
            integer = exclusive = True
        elif not integer and _is_partly_on(plant, values, exact_intervals):
            integer = True
        else:
            return replace(plant.plan(values), stored_eur_mwh=stored_eur_mwh)


def decide_now(program: Program, plant: PlantModel) -> None:
    """All scenarios share the first interval's decisions. In a tie, the first machine acts."""
    site, columns = plant.site, plant.placement.columns
    if plant.outlook.shape[0] > 1:
        now = np.array([c[:, 0] for name, c in columns.items() if name.endswith(_DECISIONS)], int)
        if len(now):
            program.constrain([(now[:, 1:], 1.0), (now[:, :1], -1.0)], 0.0, 0.0)
    eur_kw = _RANK_EUR_MWH * site.money_scale * site.market.interval_hours / 1000
    for number in range(1, len(site.batteries)):
        for name in ("charge_kw", "discharge_kw"):
            program.add_cost(plant.columns("battery", number, name)[0, :1], number * eur_kw)
    for number in range(1, len(site.engines)):
        program.add_cost(plant.columns("engine", number, "extra_kw")[0, :1], number * eur_kw)


def day_end_margins(site: Site, outlook: Outlook) -> dict[str, Floats]:
    """Until the day's last interval, aim well inside the band: the forecast may be wrong."""
    later = np.ceil(outlook.closes_day) * (np.arange(outlook.shape[1]) > 0)
    return {
        f"battery[{number}].margin_kwh": later * min(_MARGIN_SOC, width / 2) * b.capacity_kwh
        for number, b in enumerate(site.batteries)
        if b.has_day_end_band
        for width in [min(b.day_end_max_soc, b.max_soc) - max(b.day_end_min_soc, b.min_soc)]
    }


def _charges_while_discharging(plant: PlantModel, values: Floats, intervals: int) -> bool:
    return any(
        np.minimum(
            values[plant.columns("battery", number, "charge_kw")[0, :intervals]],
            values[plant.columns("battery", number, "discharge_kw")[0, :intervals]],
        ).max(initial=0.0)
        > _TOLERANCE
        for number in range(len(plant.site.batteries))
    )


def _is_partly_on(plant: PlantModel, values: Floats, intervals: int) -> bool:
    """An engine, or the meter's direction."""
    shares = (
        values[columns[0, :intervals]]
        for name, columns in plant.placement.columns.items()
        if name.endswith((".on", ".importing"))
    )
    return any(np.abs(share - share.round()).max(initial=0.0) > _TOLERANCE for share in shares)

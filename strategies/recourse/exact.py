"""Recourse by the mixed-integer model, for any site."""

from dataclasses import replace

import numpy as np

from strategies.model.highs import solve
from strategies.model.plant import PlantModel, place_end_values, place_plant
from strategies.model.program import Program
from strategies.model.site_blocks import Features
from strategies.outlook import EndValues, Outlook
from trader.arrays import Floats
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import Plan

_TOLERANCE = 1e-6
_MARGIN_SOC = 0.05
_DECISIONS = ("charge_kw", ".on", "extra_kw", "curtailed_kw", "shortfall_kw")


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
            changed_inputs=_day_end_margins(site, outlook),
            features=Features(exclusive_charging=exclusive, reserve_margins=reserve_margins),
        )
        place_end_values(program, plant, end_values, weights)
        for name, columns in plant.placement.columns.items():
            if len(columns) > 1 and name.endswith(_DECISIONS):
                program.constrain([(columns[1:, :1], 1.0), (columns[:1, :1], -1.0)], 0.0, 0.0)
        solution = solve(program.matrices(), integer=integer)
        values, stored_eur_mwh = solution.values, plant.stored_eur_mwh(solution) or stored_eur_mwh
        if not exclusive and _charges_while_discharging(plant, values, exact_intervals):
            integer = exclusive = True
        elif not integer and _is_partly_on(plant, values, exact_intervals):
            integer = True
        else:
            return replace(plant.plan(values), stored_eur_mwh=stored_eur_mwh)


def _day_end_margins(site: Site, outlook: Outlook) -> dict[str, Floats]:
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

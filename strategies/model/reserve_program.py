"""A day's trading and reserves as one linear program, to be solved again and again."""

from collections.abc import Mapping
from typing import NamedTuple

from strategies.model.highs import Solver
from strategies.model.outlook import EndValues, Outlook
from strategies.model.plant import PlantModel, place_end_values, place_plant
from strategies.model.program import Program
from trader.arrays import Floats, Ints
from trader.site import Site
from trader.site.state import PlantState

_OFF_POSITION_EUR_MWH = 1000.0


class ReserveProgram(NamedTuple):
    solver: Solver
    plant: PlantModel
    blocks: dict[str, Ints]  # by market: the column of each block's volume, which is not yet paid


def place_blocks(
    program: Program, lengths: Mapping[str, Ints], most_kw: Mapping[str, Floats | float]
) -> tuple[dict[str, Ints], dict[str, Ints]]:
    """A volume for each block, whose `lengths` are in intervals. Also gives them by interval."""
    blocks = {
        name: program.add_columns((len(n),), 0.0, most_kw[name]) for name, n in lengths.items()
    }
    shared = {
        f"reserve.sold_kw[{name}]": blocks[name].repeat(n)[None] for name, n in lengths.items()
    }
    return blocks, shared


def reserve_program(
    site: Site,
    outlook: Outlook,
    state: PlantState,
    end_values: EndValues,
    lengths: Mapping[str, Ints],
    most_kw: Mapping[str, Floats | float],
    changed_inputs: Mapping[str, Floats | float] | None = None,
    opens_anywhere: bool = False,
) -> ReserveProgram:
    """The markets in `lengths` are open, and the others stand as the outlook has them.

    With `opens_anywhere`, the opening charge is left for the solver's bounds to set.
    """
    program, price = Program(), outlook.price_eur_mwh
    blocks, shared = place_blocks(program, lengths, most_kw)
    plant = place_plant(
        program,
        site,
        outlook.with_deviation_prices(price + _OFF_POSITION_EUR_MWH, price - _OFF_POSITION_EUR_MWH),
        state,
        program.add_columns(outlook.shape, *site.volume_range_kw),
        shared=shared,
        changed_inputs=changed_inputs,
    )
    place_end_values(program, plant, end_values)
    problem = program.matrices()
    for number, battery in enumerate(site.batteries):
        if opens_anywhere:
            opening = plant.placement.before[f"battery[{number}].within_kwh"]
            problem.lower[opening], problem.upper[opening] = battery.min_kwh, battery.max_kwh
    return ReserveProgram(Solver(problem), plant, blocks)

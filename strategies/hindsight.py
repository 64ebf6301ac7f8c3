"""The lowest cost that any strategy could have had, knowing everything in advance."""

from collections.abc import Mapping

import numpy as np

from strategies.model.blocks import CHARGE_SLACK_EUR_KWH, OVERLOAD_EUR_KWH
from strategies.model.highs import solve
from strategies.model.plant import place_plant
from strategies.model.program import Program
from strategies.outlook import Outlook
from trader.physics import PlantState, clip
from trader.site import Site


def hindsight_cost_eur(
    site: Site, actual: Outlook, opening: PlantState, closing_soc: Mapping[str, float]
) -> float:
    """A lower bound under the spread rule: engine on/off is relaxed, and the closing charge set."""
    program = Program()
    intervals = actual.shape[1]
    per_product = site.market.intervals_per_product
    lowest_kw = 0.0 if site.bidding.buy_only else -np.inf
    position = program.add_columns((1, intervals // per_product), lower=lowest_kw)
    plant = place_plant(program, site, actual, opening, position.repeat(per_product, axis=1))
    problem = program.matrices()

    for number, battery in enumerate(site.batteries):
        closing_kwh = closing_soc[battery.name] * battery.capacity_kwh
        within_kwh = clip(closing_kwh, battery.min_kwh, battery.max_kwh)
        last = plant.columns("battery", number, "within_kwh")[0, -1]
        # The margin absorbs the meters' rounding when the charge is only just within reach.
        problem.lower[last] = max(battery.min_kwh, within_kwh - 1e-4)
        problem.upper[last] = min(battery.max_kwh, within_kwh + 1e-4)
    solution = solve(problem, integer=False)

    def total(*variables: str) -> float:
        columns = plant.placement.columns
        return sum(solution.values[columns[n]].sum() for n in columns if n.endswith(variables))

    # The prices on slack steer the plan, but nobody pays them.
    overload_kwh = total("excess_import_kw", "excess_export_kw") * site.market.interval_hours
    return float(
        solution.cost_eur
        - CHARGE_SLACK_EUR_KWH * total("below_kwh", "above_kwh")
        - OVERLOAD_EUR_KWH * overload_kwh
    )

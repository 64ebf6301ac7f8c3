"""The two-stage stochastic program: curves first, then the plant's operation in each scenario."""

import numpy as np

from strategies.model.blocks import curve_step_block, tail_risk_block
from strategies.model.highs import Matrices, solve
from strategies.model.outlook import EndValues, Outlook
from strategies.model.penalties import LEAST_SPREAD_EUR_KWH
from strategies.model.plant import place_end_values, place_plant
from strategies.model.program import Program
from strategies.model.stencil import compile_block
from strategies.orders.firm import firm_net_load_kw, place_firm_supply
from strategies.orders.steps import Steps, by_product
from trader.arrays import Floats, Ints
from trader.site import Site
from trader.site.state import PlantState

MIN_SPREAD_EUR_MWH = 1000 * LEAST_SPREAD_EUR_KWH
# At a weight of one, scenarios outside the tail would not count at all, nor their steps.
_MAX_CVAR_WEIGHT = 0.999
_BATCH_SCENARIOS, _MOST_ROUNDS = 25, 12


def optimise_volumes(
    site: Site,
    outlook: Outlook,
    every: Outlook,
    steps: Steps,
    state: PlantState,
    end_values: EndValues,
) -> Floats:
    """The volume of each step; NaN for those that no scenario's price falls in.

    The program is fitted to `outlook`, and any firm margin is measured on `every` scenario.
    Its time grows with the square of their number, so many are solved in batches and averaged.
    """
    bidding, batches = site.bidding, outlook.shape[0] // _BATCH_SCENARIOS
    is_joint = bidding.cvar_weight or bidding.firm or bidding.exact_commitment
    if batches < 2 or is_joint or site.recourse.method == "exact":
        return _solve(site, outlook, every, steps, state, end_values)
    total_kw, weights = np.zeros(len(steps.product)), np.zeros(len(steps.product))
    for batch in (outlook.pick(slice(first, None, batches)) for first in range(batches)):
        cleared = steps.cleared_at(by_product(site, batch.price_eur_mwh))
        counts = np.bincount(cleared.ravel(), minlength=len(weights))
        total_kw += counts * np.nan_to_num(_solve(site, batch, every, steps, state, end_values))
        weights += counts
    return np.where(weights > 0, total_kw / np.maximum(weights, 1), np.nan)


def _solve(
    site: Site,
    outlook: Outlook,
    every: Outlook,
    steps: Steps,
    state: PlantState,
    end_values: EndValues,
) -> Floats:
    scenarios, intervals = outlook.shape
    prices = by_product(site, outlook.price_eur_mwh)
    reached, cleared = np.unique(steps.cleared_at(prices), return_inverse=True)
    program = Program()
    first_stage = program.place(
        compile_block(curve_step_block),
        (1, len(reached)),
        {
            "min_kw": steps.min_kw[reached],
            "max_kw": steps.max_kw[reached],
            "has_cheaper_step": (np.diff(steps.product[reached], prepend=-1) == 0).astype(float),
        },
    )
    volume = first_stage.columns["volume_kw"][0]
    position = volume[cleared.reshape(prices.shape)]

    bidding = site.bidding
    risk_weight = min(bidding.cvar_weight, _MAX_CVAR_WEIGHT) if scenarios > 1 else 0.0
    weight = (1 - risk_weight) / scenarios
    price = outlook.price_eur_mwh
    short, long = site.market.imbalance.spread_prices(price)
    plant = place_plant(
        program,
        site,
        outlook,
        state,
        position.repeat(site.market.intervals_per_product, axis=1),
        weight=weight,
        integer_for=intervals if bidding.exact_commitment else 0,
        changed_inputs={
            "market.short_eur_mwh": np.maximum(short, price + MIN_SPREAD_EUR_MWH),
            "market.long_eur_mwh": np.minimum(long, price - MIN_SPREAD_EUR_MWH),
        },
    )
    if bidding.firm:
        place_firm_supply(program, plant, firm_net_load_kw(site, every), weight)
    ends = place_end_values(program, plant, end_values, weight)
    if risk_weight:
        program.place(
            compile_block(tail_risk_block, bidding.cvar_level),
            (scenarios, 1),
            {},
            weight=risk_weight / scenarios,
            shared={
                "scenario_cost_eur": program.add_scenario_costs([*plant.priced, *ends]),
                "threshold_eur": program.add_columns((1, 1)),
            },
        )
    volumes_kw = np.full(len(steps.product), np.nan)
    powers = [
        (plant.columns("battery", number, way), battery.min_kw)
        for number, battery in enumerate(site.batteries)
        for way in ("charge_kw", "discharge_kw")
        if battery.min_kw
    ]
    volumes_kw[reached] = _without_trickles(program.matrices(), powers)[volume]
    return volumes_kw


def _without_trickles(problem: Matrices, powers: list[tuple[Ints, float]]) -> Floats:
    """A battery is made to rest wherever the relaxed program runs it below its least power."""
    values = solve(problem).values
    for _ in range(_MOST_ROUNDS):
        low = [c[(values[c] > 1e-6) & (values[c] < least_kw - 1e-6)] for c, least_kw in powers]
        if not any(map(len, low)):
            break
        problem.upper[np.concatenate(low)] = 0.0
        values = solve(problem).values
    return values

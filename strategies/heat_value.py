"""What heat is worth: in place of a boiler's, and left in a store at the end of a horizon."""

from datetime import date

import numpy as np

from strategies.model.highs import Solver
from strategies.model.outlook import EndValues, Outlook
from strategies.model.plant import place_plant
from strategies.model.program import Program
from strategies.model.tariff import rise_name
from trader.arrays import Floats
from trader.inputs.timeline import Series
from trader.memo import remember
from trader.site import Site
from trader.site.flows import Load
from trader.site.heat_balance import boiler_heat_eur_mwh
from trader.site.state import PlantState

_SLICES, _DAYS = 4, 2
_MOST_EUR_KWH = 0.5  # so that heat which the next days lack does not outweigh today's position


@remember
def heat_values(site: Site, day: date, gas_eur_mwh: Floats, paths: Floats) -> EndValues:
    """The machines that make heat run `day` twice, by the hour, from stores filled to each level.

    `paths` are the day's spot price, net load, heat demand, and the tariff's own series.
    Heat can be worth less than nothing, where it keeps an engine from running.
    """
    series = (Series.PRICE, Series.LOAD, Series.HEAT, *site.contract.own_series)
    given = dict(zip(series, paths[:, None], strict=True)) | {Series.GAS: gas_eur_mwh[None]}
    outlook = Outlook.of(site, site.calendar.start_of(day), given)
    outlook = outlook.merged(paths.shape[1] // 24).apply(lambda values: np.tile(values, _DAYS))
    outlook = outlook.with_deviation_prices(outlook.price_eur_mwh, outlook.price_eur_mwh)
    market = site.market.model_copy(update={"interval_minutes": 60, "product_minutes": 60})
    alone = {"market": market, "pv": None, "wind": None, "ev": None, "load": Load()}
    site = site.with_machines(site.heat_makers).model_copy(update=alone).without_reserves()
    grid = site.grid  # the rest of the plant is not here to help with its limits
    outlook.load_kw.clip(-grid.export_limit_kw, grid.import_limit_kw, out=outlook.load_kw)

    program = Program()
    free = {rise_name(n): program.add_columns((1, 1)) for n in range(len(site.demand_charges))}
    position = program.add_columns((1, 1), 0.0, 0.0)
    plant = place_plant(program, site, outlook, PlantState.initial(site), position, shared=free)
    problem, capacities_kwh = program.matrices(), np.array([s.max_kwh for s in site.heat_stores])
    before = plant.placement.before
    opening = np.array(
        [before[f"heat.store[{n}].within_kwh"].item() for n in range(len(capacities_kwh))]
    )
    problem.lower[opening], problem.upper[opening] = 0.0, capacities_kwh
    solver, costs_eur = Solver(problem), []
    for share in np.linspace(0, 1, _SLICES + 1):
        solver.bound(opening, share * capacities_kwh, share * capacities_kwh)
        costs_eur.append(solver.solve().cost_eur)
    values = np.sort(-np.diff(costs_eur) * _SLICES / capacities_kwh.sum())[::-1]
    # A store gives before a boiler fires, so no plan can save its heat at the boiler's cost.
    most_eur_kwh = 0.999 * boiler_heat_eur_mwh(site, gas_eur_mwh).item() / 1000
    bound_eur_kwh = _MOST_EUR_KWH * site.money_scale
    values = values.clip(-bound_eur_kwh, most_eur_kwh if site.boilers else bound_eur_kwh)
    return {store.name: values for store in site.heat_stores}

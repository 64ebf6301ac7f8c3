"""What the charge left at the end of a horizon is worth.

Each battery trades the following day's forecast prices by itself. The bid and the recourse share
this valuation, so they agree on the charge to hold at midnight.
"""

from datetime import date

import numpy as np

from strategies.forecasting.prices import forecast_prices
from strategies.memo import remember
from strategies.outlook import EndValues
from strategies.recourse import dynamic, kernel
from trader.arrays import Floats
from trader.assets import Battery, Grid
from trader.site import Site
from trader.timeline import Knowledge

SLICES = 4
_NO_GRID_LIMIT = Grid(import_limit_kw=1e9, export_limit_kw=1e9)


def value_charge_after(site: Site, knowledge: Knowledge, last_day: date) -> EndValues:
    if not site.batteries:
        return {}
    row = (last_day - knowledge.first_day).days + 1
    prices = forecast_prices(knowledge, row).values[row]
    minutes = site.market.interval_minutes
    return {battery.name: _slice_values(battery, minutes, prices) for battery in site.batteries}


@remember
def _slice_values(battery: Battery, minutes: int, prices_eur_mwh: Floats) -> Floats:
    m = dynamic.machines(battery, None, _NO_GRID_LIMIT, minutes)
    conditions = np.zeros((len(prices_eur_mwh), 6))
    conditions[:, kernel.SHORT] = conditions[:, kernel.LONG] = prices_eur_mwh
    # What is left a day later still is worth selling at a typical price.
    resale_eur_mwh = (
        np.median(prices_eur_mwh) - battery.wear_eur_mwh
    ) * battery.discharge_efficiency
    end_costs = dynamic.end_costs_eur(m, np.array([resale_eur_mwh / 1000]))
    costs_eur = kernel.costs_to_go(m, conditions, end_costs)[0, 0]
    edges = np.interp(np.linspace(0, m.levels - 1, SLICES + 1), np.arange(m.levels), costs_eur)
    values = -np.diff(edges) / ((battery.max_kwh - battery.min_kwh) / SLICES)
    return np.sort(values)[::-1].astype(np.float64)

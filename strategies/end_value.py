"""What the charge left at the end of a horizon is worth.

Each battery trades the following day's forecast prices by itself, or, where the meter has prices
or rules of its own, beside its share of the site's usual net load. The bid and the recourse share
this valuation, so they agree on the charge to hold at midnight.
"""

from datetime import date

import numpy as np

from strategies.forecasting.days import layout_for
from strategies.forecasting.prices import forecast_prices, prices_following
from strategies.forecasting.screening import usual_values
from strategies.memo import remember
from strategies.outlook import EndValues, Outlook
from strategies.recourse import dynamic, kernel
from strategies.reserve_value import charge_values_beside_reserves
from trader.arrays import Floats
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Knowledge, Series
from trader.site import Site
from trader.site.battery import Battery
from trader.site.grid import Grid

SLICES = 4
_USUAL_DAYS = 7
_NO_GRID_LIMIT = Grid(import_limit_kw=1e9, export_limit_kw=1e9)


def value_charge_after(site: Site, knowledge: Knowledge, last_day: date) -> EndValues:
    if not site.batteries:
        return {}
    row = (last_day - knowledge.first_day).days + 1
    prices = np.zeros(DAY // site.calendar.step)
    if Series.PRICE in site.price_series:
        prices = prices_following(knowledge, row)
    if site.reserve_names:
        return charge_values_beside_reserves(site, knowledge, last_day + DAY, prices)
    grid, minutes = site.grid, site.market.interval_minutes
    if (
        not site.tariff
        and grid.charging_from_grid
        and grid.discharging_to_grid
        and grid.export_limit_kw
    ):
        return {battery.name: _values_alone(battery, minutes, prices) for battery in site.batteries}
    net_load_kw = _usual_net_load_kw(site, knowledge)
    own = [forecast_prices(knowledge, row, s).values[row] for s in site.contract.own_series]
    return _values_behind_the_meter(site, last_day + DAY, prices, net_load_kw, *own)


def _usual_net_load_kw(site: Site, knowledge: Knowledge) -> Floats:
    layout, signs = (
        layout_for(knowledge, Series.LOAD),
        {flow.series: flow.sign for flow in site.flows},
    )
    total_kw = np.zeros(layout.cells.shape[1])
    for series in site.uncertain.values():
        known = usual_values(knowledge, series, before=layout.starts[layout.today])
        days = known[layout.cells[layout.today - _USUAL_DAYS : layout.today]]
        seen = np.maximum(np.count_nonzero(~np.isnan(days), axis=0), 1)
        total_kw -= signs.get(series, -1) * np.nansum(days, axis=0) / seen
    return total_kw


@remember
def _values_alone(battery: Battery, minutes: int, prices_eur_mwh: Floats) -> Floats:
    conditions = np.zeros((len(prices_eur_mwh), kernel.COLUMNS))
    conditions[:, kernel.SHORT] = conditions[:, kernel.LONG] = prices_eur_mwh
    conditions[:, kernel.SURPLUS] = conditions[:, kernel.DEFICIT] = _NO_GRID_LIMIT.import_limit_kw
    return _slice_values(
        battery, _NO_GRID_LIMIT, minutes, conditions, float(np.median(prices_eur_mwh))
    )


@remember
def _values_behind_the_meter(
    site: Site, day: date, prices_eur_mwh: Floats, net_load_kw: Floats, *own_eur_mwh: Floats
) -> EndValues:
    values, total_kwh = {}, sum(battery.capacity_kwh for battery in site.batteries)
    for battery in site.batteries:
        share = battery.capacity_kwh / total_kwh
        paths = {Series.PRICE: prices_eur_mwh[None], Series.LOAD: share * net_load_kw[None]}
        paths |= {s: p[None] for s, p in zip(site.contract.own_series, own_eur_mwh, strict=True)}
        outlook = Outlook.of(site, site.calendar.start_of(day), paths)
        conditions = dynamic.conditions_of(site, outlook, np.zeros(1))[0]
        conditions[:, kernel.SHORT] = conditions[:, kernel.LONG] = outlook.price_eur_mwh[0]
        conditions[:, kernel.CURTAILABLE] = outlook.surplus_kw[0]
        grid = Grid(import_limit_kw=1e9, export_limit_kw=share * site.grid.export_limit_kw)
        fee_eur_mwh = conditions[:, kernel.IMPORT if net_load_kw.mean() > 0 else kernel.EXPORT]
        typical_eur_mwh = float(np.median(outlook.price_eur_mwh[0] + fee_eur_mwh))
        values[battery.name] = _slice_values(
            battery, grid, site.market.interval_minutes, conditions, typical_eur_mwh
        )
    return values


def _slice_values(
    battery: Battery, grid: Grid, minutes: int, conditions: Floats, typical_eur_mwh: float
) -> Floats:
    m = dynamic.machines(battery, None, grid, minutes)
    # What is left a day later still is worth using at a typical price.
    resale_eur_mwh = battery.stored_value_eur_mwh(typical_eur_mwh)
    end_costs = dynamic.end_costs_eur(m, np.array([resale_eur_mwh / 1000]))
    costs_eur = kernel.costs_to_go(m, conditions[None], dynamic.CERTAIN, end_costs)[0, 0, 0]
    edges = np.interp(np.linspace(0, m.levels - 1, SLICES + 1), np.arange(m.levels), costs_eur)
    values = -np.diff(edges) / ((battery.max_kwh - battery.min_kwh) / SLICES)
    return np.sort(values)[::-1].astype(np.float64)

"""What the charge left at the end of a horizon is worth.

Each battery trades the following day's forecast prices by itself, or, where the meter has prices
or rules of its own, beside its share of the site's usual net load. The bid and the recourse share
this valuation, so they agree on the charge to hold at midnight.
"""

from bisect import bisect_left
from datetime import date

import numpy as np

from strategies.forecasting.days import layout_for
from strategies.forecasting.prices import forecast_prices, gas_ahead, prices_following
from strategies.forecasting.screening import usual_values
from strategies.heat_value import heat_values
from strategies.model.outlook import EndValues, Outlook
from strategies.reserve_value import charge_values_beside_reserves
from strategies.solving import dynamic, kernel
from trader.arrays import Floats
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Knowledge, Series
from trader.memo import remember
from trader.site import Site
from trader.site.battery import Battery
from trader.site.grid import Grid

SLICES = 4
_USUAL_DAYS, _HEAT_DAYS = 7, 3
_NO_GRID_LIMIT = Grid(import_limit_kw=1e9, export_limit_kw=1e9)


def value_charge_after(site: Site, knowledge: Knowledge, last_day: date) -> EndValues:
    if not site.stores:
        return {}
    site, row = site.without_outages(), (last_day - knowledge.first_day).days + 1
    prices = np.zeros(DAY // site.calendar.step)
    if Series.PRICE in site.price_series:
        prices = prices_following(knowledge, row)
    values = _battery_values(site, knowledge, last_day, prices) if site.batteries else {}
    if not site.heat_stores:
        return values
    paths = [
        prices,
        _usual_net_load_kw(site, knowledge),
        _usual_kw(knowledge, Series.HEAT, _HEAT_DAYS),
    ]
    paths += [forecast_prices(knowledge, row, s).values[row] for s in site.contract.own_series]
    gas_eur_mwh = gas_ahead(
        site, knowledge, int(layout_for(knowledge, Series.GAS).starts[row - 1]), 1
    )
    return {**values, **heat_values(site, last_day + DAY, gas_eur_mwh, np.array(paths))}


def _battery_values(site: Site, knowledge: Knowledge, last_day: date, prices: Floats) -> EndValues:
    row = (last_day - knowledge.first_day).days + 1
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
    signs = {flow.series: flow.sign for flow in site.flows}
    total_kw = np.zeros(DAY // site.calendar.step)
    for series in site.uncertain.values():
        total_kw -= signs.get(series, -1) * _usual_kw(knowledge, series, _USUAL_DAYS)
    return total_kw


def _usual_kw(knowledge: Knowledge, series: Series, count: int) -> Floats:
    layout = layout_for(knowledge, Series.LOAD)
    known = usual_values(knowledge, series, before=layout.starts[layout.today])
    days = known[layout.cells[layout.today - count : layout.today]]
    seen = np.maximum(np.count_nonzero(~np.isnan(days), axis=0), 1)
    return np.asarray(np.nansum(days, axis=0) / seen)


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
    if m.asleep_kw:  # waking it takes a share of what it gives
        load_kw = float((conditions[:, kernel.NET_LOAD] - m.asleep_kw).clip(0).mean())
        resale_eur_mwh /= 1 + m.asleep_kw / min(load_kw or np.inf, battery.discharge_kw)
    end_costs = dynamic.end_costs_eur(m, np.array([resale_eur_mwh / 1000]))
    if battery.max_cycles_per_day:
        m = _sparing_cycles(battery, m, conditions, end_costs)
    costs_eur = kernel.costs_to_go(m, conditions[None], dynamic.CERTAIN, end_costs)[0, 0, 0]
    edges = np.interp(np.linspace(0, m.levels - 1, SLICES + 1), np.arange(m.levels), costs_eur)
    values = -np.diff(edges) / ((battery.max_kwh - battery.min_kwh) / SLICES)
    return np.sort(values)[::-1].astype(np.float64)


def _sparing_cycles(
    battery: Battery, m: kernel.Machines, conditions: Floats, end_costs: Floats
) -> kernel.Machines:
    """With the least further wear at which a day that begins full keeps its limit on cycles."""

    def keeps_limit(extra_eur_mwh: float) -> bool:
        dearer = m._replace(wear_eur_mwh=m.wear_eur_mwh + extra_eur_mwh)
        values = kernel.costs_to_go(dearer, conditions[None], dynamic.CERTAIN, end_costs)
        power_kw = kernel.follow(dearer, conditions, values, float(battery.max_kwh), 0)[0][0]
        return bool(power_kw.clip(0).sum() * m.hours <= 1.001 * battery.max_daily_kwh)

    prices = conditions[:, kernel.SHORT] + conditions[:, kernel.IMPORT]
    extras_eur_mwh = np.linspace(0.0, 2 * np.abs(prices).max(), 256).tolist()
    least = bisect_left(extras_eur_mwh, True, hi=255, key=keeps_limit)
    return m._replace(wear_eur_mwh=m.wear_eur_mwh + extras_eur_mwh[least])

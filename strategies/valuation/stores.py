"""What the energy left in a store at the end of a horizon is worth.

The whole site trades the following day at forecast prices beside its usual load, sun and heat, and
sells any reserves at their expected prices. It does so from several levels of charge, and a slice
is worth what it saves. Orders and plans share the values, so they agree on the charge at midnight.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from strategies.forecasting.days import layout_for
from strategies.forecasting.prices import forecast_prices, gas_ahead, prices_following
from strategies.forecasting.reserves import expected_prices, reserve_prices
from strategies.forecasting.screening import mean_day
from strategies.model.highs import Solver
from strategies.model.outlook import EndValues, Outlook
from strategies.model.penalties import FIRM_EUR_KWH
from strategies.model.plant import place_end_values, place_plant
from strategies.model.program import Program
from strategies.model.reserve_block import place_blocks
from strategies.model.tariff import rise_name
from strategies.solving import dynamic, kernel
from strategies.solving.choice import method_for
from trader.arrays import Floats, Ints
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Knowledge, Series
from trader.markets.reserves import most_reserve_kw
from trader.memo import remember
from trader.site import Site
from trader.site.battery import Battery
from trader.site.flows import Flow
from trader.site.heat import HeatStore
from trader.site.heat_balance import boiler_heat_eur_mwh
from trader.site.state import PlantState
from trader.site.waiting import intervals_left

# None of these is tuned.
SLICES = 4
_SLICES_BESIDE_RESERVES = 10  # which keep a narrow band at each end of the range
_DAYS_WITH_A_TANK = 2  # as no market buys the heat that is left after them
_USUAL_DAYS, _USUAL_HEAT_DAYS = 7, 3


def value_charge_after(site: Site, knowledge: Knowledge, last_day: date) -> EndValues:
    if not (site.stores or site.waiting_flows):
        return {}
    site, day = site.without_outages(), last_day + DAY
    row = (day - knowledge.first_day).days
    paths = [prices_following(knowledge, row)] if Series.PRICE in site.price_series else []
    paths += [forecast_prices(knowledge, row, s).values[row] for s in site.contract.own_series]
    for series in site.ambient.values():
        days = _USUAL_HEAT_DAYS if series is Series.HEAT else _USUAL_DAYS
        paths.append(mean_day(knowledge, series, days))
    eve = int(layout_for(knowledge, Series.GAS).starts[row - 1])
    paths.append(gas_ahead(site, knowledge, eve, 1).repeat(DAY // site.calendar.step))
    reserves_eur_mw_h = np.zeros((len(site.reserve_names), 24))
    for by_hour, venue in zip(reserves_eur_mw_h, map(site.venue, site.reserve_names), strict=True):
        if (cases := reserve_prices(site, knowledge, venue, row)) is not None:
            by_hour[:] = expected_prices(venue, cases, 0.0).repeat(24 // len(cases))
    return _values(site, day, np.array(paths), reserves_eur_mw_h)


@remember
def _values(site: Site, day: date, paths: Floats, reserves_eur_mw_h: Floats) -> EndValues:
    series = (*site.price_series, *site.ambient.values(), Series.GAS)
    given = dict(zip(series, paths[:, None], strict=True))
    outlook = _within_the_grid(site, Outlook.of(site, site.calendar.start_of(day), given))
    outlook = outlook.with_deviation_prices(outlook.price_eur_mwh, outlook.price_eur_mwh)
    values = {flow.name: _owed_eur_kwh(site, flow, day, outlook) for flow in site.waiting_flows}
    if not site.stores:
        return values
    soc = {
        store.name: (store.min_kwh + store.max_kwh) / 2 / store.capacity_kwh
        for store in site.stores
    }
    state, later = replace(PlantState.initial(site), soc=soc), _typical_values(site, outlook)
    if method_for(site, state, outlook, has_position=False) == "dynamic":
        costs_eur = _costs_by_dynamic_programming(site, outlook, later)
    else:
        costs_eur = _costs_by_the_model(site, outlook, state, later, reserves_eur_mw_h)
    kinds: list[Sequence[Battery | HeatStore]] = [site.batteries, site.heat_stores]
    for stores, by_level_eur in zip(filter(len, kinds), costs_eur, strict=True):
        slice_kwh = sum(s.max_kwh - s.min_kwh for s in stores) / (len(by_level_eur) - 1)
        by_slice = np.sort(-np.diff(by_level_eur) / slice_kwh)[::-1]
        values |= dict.fromkeys((store.name for store in stores), by_slice)
    for tank in site.heat_stores:
        values[tank.name] = values[tank.name].clip(*_heat_range_eur_kwh(site, outlook))
    for battery in () if site.market.access else site.batteries:
        values[battery.name] = values[battery.name].clip(_replacing_eur_kwh(site, battery, outlook))
    return values


def _replacing_eur_kwh(site: Site, battery: Battery, outlook: Outlook) -> float:
    """What it costs to store a kWh of surplus again, if that is ever worth doing.

    A usual day may not need all of the charge. But it keeps until a dull day does, and to spend
    it or to stop short of it makes the battery start and stop for no lasting gain.
    """
    has_surplus = outlook.net_load_kw < 0
    if not (has_surplus.any() and site.has_load):
        return -np.inf
    forgone = max(outlook.export_eur_mwh[has_surplus].min(), 0.0) * (site.grid.export_limit_kw > 0)
    bought = outlook.import_eur_mwh.min() if site.grid.charging_from_grid else np.inf
    cost_eur_mwh = min(forgone, bought) / battery.charge_efficiency
    pays = cost_eur_mwh < battery.stored_value_eur_mwh(float(outlook.import_eur_mwh.max()))
    return float(cost_eur_mwh / 1000 if pays else -np.inf)


def _owed_eur_kwh(site: Site, flow: Flow, day: date, outlook: Outlook) -> Floats:
    """It is given in the cheapest intervals before its deadline, or else not at all."""
    left = intervals_left(site, flow, site.calendar.start_of(day))
    has_surplus = outlook.net_load_kw - outlook.waiting_kw(site) <= -flow.rating_kw / 2
    fees = np.where(has_surplus, outlook.export_eur_mwh, outlook.import_eur_mwh)
    eur_mwh = (outlook.price_eur_mwh + fees)[0].clip(max=flow.shortfall_eur_mwh)
    eur_mwh[left:] = flow.shortfall_eur_mwh
    return np.asarray(np.sort(eur_mwh) / 1000)


def _within_the_grid(site: Site, outlook: Outlook) -> Outlook:
    """So that the penalty for an overload is not taken for a value."""
    net_kw, grid = outlook.net_load_kw, site.grid
    kept_kw = net_kw.clip(
        -grid.export_limit_kw - outlook.curtailable_kw(site), grid.import_limit_kw
    )
    return replace(outlook, load_kw=outlook.load_kw + (kept_kw - net_kw))


def _typical_values(site: Site, outlook: Outlook) -> EndValues:
    """For the end of that following day: a battery's energy is used at its median price."""
    net_kw = outlook.net_load_kw
    fee_eur_mwh = outlook.import_eur_mwh if net_kw.mean() > 0 else outlook.export_eur_mwh
    price_eur_mwh = float(np.median(outlook.price_eur_mwh + fee_eur_mwh))
    values = {tank.name: np.zeros(1) for tank in site.heat_stores}
    for battery in site.batteries:
        # Waking up takes a share of what it gives.
        given_kw = min(float(net_kw.clip(0).mean()) or np.inf, battery.discharge_kw) or np.inf
        waking = 1 + battery.standby_kw * battery.sleeps / given_kw
        value_eur_mwh = battery.stored_value_eur_mwh(price_eur_mwh) / waking
        values[battery.name] = np.array([value_eur_mwh / 1000])
    return values


def _heat_range_eur_kwh(site: Site, outlook: Outlook) -> tuple[float, float]:
    """Heat is worth less than nothing where it keeps an engine from running.

    What the next days lack must not outweigh today's position. And a tank gives before a boiler
    fires, so no plan can save its heat at the boiler's cost.
    """
    most_eur_kwh = FIRM_EUR_KWH / 2 * site.money_scale
    boiler_eur_kwh = 0.999 * boiler_heat_eur_mwh(site, outlook.gas_eur_mwh[0])[0] / 1000
    return -most_eur_kwh, boiler_eur_kwh if site.boilers else most_eur_kwh


def _costs_by_dynamic_programming(site: Site, outlook: Outlook, later: EndValues) -> list[Floats]:
    m, (values,) = dynamic.machines_of(site), later.values()
    conditions = dynamic.conditions_of(site, outlook, np.zeros(1))
    costs_eur = kernel.costs_to_go(m, conditions, dynamic.CERTAIN, dynamic.end_costs_eur(m, values))
    levels = np.linspace(0, m.levels - 1, SLICES + 1)
    return [np.interp(levels, np.arange(m.levels), costs_eur[0, 0, -1])]


def _costs_by_the_model(
    site: Site, outlook: Outlook, state: PlantState, later: EndValues, reserves_eur_mw_h: Floats
) -> list[Floats]:
    """By the hour. The batteries fill together while the tanks stay half full, then the reverse."""
    days, program = _DAYS_WITH_A_TANK if site.heat_stores else 1, Program()
    outlook = outlook.merged(outlook.shape[1] // 24).apply(lambda values: np.tile(values, days))
    site, shared = site.with_intervals(60), dict[str, Ints]()
    for name, prices in zip(
        site.reserve_names if site.batteries else (), reserves_eur_mw_h, strict=False
    ):
        hours = site.venue(name).product_minutes // 60
        lengths = np.full(24 * days // hours, hours)
        blocks, by_hour = place_blocks(
            program, {name: lengths}, {name: most_reserve_kw(site, name, {})}
        )
        program.add_cost(blocks[name], -np.tile(prices[::hours], days) * hours / 1000)
        shared |= by_hour
    # A peak has a value of its own, so here it is free.
    shared |= {rise_name(n): program.add_columns((1, 1)) for n in range(len(site.demand_charges))}
    position = program.add_columns((1, 1), 0.0, 0.0)
    plant = place_plant(program, site, outlook, state, position, shared=shared)
    place_end_values(program, plant, later)

    problem, opening = program.matrices(), np.ravel(plant.store_columns(opening=True))
    least_kwh, most_kwh = np.array([(store.min_kwh, store.max_kwh) for store in site.stores]).T
    problem.lower[opening], problem.upper[opening] = least_kwh, most_kwh
    solver, is_battery = Solver(problem), np.arange(len(opening)) < len(site.batteries)

    def cost_eur(shares: Floats) -> float:
        stored_kwh = least_kwh + shares * (most_kwh - least_kwh)
        solver.bound(opening, stored_kwh, stored_kwh)
        return solver.solve().cost_eur

    levels = np.linspace(0, 1, (_SLICES_BESIDE_RESERVES if site.reserve_names else SLICES) + 1)
    kinds = (is_varied for is_varied in (is_battery, ~is_battery) if is_varied.any())
    return [np.array([cost_eur(np.where(kind, level, 0.5)) for level in levels]) for kind in kinds]

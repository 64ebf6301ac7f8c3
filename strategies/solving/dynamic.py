"""Plans by dynamic programming, for a site with at most one battery and one engine."""

import math

import numpy as np

from strategies.model.inputs import overload_weights
from strategies.model.outlook import EndValues, Outlook
from strategies.model.penalties import (
    BATTERY_MARGIN_EUR_KWH_HOUR,
    CHARGE_SLACK_EUR_KWH,
    OVERLOAD_EUR_KWH,
)
from strategies.model.plant import HELD_BACK_KW
from strategies.solving import kernel
from strategies.solving.dynamic_settings import serves_settings
from trader.arrays import Bools, Floats, clip
from trader.markets.reserves import holdback
from trader.settings import derived
from trader.site import Site
from trader.site.battery import Battery
from trader.site.engine import Engine
from trader.site.grid import Grid
from trader.site.state import PlantState
from trader.strategy import Plan

# An interval at full power spans this many levels, within the bounds on their number.
_LEVELS_PER_MOVE = 5
_LEVEL_STEPS = (40, 160)
_LIMIT_TOLERANCE_KWH = 1e-3
_TRIED_RISE = 0.005  # of the machines' power; not tuned
_UNLIMITED_KW = 1e12
ERROR_HALF_LIFE_HOURS = 3.0  # of a lighter or heavier net load than forecast; not tuned
CERTAIN = np.ones((1, 1))


def fits(site: Site, state: PlantState) -> bool:
    """Whether it honours all of the site's settings, and the charge is within its limits."""
    return (
        len(site.batteries) <= 1
        and len(site.engines) <= 1
        and serves_settings(site)
        and all(
            b.min_kwh - _LIMIT_TOLERANCE_KWH
            <= state.stored_kwh(b)
            <= b.max_kwh + _LIMIT_TOLERANCE_KWH
            for b in site.batteries
        )
    )


def machines(
    battery: Battery | None,
    engine: Engine | None,
    grid: Grid,
    minutes: int,
    levels: int | None = None,
    money: float = 1.0,
) -> kernel.Machines:
    hours = minutes / 60
    usable_kwh, steps = 1.0, 0
    if battery:
        usable_kwh = battery.max_kwh - battery.min_kwh
        move_kwh = max(battery.charge_kw, battery.discharge_kw) * hours
        steps = (
            levels - 1
            if levels
            else math.ceil(clip(_LEVELS_PER_MOVE * usable_kwh / move_kwh, *_LEVEL_STEPS))
        )
    return kernel.Machines(
        hours=hours,
        import_limit_kw=grid.import_limit_kw,
        export_limit_kw=grid.export_limit_kw,
        slack_eur_kwh=money * CHARGE_SLACK_EUR_KWH,
        min_kwh=battery.min_kwh if battery else 0.0,
        level_kwh=usable_kwh / max(steps, 1),
        levels=steps + 1,
        charge_kw=battery.charge_kw if battery else 0.0,
        discharge_kw=battery.discharge_kw if battery else 0.0,
        charge_efficiency=battery.charge_efficiency if battery else 1.0,
        discharge_efficiency=battery.discharge_efficiency if battery else 1.0,
        retention=battery.retention(hours) if battery else 1.0,
        wear_eur_mwh=battery.wear_eur_mwh if battery else 0.0,
        engine_min_kw=engine.min_kw if engine else 0.0,
        engine_max_kw=engine.max_kw if engine else 0.0,
        idle_fuel_kw=engine.idle_fuel_kw if engine else 0.0,
        fuel_per_kwh=engine.fuel_per_kwh if engine else 0.0,
        start_cost_eur=engine.start_cost_eur if engine else 0.0,
        up=engine.min_up_intervals(minutes) if engine else 0,
        down=engine.min_down_intervals(minutes) if engine else 1,
        margin_eur_kwh=money * BATTERY_MARGIN_EUR_KWH_HOUR * hours,
        asleep_kw=float(battery.standby_kw * battery.sleeps) if battery else 0.0,
        battery_min_kw=float(battery.min_kw) if battery else 0.0,
    )


@derived
def machines_of(site: Site) -> kernel.Machines:
    battery, engine = next(iter(site.batteries), None), next(iter(site.engines), None)
    minutes, levels = site.market.interval_minutes, site.recourse.charge_levels
    return machines(battery, engine, site.grid, minutes, levels, site.money_scale)


def end_costs_eur(m: kernel.Machines, slice_values_eur_kwh: Floats) -> Floats:
    """The credit for the charge at each level, as a cost."""
    return kernel.end_costs_eur(
        m.levels, m.level_kwh, np.ascontiguousarray(slice_values_eur_kwh, float)
    )


def conditions_of(site: Site, outlook: Outlook, position_kw: Floats) -> Floats:
    """For the kernel, as [scenario, interval, column]."""
    conditions, net_load_kw = np.empty((*outlook.shape, kernel.COLUMNS)), outlook.net_load_kw
    by_column, grid = conditions.transpose(2, 0, 1), site.grid
    by_column[kernel.NET_LOAD] = net_load_kw + site.standby_kw
    by_column[kernel.CURTAILABLE] = outlook.curtailable_kw(site)
    by_column[kernel.POSITION] = position_kw
    by_column[kernel.SHORT], by_column[kernel.LONG] = outlook.deviation_prices(site)
    by_column[kernel.GAS] = outlook.gas_eur_mwh
    by_column[kernel.IMPORT] = outlook.import_eur_mwh
    by_column[kernel.EXPORT] = outlook.export_eur_mwh
    overload_eur_mwh = 1000 * site.money_scale * OVERLOAD_EUR_KWH
    by_column[kernel.OVERLOAD] = overload_eur_mwh * overload_weights(outlook.shape[1])
    by_column[kernel.SURPLUS] = (
        _UNLIMITED_KW if grid.charging_from_grid else outlook.storable_kw(site)
    )
    by_column[kernel.DEFICIT] = _UNLIMITED_KW if grid.discharging_to_grid else net_load_kw.clip(0)
    by_column[kernel.MOST_IMPORT] = machines_of(site).import_limit_kw
    by_column[kernel.MOST_EXPORT] = machines_of(site).export_limit_kw
    by_column[kernel.CURTAILING] = outlook.curtailing_eur_mwh
    by_column[kernel.MARGIN] = sum(outlook.room_kwh.values())  # the only bound that it can meet
    by_column[kernel.UP :] = 0.0
    if outlook.reserves_kw:
        for column, held in enumerate(holdback(site, outlook.reserves_kw), kernel.UP):
            by_column[column] = held
        by_column[kernel.MOST_IMPORT] -= by_column[kernel.DOWN]
        by_column[kernel.MOST_EXPORT] -= by_column[kernel.UP]
        band_kwh = by_column[kernel.STORED :]  # holds as an interval ends, and as it begins
        band_kwh[..., 1:] = np.maximum(band_kwh[..., 1:], band_kwh[..., :-1])
    return conditions


def _within_peaks(
    site: Site, outlook: Outlook, position_kw: Floats, state: PlantState, rise_kw: float = 0.0
) -> Floats:
    """The conditions, with each billing period's peak so far as a limit on import."""
    conditions = conditions_of(site, outlook, position_kw)
    most_kw = conditions[..., kernel.MOST_IMPORT]
    if not site.demand_charges:
        return conditions
    for billing, peak in zip(outlook.billing(site), state.peaks_of(site), strict=True):
        limit_kw = np.where(billing.counts, peak.levels_kw(billing) + rise_kw, np.inf)
        np.minimum(most_kw, limit_kw, out=most_kw)
    # In the case of a heavier load, passing the peak later costs one rise, spread over the hours
    # that such a case lasts. The penalty for an overload would make the battery hold far too much.
    eur_mwh = 1000 * sum(c.eur_kw for c in site.demand_charges) / ERROR_HALF_LIFE_HOURS
    heavier_later = np.s_[2:, 1:]
    is_for_a_peak = most_kw < site.grid.import_limit_kw
    conditions[*heavier_later, kernel.OVERLOAD][is_for_a_peak[heavier_later]] = eur_mwh
    return conditions


def _engine_state(site: Site, state: PlantState) -> int:
    if not site.engines:
        return 0
    m, (on, _, held_minutes) = machines_of(site), state.engines[site.engines[0].name]
    held = int(clip(held_minutes / site.market.interval_minutes, 1, m.up if on else m.down))
    return held - 1 + (0 if on else m.up)


def _end_costs_eur(site: Site, end_values: EndValues) -> Floats:
    values = end_values[site.batteries[0].name] if site.batteries else np.zeros(1)
    return end_costs_eur(machines_of(site), values)


def peak_worth_eur_kw(
    site: Site,
    outlook: Outlook,
    position_kw: Floats,
    state: PlantState,
    end_values: EndValues,
    chain: Floats = CERTAIN,
) -> float:
    """What each kW would save over the horizon, if all peaks were a little higher."""
    m, costs_eur = machines_of(site), []
    rise_kw = _TRIED_RISE * (m.discharge_kw + m.engine_max_kw) or 1.0
    level = (sum(map(state.stored_kwh, site.batteries)) - m.min_kwh) / m.level_kwh
    for kw in (0.0, rise_kw):
        cases = _within_peaks(site, outlook, position_kw, state, kw)
        values = kernel.costs_to_go(m, cases, chain, _end_costs_eur(site, end_values))
        costs_eur.append(
            np.interp(level, range(m.levels), values[0, 0, _engine_state(site, state)])
        )
    return float(costs_eur[0] - costs_eur[1]) / rise_kw


def solve_dynamic(
    site: Site,
    outlook: Outlook,
    position_kw: Floats,
    state: PlantState,
    end_values: EndValues,
    chain: Floats = CERTAIN,
    steps: int | None = None,
) -> Plan:
    """The best operation in the first scenario, given that `chain` may lead into the others.

    It sets no new peak. Given `steps`, the plan ends after so many intervals, though it has
    weighed them all.
    """
    battery, engine = next(iter(site.batteries), None), next(iter(site.engines), None)
    m, cases = machines_of(site), _within_peaks(site, outlook, position_kw, state)
    values = kernel.costs_to_go(m, cases, chain, _end_costs_eur(site, end_values))
    conditions, stored_kwh = cases[0, :steps], state.stored_kwh(battery) if battery else 0.0
    path, states = kernel.best_path(m, conditions, values, stored_kwh, _engine_state(site, state))

    battery_kw, charge_kwh, engine_kw, curtailed_kw = path
    power_kw, held_back = curtail(site, outlook, curtailed_kw)
    power_kw |= {a.name: kw for a, kw in ((battery, battery_kw), (engine, engine_kw)) if a}
    supplied_kw = np.where(battery_kw, battery_kw, m.asleep_kw) if m.asleep_kw else battery_kw
    level = min(max(int((charge_kwh[0] - m.min_kwh) / m.level_kwh), 0), m.levels - 2)
    later_eur = values[1, 0, states[0]]
    return Plan(
        power_kw=power_kw,
        stored_kwh={battery.name: charge_kwh} if battery else {},
        on={engine.name: states < m.up} if engine else {},
        held_back=held_back,
        grid_kw=conditions[:, kernel.NET_LOAD] + curtailed_kw - supplied_kw - engine_kw,
        stored_eur_mwh={
            battery.name: 1000 * float(later_eur[level] - later_eur[level + 1]) / m.level_kwh
        }
        if battery
        else {},
    )


def curtail(
    site: Site, outlook: Outlook, curtailed_kw: Floats
) -> tuple[dict[str, Floats], dict[str, Bools]]:
    """Each flow's power in the first scenario, and when it is held back. PV gives way first."""
    power_kw, held_back = {}, {}
    for flow in site.flows:
        available_kw = outlook.available_kw(flow)[0, : len(curtailed_kw)]
        own_kw = np.minimum(curtailed_kw, np.maximum(available_kw, 0.0)) * (
            flow.controllable and flow.sign > 0
        )
        power_kw[flow.name], held_back[flow.name] = (
            flow.sign * available_kw - own_kw,
            own_kw > HELD_BACK_KW,
        )
        curtailed_kw = curtailed_kw - own_kw
    return power_kw, held_back

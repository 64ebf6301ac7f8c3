"""Makes a plan of the powers that a rule asks for, as far as the guard would allow them."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from strategies.model.outlook import Outlook
from strategies.model.plant import HELD_BACK_KW
from trader.arrays import Floats, clip
from trader.control.guard import guard, hold_inverter, outputs_under, resting_targets, running_under
from trader.site import Site
from trader.site.battery import stored_after_kwh
from trader.site.heat_rules import heat_after
from trader.site.names import HEAT
from trader.site.outages import Limit
from trader.site.readings import Target
from trader.site.state import PlantState
from trader.strategy import Plan


def has_further_limits(site: Site, outlook: Outlook) -> bool:
    """Whether there is more to reckon with than the batteries' power and charge, and the grid."""
    is_cared_for = any(b.taper_from_soc or b.has_cycle_limit or b.min_kw for b in site.batteries)
    is_special = site.heat or site.standby_kw or site.shared_inverter_kw or site.waiting_flows
    return bool(is_cared_for or is_special or outlook.has_limits or outlook.most_kw)


def plan_given_powers(
    site: Site,
    outlook: Outlook,
    state: PlantState,
    powers_kw: Callable[[int, PlantState], Mapping[str, float]],
) -> Plan:
    """For the first scenario. `powers_kw` is asked at each interval, with the state by then.

    An asset that it does not name rests, or is not held back.
    """
    hours = site.market.interval_hours
    minutes = site.market.interval_minutes
    count = outlook.shape[1]
    resting, switched = resting_targets(site, ""), site.switched_names
    soc, engines, today_kwh = dict(state.soc), dict(state.engines), dict(state.discharged_kwh)
    carried_kwh, owed_kwh = dict(state.carried_kwh), dict(state.owed_kwh)
    is_held = {flow.name: np.zeros(count, dtype=bool) for flow in site.waiting_flows}
    state = replace(
        state,
        soc=soc,
        engines=engines,
        discharged_kwh=today_kwh,
        carried_kwh=carried_kwh,
        owed_kwh=owed_kwh,
    )
    offered = {flow.name: outlook.available_kw(flow)[0].tolist() for flow in site.flows}
    offered |= {HEAT: outlook.heat_kw[0].clip(0).tolist()} if site.heat else {}
    closes_day = np.broadcast_to(outlook.closes_day[0], count)
    power_kw, stored_kwh, heat_kw, owed_after_kwh = (
        defaultdict[str, Floats](lambda: np.zeros(count)) for _ in range(4)
    )
    on = {name: np.zeros(count, dtype=bool) for name in switched}
    for t, load_kw in enumerate(outlook.load_kw[0].tolist()):
        available_kw = {name: kw[t] for name, kw in offered.items()}
        available_kw |= {
            f.name: f.offer_kw(available_kw[f.name], owed_kwh.get(f.name, 0.0), hours)
            for f in site.waiting_flows
        }
        wanted = resting | {
            name: Target(kw, kw > 0 if name in switched else None)
            for name, kw in _within_limits(site, outlook, t, powers_kw(t, state)).items()
        }
        now = _with_grid_at(_with_boilers_at(site, outlook, t), outlook, t)
        targets = guard(now, state, wanted, load_kw, available_kw, hours)
        outputs_kw = outputs_under(site, targets, available_kw)
        hold_inverter(site, targets, outputs_kw)
        for name, kw in outputs_kw.items():
            power_kw[name][t] = kw
        for name in is_held:
            left_kwh = owed_kwh.get(name, 0.0) + hours * (offered[name][t] + outputs_kw[name])
            is_held[name][t] = -outputs_kw[name] < available_kw[name] - HELD_BACK_KW
            owed_kwh[name] = clip(left_kwh, 0.0, float(outlook.most_owed_kwh[name][0, t]))
            owed_after_kwh[name][t] = owed_kwh[name]
        for battery in site.batteries:
            name, kw = battery.name, outputs_kw[battery.name]
            soc[name] = (
                stored_after_kwh(battery, state.stored_kwh(battery), kw, hours)
                / battery.capacity_kwh
            )
            today_kwh[name] = today_kwh.get(name, 0.0) + max(kw, 0) * hours
            if closes_day[t]:
                carried_kwh[name], today_kwh[name] = state.left_of_year_kwh(battery), 0.0
        if site.heat:
            running = running_under(site, targets)
            flows, stores_soc = heat_after(now, soc, running, available_kw[HEAT], hours)
            soc |= stores_soc
            for boiler in site.boilers:
                heat_kw[boiler.name][t] = flows.heat_kw.get(boiler.name, 0.0)
        for store in site.stores:
            stored_kwh[store.name][t] = state.stored_kwh(store)
        for name in switched:
            on[name][t] = is_on = bool(targets[name].on)
            engines[name] = engines[name].after(is_on, outputs_kw[name], minutes)
    standby_kw = sum(battery.standby_at_kw(power_kw[battery.name]) for battery in site.batteries)
    return Plan(
        power_kw=dict(power_kw),
        stored_kwh=dict(stored_kwh),
        on=on,
        held_back={
            flow.name: np.abs(power_kw[flow.name]) < outlook.available_kw(flow)[0] - HELD_BACK_KW
            for flow in site.flows
        }
        | is_held,
        grid_kw=outlook.load_kw[0] + standby_kw - sum(power_kw.values()),
        heat_kw=dict(heat_kw),
        owed_kwh=dict(owed_after_kwh),
    )


def _with_grid_at(site: Site, outlook: Outlook, t: int) -> Site:
    if not outlook.narrows_grid:
        return site
    limit = Limit(*(float(np.asarray(kw)[0, t]) for kw in outlook.grid_limits_kw(site)))
    grid = site.grid.under(limit)
    return site if grid == site.grid else site.model_copy(update={"grid": grid})


def _with_boilers_at(site: Site, outlook: Outlook, t: int) -> Site:
    if not (site.boilers and outlook.has_limits):
        return site
    most_kw = {
        b.name: np.broadcast_to(outlook.most_heat_kw(b), outlook.shape) for b in site.boilers
    }
    return site.with_boilers_limited({name: float(kw[0, t]) for name, kw in most_kw.items()})


def _within_limits(
    site: Site, outlook: Outlook, t: int, powers_kw: Mapping[str, float]
) -> Mapping[str, float]:
    """Those that outages and overrides set."""
    limited_kw = dict(powers_kw)
    for flow in (flow for flow in site.sinks if flow.name in outlook.most_kw):
        wanted_kw = powers_kw.get(flow.name, flow.released_kw)
        limited_kw[flow.name] = max(wanted_kw, -float(outlook.most_kw[flow.name][0, t]))
    for machine in site.machines if outlook.has_limits else ():
        limits_kw = (np.broadcast_to(kw, outlook.shape)[0, t] for kw in outlook.limits_kw(machine))
        limited_kw[machine.name] = float(np.clip(powers_kw.get(machine.name, 0.0), *limits_kw))
    return limited_kw

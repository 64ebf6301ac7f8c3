"""The numbers that the plant's block takes from an outlook and from the plant's state."""

import numpy as np

from strategies.model.outlook import Outlook
from strategies.model.penalties import WAITING_EUR_KWH_HOUR
from strategies.model.site_blocks import part_name
from strategies.model.tariff import tariff_history, tariff_inputs
from trader.arrays import Floats, clip
from trader.site import Site
from trader.site.battery import Battery, battery_range_kw, stored_after_kwh
from trader.site.engine import Engine, EngineState
from trader.site.names import PV, WIND
from trader.site.state import PlantState

_Inputs = dict[str, Floats | float]


def plant_inputs(site: Site, outlook: Outlook, state: PlantState | None) -> _Inputs:
    price, net_load_kw = outlook.price_eur_mwh, outlook.net_load_kw
    short, long = outlook.deviation_prices(site)
    running_kw = sum(e.max_kw for e in site.engines if state and state.engines[e.name].on)
    clipped_kw, (import_kw, export_kw) = outlook.clipped_kw(site), outlook.grid_limits_kw(site)
    # Overload is allowed only as far as the plant could be left with no way of avoiding it.
    unavoidable_kw = np.maximum(
        net_load_kw + site.standby_kw + clipped_kw - outlook.asked_kw - import_kw,
        running_kw - (net_load_kw + outlook.curtailable_kw(site)) - export_kw,
    )
    inputs: _Inputs = {
        "load_kw": outlook.load_kw + site.standby_kw,
        "gas_eur_mwh": outlook.gas_eur_mwh,
        "surplus_kw": np.maximum(outlook.storable_kw(site), clipped_kw),
        "deficit_kw": np.maximum(net_load_kw - outlook.waiting_kw(site), 0.0),
        "market.price_eur_mwh": price,
        "market.short_eur_mwh": short,
        "market.long_eur_mwh": long,
        "market.less_import_kw": site.grid.import_limit_kw - import_kw,
        "market.less_export_kw": site.grid.export_limit_kw - export_kw,
        "market.max_overload_kw": np.maximum(unavoidable_kw, 0.0),
        "market.overload_weight": overload_weights(outlook.shape[1]),
        **(tariff_inputs(site, outlook, state) if site.tariff else {}),
    }
    for name, sold_kw in outlook.sold_kw(site).items():
        inputs |= {f"reserve.fixed_kw[{name}]": sold_kw, f"reserve.price_eur_mw_h[{name}]": 0.0}
        inputs |= {"reserve.more_load_kw": 0.0, "reserve.less_load_kw": 0.0}
    hours = site.market.interval_hours
    for flow in site.flows:
        available_kw, own = outlook.available_kw(flow), _Inputs()
        if flow.sign > 0:
            own["curtailable_kw"] = np.maximum(available_kw, 0.0) * flow.controllable
            own["curtailing_eur_kw"] = outlook.curtailing_eur_mwh * hours / 1000
        else:
            available_kw = available_kw.clip(0) if flow.windows else available_kw
            # Without a limit, a hub may be given another's vehicles too.
            is_bound = flow.windows or flow.name in outlook.most_kw
            own["most_kw"] = outlook.most_taken_kw(flow) if is_bound else np.inf
        if flow.windows:
            own["most_owed_kwh"] = outlook.most_owed_kwh[flow.name]
            own["waiting_eur_kwh_hour"] = (
                WAITING_EUR_KWH_HOUR * site.money_scale + outlook.curtailing_eur_mwh / 1000 / hours
            )
        own["available_kw"] = available_kw
        inputs |= {f"{part_name(site, flow)}.{name}": values for name, values in own.items()}
    if site.pv and not site.pv.curtailable:
        inputs[f"{PV}.curtailable_kw"] = clipped_kw
    if state and (rotor := site.rotor):
        inputs["rotor.lowest_rpm"] = min(rotor.min_rpm, state.soc[WIND] * rotor.max_rpm)
    for number, (bound, floor_kwh) in enumerate(outlook.floor_kwh.items()):
        inputs[f"bound[{number}].floor_kwh"] = floor_kwh
        inputs[f"bound[{number}].room_kwh"] = outlook.room_kwh[bound]
    inputs |= _battery_inputs(site, outlook, state)
    inputs |= _heat_inputs(site, outlook, state) if site.heat else {}
    return inputs | (_limit_inputs(site, outlook, state) if outlook.has_limits else {})


def _battery_inputs(site: Site, outlook: Outlook, state: PlantState | None) -> _Inputs:
    inputs: _Inputs = {}
    closes_day = np.ceil(outlook.closes_day)
    for number, battery in enumerate(site.batteries):
        resting_kwh: Floats | float = state.stored_kwh(battery) if state else battery.min_kwh
        if state and battery.self_discharge_per_day:
            elapsed = np.arange(1, outlook.shape[1] + 1)
            resting_kwh = resting_kwh * battery.retention(site.market.interval_hours) ** elapsed
        inputs[f"battery[{number}].max_below_kwh"] = np.maximum(battery.min_kwh - resting_kwh, 0)
        inputs[f"battery[{number}].max_above_kwh"] = np.maximum(resting_kwh - battery.max_kwh, 0)
        inputs[f"battery[{number}].closes_day"] = closes_day
        inputs[f"battery[{number}].margin_kwh"] = 0.0
        if battery.max_cycles_per_day:
            same_day = 1 - np.roll(closes_day + np.zeros(outlook.shape), 1, axis=1)
            same_day[:, 0] = bool(state)
            inputs[f"battery[{number}].same_day"] = same_day
        if battery.max_cycles_per_year:
            left_kwh = state.left_of_year_kwh(battery) if state else battery.daily_share_kwh
            later_days = np.cumsum(closes_day, axis=1) - closes_day
            inputs[f"battery[{number}].allowed_kwh"] = (
                left_kwh + later_days * battery.daily_share_kwh
            )
            inputs[f"battery[{number}].goes_on"] = np.arange(outlook.shape[1]).clip(max=1.0)
    return inputs


def _heat_inputs(site: Site, outlook: Outlook, state: PlantState | None) -> _Inputs:
    hours, refill_kw = site.market.interval_hours, 0.0
    inputs: _Inputs = {"heat.demand_kw": np.maximum(outlook.heat_kw, 0.0)}
    for number, boiler in enumerate(site.boilers):
        inputs[f"heat.boiler[{number}].most_kw"] = outlook.most_heat_kw(boiler)
    for store in site.heat_stores:
        lowest_kwh = min(store.backup_kwh, state.stored_kwh(store)) if state else store.backup_kwh
        refill_kw += (store.backup_kwh - lowest_kwh * store.retention(hours)) / hours
    return inputs | {"heat.refill_kw": refill_kw}


def _limit_inputs(site: Site, outlook: Outlook, state: PlantState | None) -> _Inputs:
    inputs: _Inputs = {}
    for number, machine in enumerate(site.machines):
        lowest_kw, highest_kw = (kw + np.zeros(outlook.shape) for kw in outlook.limits_kw(machine))
        if state and isinstance(machine, Battery):
            stored_kwh, hours = state.stored_kwh(machine), site.market.interval_hours
            # One that is set by hand follows only as long as its charge allows.
            for t in range(int(np.cumprod(lowest_kw[0] == highest_kw[0]).sum())):
                power_kw = clip(lowest_kw[0, t], *battery_range_kw(machine, stored_kwh, hours))
                stored_kwh = stored_after_kwh(machine, stored_kwh, power_kw, hours)
                lowest_kw[:, t] = highest_kw[:, t] = power_kw
        inputs[f"limits[{number}].lowest_kw"] = lowest_kw
        inputs[f"limits[{number}].highest_kw"] = highest_kw
    return inputs


def overload_weights(count: int) -> Floats:
    """An overload now is certain, and a later one only forecast, so the later one is preferred."""
    weights = np.ones(count)
    weights[0] = 2.0
    return weights


def plant_history(site: Site, state: PlantState) -> dict[str, Floats]:
    history = tariff_history(site, state)
    for flow in site.waiting_flows:
        owed_kwh = state.owed_kwh.get(flow.name, 0.0)
        history[f"{part_name(site, flow)}.owed_kwh"] = np.array([owed_kwh])
    if rotor := site.rotor:
        history["rotor.speed_rpm"] = np.array([state.soc[WIND] * rotor.max_rpm])
    for number, battery in enumerate(site.batteries):
        # Only the sum of the charge's three parts is ever looked back on.
        history[f"battery[{number}].within_kwh"] = np.array([state.stored_kwh(battery)])
        if battery.max_cycles_per_day:
            today_kwh = min(state.discharged_kwh.get(battery.name, 0.0), battery.max_daily_kwh)
            history[f"battery[{number}].today_kwh"] = np.array([today_kwh])
    for number, store in enumerate(site.heat_stores):
        history[f"heat.store[{number}].within_kwh"] = np.array([state.stored_kwh(store)])
    for number, engine in enumerate(site.engines):
        past = _engine_history(engine, state.engines[engine.name], site.market.interval_minutes)
        history |= {f"engine[{number}].{name}": values for name, values in past.items()}
    return history


def _engine_history(engine: Engine, state: EngineState, minutes: int) -> dict[str, Floats]:
    memory = max(engine.min_up_intervals(minutes), engine.min_down_intervals(minutes)) + 1
    held = int(clip(state.held_minutes / minutes, 1, memory))
    on = np.full(memory, float(not state.on))
    on[-held:] = state.on
    extra_kw = clip(state.power_kw, engine.min_kw, engine.max_kw) - engine.min_kw
    return {
        "on": on,
        "start": np.maximum(np.diff(on, prepend=on[0]), 0.0),
        "extra_kw": np.array([extra_kw * state.on]),
    }

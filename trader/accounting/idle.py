"""What doing nothing would have cost, worked out from a recorded run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trader.accounting.charges import party_charges
from trader.accounting.costs import COMMON_KEYS
from trader.accounting.entries import SettingsChange
from trader.accounting.frame import Frame
from trader.accounting.settlement import Operation, Prices, cost_items
from trader.arrays import Floats
from trader.inputs.timeline import Series
from trader.markets.venues import DAY_AHEAD
from trader.site.engine import EngineRange
from trader.site.heat_rules import heat_after, keep_heat_rules
from trader.site.names import HEAT, LOAD, PV
from trader.site.waiting import Queue

# How the names of the columns begin or end that do not depend on what the plant does.
_GIVEN = ("earlier_peak.", f"{LOAD}.", ".price", "_eur_mwh", ".available_kw")


def idle_costs_eur(frame: Frame) -> Floats:
    """What `idle` would have paid in each settled interval, having bid this run's forecast."""
    return _idle(frame)["total_eur"]


def idle_frame(frame: Frame, settings: Sequence[SettingsChange] = ()) -> Frame:
    """The run as `idle` would have had it, each interval under the settings that were in force."""
    if len(settings) < 2:
        return _idle(frame)
    columns: dict[str, Floats] = {}
    for change in settings:
        first = max(0, frame.site.calendar.count(frame.start, change.since))
        own = _idle(replace(frame, site=change.site))
        for name in columns.keys() | own.columns.keys():
            columns.setdefault(name, np.full(frame.length, np.nan))[first:] = own[name][first:]
    return replace(frame, columns=columns)


def _idle(frame: Frame) -> Frame:
    site, price = frame.site.without_control(), frame.market_price_eur_mwh
    signs = {LOAD: -1} | {flow.name: flow.sign for flow in site.flows}
    net_kw, forecast_kw = np.zeros(frame.length), np.zeros(frame.length)
    for name, series in site.uncertain.items():
        net_kw -= signs[name] * np.nan_to_num(frame.actual(name))
        forecast_kw -= signs[name] * np.nan_to_num(frame[f"forecast.{series}.mean"])
    if site.uncertain:  # where a meter has a gap, the grid's tells it, less the machines
        has_gap = np.isnan([frame.actual(name) for name in site.uncertain]).any(axis=0)
        machines_kw = (
            np.nan_to_num(frame[f"{name}.power_kw"]) for name in frame.site.machine_names
        )
        loads_kw = (np.nan_to_num(frame[f"{load.name}.power_kw"]) for load in site.deadline_loads)
        others_kw = sum(machines_kw) + sum(loads_kw)
        net_kw = np.where(has_gap, np.nan_to_num(frame.grid_kw) + others_kw, net_kw)
    heat = _idle_heat(frame, np.nan_to_num(frame.actual(HEAT)))
    expected = _idle_heat(frame, np.nan_to_num(frame[f"forecast.{Series.HEAT}.mean"]))
    standby_kw = sum(battery.standby_at_kw(0.0) for battery in frame.site.batteries)
    net_kw += standby_kw - sum(heat.power_kw.values())
    forecast_kw += standby_kw - sum(expected.power_kw.values())
    if inverter_kw := site.shared_inverter_kw:
        net_kw += (np.nan_to_num(frame.actual(PV)) - inverter_kw).clip(0)
        forecast_kw += (np.nan_to_num(frame[f"forecast.{Series.PV}.mean"]) - inverter_kw).clip(0)
    import_kw, export_kw = frame.site.grid_limits_kw(frame.start, frame.length)
    scheduled_kw = sum(frame.asked_kw(flow) for flow in site.sinks if flow.is_scheduled)
    forecast_kw += scheduled_kw
    net_kw -= sum(frame.asked_kw(flow) for flow in site.sinks if not flow.is_scheduled)
    limits, served = frame.site.restrictions(frame.start, frame.length), dict[str, Queue]()
    for flow in reversed(site.sinks):  # the guard holds the first back first
        most_kw = np.maximum(frame.asked_kw(flow), flow.rating_kw)
        most_kw = most_kw.clip(max=limits[flow.name].intake_kw) if flow.name in limits else most_kw
        served[flow.name] = frame.queue(flow, np.clip(import_kw - net_kw, 0, most_kw))
        net_kw += served[flow.name].taken_kw
    shortfall_kw = {name: own.missed_kw for name, own in served.items()}
    can_curtail = any(flow.sign > 0 for flow in frame.site.controlled_flows)
    grid_kw = np.maximum(net_kw, -export_kw if can_curtail else -np.inf)
    per_product = site.market.intervals_per_product
    position_kw = (
        forecast_kw.reshape(-1, per_product)
        .mean(axis=1)
        .repeat(per_product)
        .round(3)
        .clip(*site.volume_range_kw)
        .clip(-export_kw, import_kw)
    )
    short, long = site.market.imbalance.spread_prices(price)
    if site.market.imbalance.rule == "recorded" or not site.market.access:
        short = long = frame["imbalance_price_eur_mwh"]
    rates = frame.rates()
    starts = {name: np.diff(on, prepend=0.0).clip(0) for name, on in heat.on.items()}
    load_kw, gas = np.nan_to_num(frame.actual(LOAD)), frame[Series.GAS] if site.heat else 0 * price
    grid_kw = np.where(np.isnan(frame[Series.PRICE]), np.nan, grid_kw)
    offered_kw = {flow.name: np.nan_to_num(frame.actual(flow.name)) for flow in site.flows}
    columns = {
        **{n: v for n, v in frame.columns.items() if n.startswith(_GIVEN) or n.endswith(_GIVEN)},
        **{f"{name}.power_kw": kw for name, kw in (offered_kw | heat.power_kw).items()},
        **{f"{name}.starts": count for name, count in starts.items()},
        **{f"{name}.heat_kw": kw for name, kw in heat.boilers_kw.items()},
        **{f"{name}.power_kw": -own.taken_kw for name, own in served.items()},
        "position_kw": position_kw,
        "imbalance_kw": grid_kw - position_kw,
    }
    idle = replace(frame, columns=columns)
    rises_kw = list(map(idle.peak_rises_kw, range(len(site.demand_charges))))
    operation = Operation(
        grid_kw, heat.power_kw, heat.on, starts, load_kw, shortfall_kw, rises_kw, heat.boilers_kw
    )
    standing_eur = site.contract.standing_eur(frame.start, frame.length)
    prices = Prices(price, short, long, gas, *rates, standing_eur)
    items = cost_items(site.with_machines(frame.site.heat_makers), prices, position_kw, operation)
    lines_eur = dict(zip(COMMON_KEYS, items, strict=True))
    lines_eur |= party_charges(site, {DAY_AHEAD: position_kw}, lines_eur)
    if site.premium:
        lines_eur["premium_eur"] = idle.premium_payments().cost_eur
    columns |= {key: eur + 0 * grid_kw for key, eur in lines_eur.items()}
    columns["total_eur"] = np.sum(list(lines_eur.values()), axis=0)
    return idle


class _Heating(NamedTuple):
    power_kw: dict[str, Floats]
    on: dict[str, Floats]
    boilers_kw: dict[str, Floats]


def _idle_heat(frame: Frame, demand_kw: Floats) -> _Heating:
    """Stores and boilers serve it, and heaters and engines only what those cannot."""
    site, hours = frame.site, frame.site.market.interval_hours
    if not site.heat:
        return _Heating({}, {}, {})
    soc = {s.name: float(np.nan_to_num(frame.soc_before(s, 0))) for s in site.heat_stores}
    ranges = {e.name: EngineRange(True, True, e.min_kw, e.max_kw) for e in site.engines}
    names, steps = [machine.name for machine in site.heat_makers], []
    outages = site.restrictions(frame.start, frame.length)
    for t, kw in enumerate(demand_kw.tolist()):
        running = dict.fromkeys(names, (False, 0.0))
        now = site.with_boilers_limited({name: o.supply_kw[t] for name, o in outages.items()})
        keep_heat_rules(now, soc, running, ranges, kw, hours)
        flows, soc = heat_after(now, soc, running, kw, hours)
        steps.append((running, flows.heat_kw))
    return _Heating(
        {name: np.array([running[name][1] for running, _ in steps]) for name in names},
        {name: np.array([running[name][0] for running, _ in steps], float) for name in names},
        {b.name: np.array([kw.get(b.name, 0.0) for _, kw in steps]) for b in site.boilers},
    )

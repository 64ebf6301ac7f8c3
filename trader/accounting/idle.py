"""What doing nothing would have cost, worked out from a recorded run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trader.accounting.entries import SettingsChange
from trader.accounting.frame import Frame
from trader.accounting.settlement import Operation, Prices, cost_items
from trader.arrays import Floats
from trader.inputs.timeline import Series
from trader.site.contract import peak_rises_kw
from trader.site.engine import EngineRange
from trader.site.heat_rules import heat_after, keep_heat_rules
from trader.site.names import EV, HEAT, LOAD, PV


def idle_costs_eur(frame: Frame) -> Floats:
    """What `idle` would have paid in each settled interval, having bid this run's forecast."""
    return _idle(frame)[0]


def idle_grid_kw(frame: Frame) -> Floats:
    return _idle(frame)[1]


def _idle(frame: Frame) -> tuple[Floats, Floats]:
    site, price = frame.site.without_control(), frame.market_price_eur_mwh
    signs = {LOAD: -1} | {flow.name: flow.sign for flow in site.flows}
    net_kw, forecast_kw = np.zeros(frame.length), np.zeros(frame.length)
    for name, series in site.uncertain.items():
        net_kw -= signs[name] * np.nan_to_num(frame.actual(name))
        forecast_kw -= signs[name] * np.nan_to_num(frame[f"forecast.{series}.mean"])
    heat = _idle_heat(frame, np.nan_to_num(frame.actual(HEAT)))
    expected = _idle_heat(frame, np.nan_to_num(frame[f"forecast.{Series.HEAT}.mean"]))
    standby_kw = sum(battery.standby_at_kw(0.0) for battery in frame.site.batteries)
    net_kw += standby_kw - sum(heat.power_kw.values())
    forecast_kw += standby_kw - sum(expected.power_kw.values())
    if inverter_kw := site.shared_inverter_kw:
        net_kw += (np.nan_to_num(frame.actual(PV)) - inverter_kw).clip(0)
        forecast_kw += (np.nan_to_num(frame[f"forecast.{Series.PV}.mean"]) - inverter_kw).clip(0)
    shortfall_kw = np.clip(
        net_kw - site.grid.import_limit_kw, 0, np.nan_to_num(frame.actual(EV)) * bool(site.ev)
    )
    can_curtail = any(flow.sign > 0 for flow in frame.site.controlled_flows)
    grid_kw = np.maximum(
        net_kw - shortfall_kw, -site.grid.export_limit_kw if can_curtail else -np.inf
    )
    billing = site.contract.billing(frame.start, frame.length)
    rise_kw = peak_rises_kw(billing, grid_kw, frame.earlier_peaks_kw())
    per_product = site.market.intervals_per_product
    position_kw = (
        forecast_kw.reshape(-1, per_product)
        .mean(axis=1)
        .repeat(per_product)
        .round(3)
        .clip(*site.volume_range_kw)
    )
    short, long = site.market.imbalance.spread_prices(price)
    if site.market.imbalance.rule == "recorded" or not site.market.access:
        short = long = frame["imbalance_price_eur_mwh"]
    rates = frame.rates()
    starts = {name: np.diff(on, prepend=0.0).clip(0) for name, on in heat.on.items()}
    load_kw, gas = np.nan_to_num(frame.actual(LOAD)), frame[Series.GAS] if site.heat else 0 * price
    operation = Operation(
        grid_kw, heat.power_kw, heat.on, starts, load_kw, shortfall_kw, rise_kw, heat.boilers_kw
    )
    site = site.with_machines(frame.site.heat_makers)
    items = cost_items(site, Prices(price, short, long, gas, *rates), position_kw, operation)
    return np.asarray(np.sum(items, axis=0)), grid_kw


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
        now = site.with_boilers_limited({name: o.available_kw[t] for name, o in outages.items()})
        keep_heat_rules(now, soc, running, ranges, kw, hours)
        flows, soc = heat_after(now, soc, running, kw, hours)
        steps.append((running, flows.heat_kw))
    return _Heating(
        {name: np.array([running[name][1] for running, _ in steps]) for name in names},
        {name: np.array([running[name][0] for running, _ in steps], float) for name in names},
        {b.name: np.array([kw.get(b.name, 0.0) for _, kw in steps]) for b in site.boilers},
    )


def idle_as_it_was(frame: Frame, settings: Sequence[SettingsChange]) -> Floats:
    """Each interval under the settings that were in force."""
    if len(settings) < 2:
        return idle_costs_eur(frame)
    costs_eur = np.full(frame.length, np.nan)
    for change in settings:
        first = max(0, frame.site.calendar.count(frame.start, change.since))
        costs_eur[first:] = idle_costs_eur(replace(frame, site=change.site))[first:]
    return costs_eur

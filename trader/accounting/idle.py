"""What doing nothing would have cost, worked out from a recorded run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trader.accounting.entries import SettingsChange
from trader.accounting.frame import Frame
from trader.accounting.settlement import Operation, Prices, cost_items
from trader.arrays import Floats
from trader.site.contract import peak_rises_kw
from trader.site.names import EV, LOAD


def idle_costs_eur(frame: Frame) -> Floats:
    """What `idle` would have paid in each settled interval, having bid this run's forecast."""
    site, price = frame.site.without_control(), frame.market_price_eur_mwh
    signs = {LOAD: -1} | {flow.name: flow.sign for flow in site.flows}
    net_kw, forecast_kw = np.zeros(frame.length), np.zeros(frame.length)
    for name, series in site.uncertain.items():
        net_kw -= signs[name] * np.nan_to_num(frame.actual(name))
        forecast_kw -= signs[name] * np.nan_to_num(frame[f"forecast.{series}.mean"])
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
        .clip(*site.volume_range_kw)
    )
    short, long = site.market.imbalance.spread_prices(price)
    if site.market.imbalance.rule == "recorded" or not site.market.access:
        short = long = frame["imbalance_price_eur_mwh"]
    rates = frame.rates()
    operation = Operation(
        grid_kw, {}, {}, {}, np.nan_to_num(frame.actual(LOAD)), shortfall_kw, rise_kw
    )
    return np.asarray(
        np.sum(
            cost_items(site, Prices(price, short, long, 0 * price, *rates), position_kw, operation),
            axis=0,
        )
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

"""Makes each policy's thresholds from the net load and prices known by last midnight."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from strategies.storage import kernel
from strategies.storage.thresholds import (
    Thresholds,
    band_rule,
    battery_of,
    context_names,
    contexts_from,
)
from trader.arrays import Floats, Ints
from trader.inputs.market_time import DAY
from trader.site import Site

# Set by judgement, and not tuned.
FEWEST_DAYS = 3
_PRICE_DAYS = 14
_PRIOR_COUNT = 2.0
_BEYOND_THE_LIMIT_EUR_MWH = 1e4
_FITTED_LEVELS = 21


@dataclass(frozen=True)
class Past:
    """From `start` through today, whose net load is left out. NaN marks what is not known."""

    site: Site
    start: datetime
    net_load_kw: Floats
    price_eur_mwh: Floats
    rates: Floats | None = None  # the tariff's, if it has more than bands

    @property
    def seen_kw(self) -> Floats:
        return self.net_load_kw[~np.isnan(self.net_load_kw)]


def self_consumption(past: Past) -> Thresholds:
    return band_rule(past.site, 0.0, 0.0)


def single_threshold(past: Past) -> Thresholds:
    mean_kw = float(past.seen_kw.mean())
    return band_rule(past.site, mean_kw, mean_kw)


def double_threshold(past: Past) -> Thresholds:
    """The pair whose moves are nearest, in squared error, to those of the Markov policy."""
    site, battery, hours = past.site, past.site.batteries[0], past.site.market.interval_hours
    net_kw = np.nan_to_num(past.net_load_kw, nan=float(past.seen_kw.mean()))
    power_kw, stored_kwh = markov(past).roll_out(site, past.start, net_kw, battery.min_kwh)
    before_kwh = np.append(battery.min_kwh, stored_kwh[:-1])
    room_kw = np.clip(
        (battery.max_kwh - before_kwh) / battery.charge_efficiency / hours, 0, battery.charge_kw
    )
    reserve_kw = np.clip(
        (before_kwh - battery.min_kwh) * battery.discharge_efficiency / hours,
        0,
        battery.discharge_kw,
    )
    levels_kw = np.unique([0.0, *np.quantile(past.seen_kw, np.linspace(0, 1, _FITTED_LEVELS))])
    seen, gap_kw = ~np.isnan(past.net_load_kw), net_kw - levels_kw[:, None]
    charging, discharging = (
        np.clip(gap_kw, -room_kw, 0) * seen,
        np.clip(gap_kw, 0, reserve_kw) * seen,
    )
    # For an ordered pair the two never act at once, so their errors add.
    errors = [(moves * (moves - 2 * power_kw)).sum(axis=1) for moves in (charging, discharging)]
    by_pair = np.where(levels_kw[:, None] <= levels_kw, errors[0][:, None] + errors[1], np.inf)
    low, high = np.unravel_index(by_pair.argmin(), by_pair.shape)
    return band_rule(site, levels_kw[low], levels_kw[high])


def independent(past: Past) -> Thresholds:
    return markov(past, has_memory=False)


def markov(past: Past, has_memory: bool = True) -> Thresholds:
    site, net_kw, context = past.site, past.net_load_kw, past.site.policy.context
    edges_kw = np.unique(
        np.quantile(past.seen_kw, np.linspace(0, 1, site.policy.load_bins + 1)[1:-1])
    )
    shape = len(context_names(site, context)), len(edges_kw) + 1
    contexts, bins = (
        contexts_from(site, context, past.start, len(net_kw)),
        np.searchsorted(edges_kw, net_kw),
    )
    seen = ~np.isnan(net_kw)
    counts, sums_kw = (
        _tally(shape, contexts[seen], bins[seen], weights=w) for w in (1.0, net_kw[seen])
    )
    bin_kw = sums_kw.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    next_bin = _shares(counts, 1.0, _shares(counts.sum(axis=0), 1e-9, 1.0))[:, None].repeat(
        shape[1], axis=1
    )
    if has_memory:
        pairs = np.flatnonzero(seen[:-1] & seen[1:])
        moves = _tally((*shape, shape[1]), contexts[pairs + 1], bins[pairs], bins[pairs + 1])
        if (
            context == "time"
        ):  # few days have each slot, so its neighbours within half an hour count
            reach = 30 // site.market.interval_minutes
            moves = np.sum(
                [np.roll(moves, shift, axis=0) for shift in range(-reach, reach + 1)], axis=0
            )
        next_bin = _shares(moves, _PRIOR_COUNT, next_bin)
    next_context = _shares(_tally((shape[0],) * 2, contexts[:-1], contexts[1:]), 0.0, 0.0)
    breaks_kw, prices = _cost_curves(past, contexts, shape[0])
    limits_kwh = kernel.best_limits(
        *battery_of(site),
        breaks_kw,
        prices,
        (sums_kw + bin_kw) / (counts + 1),
        next_context,
        next_bin,
    )
    return Thresholds(breaks_kw, limits_kwh, edges_kw, context)


def _tally(shape: tuple[int, ...], *indices: Ints, weights: Floats | float = 1.0) -> Floats:
    counts = np.zeros(shape)
    np.add.at(counts, indices, weights)
    return counts


def _shares(counts: Floats, prior_count: float, prior: Floats | float) -> Floats:
    counts = counts + prior_count * prior
    return np.asarray(counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-12))


def _cost_curves(past: Past, contexts: Ints, count: int) -> tuple[Floats, Floats]:
    """Where the price of grid power breaks, and that price as [context, segment]."""
    site, tiers = past.site, past.site.tariff.all_tiers if past.site.tariff else ()
    rates = past.price_eur_mwh + (
        site.contract.band_rates(past.start, len(contexts)) if past.rates is None else past.rates
    )
    # Older days count only for a context that the recent ones lack.
    weights = np.where(
        np.arange(len(contexts))[::-1] < _PRICE_DAYS * DAY // site.calendar.step, 1.0, 1e-9
    )
    weights *= ~np.isnan(rates).any(axis=0)
    paid, received = (
        _tally((count,), contexts, weights=weights * np.nan_to_num(rate))
        / (_tally((count,), contexts, weights=weights) + 1e-18)
        for rate in rates
    )
    grid = site.grid
    breaks_kw = (
        np.unique([-grid.export_limit_kw, 0.0, grid.import_limit_kw, *(t.above_kw for t in tiers)])
        + 0.0
    )
    prices = [np.minimum(received, 0.0)]  # what cannot be exported is curtailed
    for from_kw in breaks_kw:
        surcharge = sum(tier.surcharge_eur_mwh for tier in tiers if tier.above_kw <= from_kw)
        surcharge += _BEYOND_THE_LIMIT_EUR_MWH * (from_kw >= grid.import_limit_kw)
        prices.append(received if from_kw < 0 else paid + surcharge)
    return breaks_kw, np.column_stack(prices)

"""Acting on thresholds, and finding the best ones by value iteration. Compiled by numba."""

import numpy as np

from strategies.compiled import entry, helper
from strategies.solving.kernel import Machines
from trader.arrays import Floats, Ints

CHARGE_TO, DISCHARGE_TO = 0, 1
_MAX_SWEEPS = 5000
_SETTLED_EUR_KWH = 1e-6


@helper
def _act(
    m: Machines,
    own_only: tuple[bool, bool],
    breaks_kw: Floats,
    limits_kwh: Floats,
    net_kw: float,
    stored_kwh: float,
) -> float:
    """The battery's power. It moves the grid's power from segment to segment while that pays."""
    most_kw = min(m.charge_kw, max(-net_kw, 0.0)) if own_only[0] else m.charge_kw
    power_kw = 0.0
    for segment in range(np.searchsorted(breaks_kw, net_kw, side="right"), len(breaks_kw) + 1):
        wanted_kw = (limits_kwh[segment, CHARGE_TO] - stored_kwh) / m.charge_efficiency / m.hours
        edge_kw = breaks_kw[segment] - net_kw if segment < len(breaks_kw) else np.inf
        power_kw = max(power_kw, min(wanted_kw, edge_kw, most_kw))
        if power_kw < edge_kw:
            break
    if power_kw > 0:
        return -power_kw
    most_kw = min(m.discharge_kw, max(net_kw, 0.0)) if own_only[1] else m.discharge_kw
    for segment in range(np.searchsorted(breaks_kw, net_kw), -1, -1):
        wanted_kw = (
            (stored_kwh - limits_kwh[segment, DISCHARGE_TO]) * m.discharge_efficiency / m.hours
        )
        edge_kw = net_kw - breaks_kw[segment - 1] if segment else np.inf
        power_kw = max(power_kw, min(wanted_kw, edge_kw, most_kw))
        if power_kw < edge_kw:
            break
    return power_kw


@helper
def _after(m: Machines, resting_kwh: float, power_kw: float) -> float:
    factor = 1 / m.discharge_efficiency if power_kw > 0 else m.charge_efficiency
    return resting_kwh - power_kw * factor * m.hours


@entry
def roll_out(
    m: Machines,
    own_only: tuple[bool, bool],
    breaks_kw: Floats,
    limits_kwh: Floats,
    states: Ints,
    net_kw: Floats,
    stored_kwh: float,
) -> Floats:
    """The battery's power and closing charge in each interval."""
    path = np.empty((2, len(net_kw)))
    for t in range(len(net_kw)):
        resting_kwh = stored_kwh * m.retention
        path[0, t] = _act(m, own_only, breaks_kw, limits_kwh[states[t]], net_kw[t], resting_kwh)
        path[1, t] = stored_kwh = _after(m, resting_kwh, path[0, t])
    return path


@helper
def _grid_cost(breaks_kw: Floats, prices: Floats, grid_kw: float) -> float:
    cost = prices[0] * grid_kw
    for number in range(len(breaks_kw)):
        cost += (prices[number + 1] - prices[number]) * max(grid_kw - breaks_kw[number], 0.0)
    return float(cost)


@helper
def _set_limits(m: Machines, prices: Floats, later_eur: Floats, limits_kwh: Floats) -> None:
    """For each slope of the cost, the charge at which storing stops paying."""
    for segment in range(len(prices)):
        slopes = (
            prices[segment] / m.charge_efficiency,
            (prices[segment] - m.wear_eur_mwh) * m.discharge_efficiency,
        )
        for side in range(2):
            best, best_eur = 0, np.inf
            for level in range(m.levels):
                # The nudge settles ties for doing nothing.
                cost_eur = (
                    later_eur[level]
                    + (slopes[side] / 1000 + 1e-9 * (1 - 2 * side)) * level * m.level_kwh
                )
                if cost_eur < best_eur:
                    best, best_eur = level, cost_eur
            limits_kwh[segment, side] = m.min_kwh + best * m.level_kwh


@helper
def _update_values(
    m: Machines,
    own_only: tuple[bool, bool],
    breaks_kw: Floats,
    prices: Floats,
    limits_kwh: Floats,
    net_kw: float,
    later_eur: Floats,
    values_eur: Floats,
) -> float:
    """Returns the largest change. Only differences between levels matter, so the first is zero."""
    change_eur = first_eur = 0.0
    for level in range(m.levels):
        resting_kwh = (m.min_kwh + level * m.level_kwh) * m.retention
        power_kw = _act(m, own_only, breaks_kw, limits_kwh, net_kw, resting_kwh)
        rate = _grid_cost(breaks_kw, prices, net_kw - power_kw) + m.wear_eur_mwh * max(
            power_kw, 0.0
        )
        place = (_after(m, resting_kwh, power_kw) - m.min_kwh) / m.level_kwh
        below = min(max(int(place), 0), m.levels - 2)
        cost_eur = (
            rate * m.hours / 1000
            + later_eur[below]
            + (place - below) * (later_eur[below + 1] - later_eur[below])
        )
        first_eur = first_eur if level else cost_eur
        change_eur = max(change_eur, abs(cost_eur - first_eur - values_eur[level]))
        values_eur[level] = cost_eur - first_eur
    return change_eur


@entry
def best_limits(
    m: Machines,
    own_only: tuple[bool, bool],
    breaks_kw: Floats,
    prices: Floats,
    net_kw: Floats,
    next_context: Floats,
    next_bin: Floats,
) -> Floats:
    """The limits, as [context and bin, segment, side], that cost least in the long run.

    `prices` is [context, segment], `net_kw` [context, bin], and `next_bin` [next context, bin,
    next bin].
    """
    contexts, bins = net_kw.shape
    values_eur = np.zeros((contexts, bins, m.levels))
    limits_kwh = np.zeros((contexts * bins, len(breaks_kw) + 1, 2))
    later_eur = np.empty(m.levels)
    for _ in range(_MAX_SWEEPS):
        change_eur = 0.0
        for state in range(contexts * bins - 1, -1, -1):  # backwards, as time of day runs forwards
            context, now = state // bins, state % bins
            later_eur[:] = 0.0
            for following in range(contexts):
                for then in range(bins if next_context[context, following] else 0):
                    chance = next_context[context, following] * next_bin[following, now, then]
                    for level in range(m.levels):
                        later_eur[level] += chance * values_eur[following, then, level]
            _set_limits(m, prices[context], later_eur, limits_kwh[state])
            change_eur = max(
                change_eur,
                _update_values(
                    m,
                    own_only,
                    breaks_kw,
                    prices[context],
                    limits_kwh[state],
                    net_kw[context, now],
                    later_eur,
                    values_eur[context, now],
                ),
            )
        if change_eur < _SETTLED_EUR_KWH * m.level_kwh * m.levels:
            break
    return limits_kwh

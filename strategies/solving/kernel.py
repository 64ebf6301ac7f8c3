"""Dynamic programming over one battery's charge and one engine's state, compiled by numba.

The value of charge is held on a grid of levels and interpolated. With a piecewise-linear value
and interval cost, the best battery power either lands on a level or sits at a kink of the cost,
so trying just those is exact up to the interpolation.
"""

import math
from typing import NamedTuple

import numpy as np

from strategies.compiled import entry, helper
from trader.arrays import Floats, Ints

_FORBIDDEN_EUR = 1e12
_MAX_KINKS = 18


class Machines(NamedTuple):
    """An absent battery has no power and one level; an absent engine has no running states."""

    hours: float
    import_limit_kw: float
    export_limit_kw: float
    slack_eur_kwh: float
    min_kwh: float
    level_kwh: float
    levels: int
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    retention: float
    wear_eur_mwh: float
    engine_min_kw: float
    engine_max_kw: float
    idle_fuel_kw: float
    fuel_per_kwh: float
    start_cost_eur: float
    # The engine's states: on for 1..up intervals, then off for 1..down. The last of each is free.
    up: int
    down: int
    margin_eur_kwh: float = 0.0  # for each interval that begins within the margin
    asleep_kw: float = 0.0  # of standby, which is part of the net load and ends while it rests
    battery_min_kw: float = 0.0


# Columns of `conditions`, which has a row for each interval.
COLUMNS = 19
NET_LOAD, CURTAILABLE, POSITION, SHORT, LONG, GAS = range(6)
# Prices on metered energy and on overload, and what the site's rules let the battery take and give.
IMPORT, EXPORT, OVERLOAD, SURPLUS, DEFICIT = range(6, 11)
MOST_IMPORT = 11  # which may be less than the connection carries, so as to set no new peak
MOST_EXPORT, CURTAILING = 12, 13  # the second is a price on what is curtailed
MARGIN = 14  # the kWh to keep from either limit of charge
# What sold reserves keep free: of power upward and downward, and of charge and room.
UP, DOWN, STORED, FREE = range(15, 19)
_Row = tuple[float, ...]


@helper
def _row(conditions: Floats, t: int) -> _Row:
    """As a tuple, which unlike a slice needs no reference counting."""
    c = conditions[t]
    first = c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9]
    return first + (c[10], c[11], c[12], c[13], c[14], c[15], c[16])  # noqa: RUF005 - for numba


@helper
def _worth_supplying_down_to(now: _Row, cost_eur_mwh: float, paid: float, received: float) -> float:
    """The grid power below which a source of this cost no longer pays."""
    between = now[LONG] + paid if now[POSITION] > 0 else now[SHORT] + received
    if cost_eur_mwh > now[SHORT] + paid:
        return now[MOST_IMPORT]
    if cost_eur_mwh > between:
        return min(max(now[POSITION], 0.0), now[MOST_IMPORT])
    if cost_eur_mwh > now[LONG] + received:
        return max(min(now[POSITION], 0.0), -now[MOST_EXPORT])
    return -now[MOST_EXPORT]


@helper
def _at_rates(
    m: Machines, now: _Row, on: bool, battery_kw: float, paid: float, received: float
) -> tuple[float, float, float]:
    """`_interval`, where import costs at least what export earns."""
    engine_kw = m.engine_min_kw if on else 0.0
    curtailable_kw = min(now[CURTAILABLE], now[SURPLUS] + min(battery_kw, 0.0))
    grid_kw = now[NET_LOAD] + curtailable_kw - (battery_kw or m.asleep_kw) - engine_kw
    floor_kw = _worth_supplying_down_to(now, -now[CURTAILING], paid, received)
    pv_kw = min(max(grid_kw - floor_kw, 0.0), curtailable_kw)
    grid_kw -= pv_kw
    rate = m.wear_eur_mwh * max(battery_kw, 0.0) + now[CURTAILING] * (curtailable_kw - pv_kw)
    if on:
        floor_kw = _worth_supplying_down_to(now, m.fuel_per_kwh * now[GAS], paid, received)
        extra_kw = min(max(grid_kw - floor_kw, 0.0), m.engine_max_kw - m.engine_min_kw)
        engine_kw += extra_kw
        grid_kw -= extra_kw
        rate += now[GAS] * (m.idle_fuel_kw + m.fuel_per_kwh * engine_kw)
    imbalance_kw = grid_kw - now[POSITION]
    rate += imbalance_kw * (now[SHORT] if imbalance_kw > 0 else now[LONG])
    overload_kw = max(grid_kw - now[MOST_IMPORT], -now[MOST_EXPORT] - grid_kw, 0.0)
    rate += grid_kw * (paid if grid_kw > 0 else received) + now[OVERLOAD] * overload_kw
    return rate * m.hours / 1000, engine_kw, curtailable_kw - pv_kw


@helper
def _interval(m: Machines, now: _Row, on: bool, battery_kw: float) -> tuple[float, float, float]:
    """The cost, engine power and curtailment that are best for a given battery power."""
    best = np.inf, 0.0, 0.0
    # Where export pays more, the tariff is the lesser of its two rates applied to both directions.
    for side in range(2 if now[EXPORT] > now[IMPORT] else 1):
        paid = now[EXPORT] if side else now[IMPORT]
        tried = _at_rates(m, now, on, battery_kw, paid, min(paid, now[EXPORT]))
        best = tried if not tried[0] >= best[0] else best
    return best


@helper
def _gain_kwh(m: Machines, battery_kw: float) -> float:
    factor = 1 / m.discharge_efficiency if battery_kw > 0 else m.charge_efficiency
    return -battery_kw * factor * m.hours


@helper
def _power_kw(m: Machines, gain_kwh: float) -> float:
    factor = 1 / m.charge_efficiency if gain_kwh > 0 else m.discharge_efficiency
    return -gain_kwh * factor / m.hours


@helper
def _candidates(m: Machines, now: _Row, on: bool, place: float, powers_kw: Floats) -> int:
    """Fill in the battery powers worth trying from `place` on the grid; return how many."""
    charge_kw = min(max(m.charge_kw - now[DOWN], 0.0), now[SURPLUS])
    discharge_kw = min(max(m.discharge_kw - now[UP], 0.0), now[DEFICIT])
    powers_kw[0], powers_kw[1], powers_kw[2] = 0.0, discharge_kw, -charge_kw
    count = 3
    least_kw = m.engine_min_kw if on else 0.0
    most_kw = m.engine_max_kw if on else 0.0
    meter_kink_kw = 0.0 if now[IMPORT] != now[EXPORT] else now[POSITION]
    for supply_kw in (least_kw - now[CURTAILABLE], least_kw, most_kw):
        for grid_kw in (
            now[POSITION],
            meter_kink_kw,
            now[MOST_IMPORT],
            -now[MOST_EXPORT],
        ):
            power_kw = now[NET_LOAD] - supply_kw - grid_kw
            if -charge_kw < power_kw < discharge_kw and power_kw != powers_kw[count - 1]:
                powers_kw[count] = power_kw
                count += 1
    lowest = place + _gain_kwh(m, discharge_kw) / m.level_kwh
    highest = place + _gain_kwh(m, -charge_kw) / m.level_kwh
    for level in range(math.ceil(max(lowest, -m.levels)), math.floor(min(highest, m.levels)) + 1):
        powers_kw[count] = _power_kw(m, (level - place) * m.level_kwh)
        count += 1
    if not m.battery_min_kw:
        return count
    powers_kw[count], powers_kw[count + 1], kept = m.battery_min_kw, -m.battery_min_kw, 1
    for c in range(1, count + 2):
        if abs(powers_kw[c]) >= m.battery_min_kw and -charge_kw <= powers_kw[c] <= discharge_kw:
            powers_kw[kept] = powers_kw[c]
            kept += 1
    return kept


@helper
def _successors(m: Machines, state: int) -> tuple[int, int, float]:
    """The state if the engine carries on; the state if it switches, or -1; what switching costs."""
    if state < m.up:
        return min(state + 1, m.up - 1), m.up if state == m.up - 1 else -1, 0.0
    last = m.up + m.down - 1
    return min(state + 1, last), 0 if state == last and m.up else -1, m.start_cost_eur


@helper
def _between(values: Floats, place: float) -> float:
    """Linear interpolation, carried on past the ends."""
    if len(values) == 1:
        return float(values[0])
    below = min(max(int(place), 0), len(values) - 2)
    return float(values[below] + (place - below) * (values[below + 1] - values[below]))


@helper
def _try_move(best: Floats, later: Floats, state: int, shift: float, cost_eur: float) -> None:
    """Lower `best` at every level from which a move of `shift` levels is possible and better."""
    whole = math.floor(shift + 1e-9)
    part = shift - whole
    upper = 1 if part > 1e-9 else 0
    first, end = max(0, -whole), best.shape[1] - max(0, whole + upper)
    # Unsigned indices spare the check for negative ones, which lets the loop use vector units.
    here, below, above = (
        np.uint64(first),
        np.uint64(first + whole),
        np.uint64(first + whole + upper),
    )
    for i in range(np.uint64(max(0, end - first))):
        low = later[state, below + np.uint64(i)]
        tried = cost_eur + low + part * (later[state, above + np.uint64(i)] - low)
        known = best[state, here + np.uint64(i)]
        best[state, here + np.uint64(i)] = tried if tried < known else known


@helper
def _choose_state(m: Machines, entering: Floats, state: int, values: Floats, spare: Floats) -> None:
    kept, switched, switch_eur = _successors(m, state)
    other = switched if switched >= 0 else kept
    for level in range(m.levels):
        values[level] = spare[level] = min(
            entering[kept, level], entering[other, level] + switch_eur
        )
    for level in range(m.levels if m.retention < 1 else 0):
        lost_kwh = (1 - m.retention) * (m.min_kwh + level * m.level_kwh)
        values[level] = _between(spare, level - lost_kwh / m.level_kwh)


@helper
def _step_back(
    m: Machines, now: _Row, later: Floats, values: Floats, entering: Floats, scratch: Floats
) -> None:
    states = m.up + m.down
    entering.fill(_FORBIDDEN_EUR)
    for first, end in ((0, m.up), (m.up, states)):
        on = end == m.up
        for c in range(_candidates(m, now, on, 0.0, scratch) if first < end else 0):
            cost_eur = _interval(m, now, on, scratch[c])[0]
            shift = _gain_kwh(m, scratch[c]) / m.level_kwh
            for state in range(first, end):
                _try_move(entering, later, state, shift, cost_eur)
    for state in range(states):
        _choose_state(m, entering, state, values[state], scratch)


@helper
def _add_band_costs(
    m: Machines, stored_kwh: float, free_kwh: float, eur_kwh: float, values: Floats
) -> None:
    for level in range(m.levels if stored_kwh > 0 or free_kwh > 0 else 0):
        above = m.levels - 1 - level
        inside_kwh = max(stored_kwh - level * m.level_kwh, free_kwh - above * m.level_kwh)
        for state in range(m.up + m.down if inside_kwh > 0 else 0):
            values[state, level] += eur_kwh * inside_kwh


@entry
def end_costs_eur(levels: int, level_kwh: float, slice_values_eur_kwh: Floats) -> Floats:
    size, costs_eur = (levels - 1) / len(slice_values_eur_kwh), np.zeros(levels)
    for number, value_eur_kwh in enumerate(slice_values_eur_kwh):
        for level in range(levels):
            costs_eur[level] -= (
                level_kwh * min(max(level - number * size, 0.0), size) * value_eur_kwh
            )
    return costs_eur


@entry
def costs_to_go(m: Machines, conditions: Floats, chain: Floats, end_costs_eur: Floats) -> Floats:
    """The least expected cost from [interval, case before it, engine state, level] to the end.

    `conditions` is [case, interval, column], and `chain` the chances from one case to the next.
    """
    cases, count, states = len(chain), conditions.shape[1], m.up + m.down
    values = np.zeros((count + 1, cases, states, m.levels))
    for case in range(cases):
        for state in range(states):
            for level in range(m.levels):
                values[count, case, state, level] = end_costs_eur[level]
    entering, known = np.empty((states, m.levels)), np.empty((states, m.levels))
    scratch = np.empty(_MAX_KINKS + 2 * m.levels + 1)
    for t in range(count - 1, -1, -1):
        for case in range(cases):
            _step_back(m, _row(conditions[case], t), values[t + 1, case], known, entering, scratch)
            margin_kwh = conditions[case, t, MARGIN]
            _add_band_costs(m, margin_kwh, margin_kwh, m.margin_eur_kwh, known)
            stored_kwh, free_kwh = conditions[case, t, STORED], conditions[case, t, FREE]
            _add_band_costs(m, stored_kwh, free_kwh, m.slack_eur_kwh, known)
            for before in range(cases):
                expected, chance = values[t, before].ravel(), chain[before, case]
                for cell, cost_eur in enumerate(known.ravel()):
                    expected[cell] += chance * cost_eur
    return values


@entry
def best_path(
    m: Machines, conditions: Floats, values: Floats, stored_kwh: float, state: int
) -> tuple[Floats, Ints]:
    """The first case's best path: [battery, stored, engine, curtailed], and the states."""
    path = np.empty((4, len(conditions)))
    states = np.empty(len(conditions), dtype=np.int64)
    powers_kw = np.empty(_MAX_KINKS + 2 * m.levels + 1)
    for t in range(len(conditions)):
        now = _row(conditions, t)
        resting_kwh = stored_kwh * m.retention
        place = (resting_kwh - m.min_kwh) / m.level_kwh
        kept, switched, switch_eur = _successors(m, state)
        best_eur = np.inf
        for following, extra_eur in ((kept, 0.0), (switched, switch_eur)):
            on = following < m.up
            for c in range(_candidates(m, now, on, place, powers_kw) if following >= 0 else 0):
                gain_kwh = _gain_kwh(m, powers_kw[c])
                landing = place + gain_kwh / m.level_kwh
                outside = max(-landing, landing - (m.levels - 1))
                if outside > 1e-9 and outside > max(-place, place - (m.levels - 1)):
                    continue
                cost_eur, engine_kw, curtailed_kw = _interval(m, now, on, powers_kw[c])
                cost_eur += extra_eur + _between(values[t + 1, 0, following], landing)
                cost_eur += m.slack_eur_kwh * max(outside, 0.0) * m.level_kwh
                # The margin settles ties for the earlier candidate, which is to do nothing.
                if cost_eur < best_eur - 1e-9:
                    best_eur, states[t] = cost_eur, following
                    path[0, t], path[1, t] = powers_kw[c], resting_kwh + gain_kwh
                    path[2, t], path[3, t] = engine_kw, curtailed_kw
        if best_eur == np.inf:
            raise ValueError("the conditions are not finite")
        stored_kwh, state = path[1, t], states[t]
    return path, states

"""How a position may follow the price that clears, and still be delivered or repaired."""

from collections.abc import Iterator
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from strategies.model.outlook import Outlook
from strategies.orders.break_even import BreakEven
from strategies.orders.heat_room import HeatRoom
from trader.arrays import Bools, Floats
from trader.markets.reserves import holdback
from trader.site import Site
from trader.site.engine import Engine
from trader.site.heat import Heater
from trader.site.state import PlantState
from trader.strategy import Plan

# Tuned on German prices between November 2024 and 15 March 2026.
_LEANING = 0.25  # of the batteries' power

_TOLERANCE_KW = 1e-3
# Not tuned: the quantile of a day's prices at which batteries sell, and those that part the sun.
_DEAR_HOURS, _CHANCES_OF_A_LACK = 0.9, (0.5, 0.3, 0.15, 0.05)


class Step(NamedTuple):
    """By product: how much more than the schedule to buy below a price, and from it on."""

    price_eur_mwh: Floats
    below_kw: Floats
    above_kw: Floats


def position_range_kw(
    site: Site, outlook: Outlook, state: PlantState, plan: Plan
) -> tuple[Floats, Floats]:
    """How far steps may move the position. It always holds the schedule itself."""
    (lowest_kw, highest_kw), held = site.volume_range_kw, holdback(site, outlook.sold_kw(site))
    peaks_kw = np.full(len(plan.grid_kw), highest_kw)
    for billing, peak in zip(outlook.billing(site), state.peaks_of(site), strict=True):
        peak_kw = max(peak.level_kw, peak.follow(billing, plan.grid_kw)[1].level_kw)
        peaks_kw = np.where(billing.counts, peaks_kw.clip(max=peak_kw), peaks_kw)
    import_kw, export_kw = outlook.grid_limits_kw(site)
    low_kw = np.maximum(lowest_kw, held.up_kw - export_kw)
    high_kw = np.minimum(peaks_kw, import_kw - held.down_kw)
    return np.minimum(low_kw, plan.grid_kw).ravel(), np.maximum(high_kw, plan.grid_kw).ravel()


def engine_steps(
    break_even: BreakEven,
    plan: Plan,
    range_kw: tuple[Floats, Floats],
    run_hours: float,
    is_repairable: Bools,
    heat: HeatRoom | None = None,
) -> Iterator[Step]:
    """Each engine runs in full above its cost, and each heater below the worth of its heat.

    `run_hours` is how long a price surprise lasts.
    """
    site, outlook = break_even.site, break_even.outlook
    least_kw, most_kw, price = plan.grid_kw, plan.grid_kw, outlook.price_eur_mwh[0]
    machines: list[Engine | Heater] = [*site.engines, *site.heaters]
    for machine in machines:
        power_kw = plan.power_kw[machine.name]
        lowest_kw, highest_kw = (np.ravel(kw) for kw in outlook.limits_kw(machine))
        is_free = most_kw + power_kw - lowest_kw <= range_kw[1] + _TOLERANCE_KW
        is_free &= least_kw + power_kw - highest_kw >= range_kw[0] - _TOLERANCE_KW
        if isinstance(machine, Engine):
            is_free &= is_repairable | _follows_each_product(machine, site.market.interval_minutes)
            cost = partial(_running_eur_mwh, machine, break_even, plan.on[machine.name], run_hours)
        else:
            cost = partial(_heating_eur_mwh, machine, break_even)
        below_kw, above_kw = is_free * (power_kw - lowest_kw), is_free * (power_kw - highest_kw)
        least_kw, most_kw = least_kw + above_kw, most_kw + below_kw
        if not (heat and machine in site.heat_makers):
            yield Step(cost(0 * price), below_kw, above_kw)
            continue
        way, on = (1 if isinstance(machine, Engine) else -1), 1.0 * plan.on.get(machine.name, 0.0)
        made_kw, full_kw = machine.heat_kw(on + 0 * price, power_kw), highest_kw + lowest_kw
        more_kw = is_free * (machine.heat_kw(1.0 * (full_kw != 0), full_kw) - made_kw)
        worth = heat.worth_eur_mwh(more_kw)
        has_room = heat.take(more_kw, way * (price - cost(worth)))
        is_spared = heat.spare(is_free * made_kw)
        more_heat, less_heat = (cost(worth), has_room), (cost(heat.boiler_eur_mwh), is_spared)
        # An engine supplies more power by making more heat, and a heater by making less.
        rise_eur_mwh, may_rise = more_heat if way > 0 else less_heat
        fall_eur_mwh, may_fall = less_heat if way > 0 else more_heat
        yield Step(rise_eur_mwh, 0 * price, may_rise * above_kw)
        yield Step(fall_eur_mwh, may_fall * below_kw, 0 * price)


def _running_eur_mwh(
    engine: Engine, break_even: BreakEven, on: Bools, run_hours: float, heat_eur_mwh: Floats
) -> Floats:
    # Next to a planned run, running or resting a little longer needs no further start.
    before, after = np.append(on[0], on[:-1]), np.append(on[1:], on[-1])
    starts = np.where(on, -1.0 * (before & after), 1.0 * ~(before | after))
    run_mwh = engine.max_kw / 1000 * max(run_hours, engine.min_up_minutes / 60)
    price = engine.full_load_eur_mwh(break_even.outlook.gas_eur_mwh[0], heat_eur_mwh)
    return break_even.selling_eur_mwh(price + starts * engine.start_cost_eur / run_mwh)


def _heating_eur_mwh(heater: Heater, break_even: BreakEven, heat_eur_mwh: Floats) -> Floats:
    return break_even.buying_eur_mwh(heater.heat_per_kwh * heat_eur_mwh)


def _follows_each_product(engine: Engine, minutes: int) -> bool:
    longest = max(engine.min_up_intervals(minutes), engine.min_down_intervals(minutes))
    return longest <= 1 and not engine.is_ramp_limited(minutes)


def curtailment_steps(
    break_even: BreakEven, plan: Plan, offers_kw: Floats | None = None
) -> Iterator[Step]:
    """PV and wind are held back at the prices at which feeding in costs money.

    Given scenarios of what they offer, a doubtful part is sold only where it pays for its risk.
    """
    site, outlook = break_even.site, break_even.outlook
    sources = [flow for flow in site.controlled_flows if flow.sign > 0]
    if sources:
        held_kw = sum(outlook.available_kw(f)[0] - plan.power_kw[f.name] for f in sources)
        more_kw = np.maximum(outlook.curtailable_kw(site)[0] - held_kw, 0.0)
        if site.tariff or not site.grid.charging_from_grid:  # importing instead has its own price
            more_kw = np.minimum(more_kw, np.maximum(-plan.grid_kw, 0.0))
        sure_kw, nothing = held_kw + more_kw, 0.0 * more_kw
        for eur_mwh, kw in () if offers_kw is None else _doubtful_parts(site, outlook, offers_kw):
            part_kw = np.minimum(kw, sure_kw)
            sure_kw = sure_kw - part_kw
            yield Step(break_even.selling_eur_mwh(nothing + eur_mwh), nothing, -part_kw)
        yield Step(break_even.selling_eur_mwh(nothing), more_kw, more_kw - sure_kw)


def _doubtful_parts(
    site: Site, outlook: Outlook, offers_kw: Floats
) -> Iterator[tuple[float, Floats]]:
    """From the mean offer downward: what each part must earn, and its size.

    A pool that keeps its position meets a lack of sun from its batteries, which then lack that
    energy in the dear hours. A surplus only has to be held back.
    """
    dear_eur_mwh = np.quantile(outlook.price_eur_mwh[0], _DEAR_HOURS)
    lack_eur_mwh = float(site.market.imbalance.spread_prices(dear_eur_mwh)[0])
    top_kw = offers_kw.mean(axis=0)
    for high, low in pairwise(_CHANCES_OF_A_LACK):
        bottom_kw = np.minimum(np.quantile(offers_kw, low, axis=0), top_kw)
        yield max(lack_eur_mwh, 0.0) * (high + low) / 2, top_kw - bottom_kw
        top_kw = bottom_kw


def leaning_steps(
    site: Site, outlook: Outlook, plan: Plan, surprise_eur_mwh: float, pays: Floats
) -> Iterator[Step]:
    """The batteries buy more at a surprisingly low price, and sell more at a high one."""
    if site.batteries and pays.any():
        held, price = holdback(site, outlook.sold_kw(site)), outlook.price_eur_mwh[0]
        power_kw = sum(plan.power_kw[battery.name] for battery in site.batteries)
        charge_kw = np.ravel(sum(b.charge_kw for b in site.batteries) - held.down_kw).clip(0)
        discharge_kw = np.ravel(sum(b.discharge_kw for b in site.batteries) - held.up_kw).clip(0)
        if outlook.has_limits:
            limits_kw = (outlook.limits_kw(battery) for battery in site.batteries)
            pays = pays * reduce(
                np.multiply, (np.ravel(high) > np.ravel(low) for low, high in limits_kw)
            )
        more_kw = pays * np.clip(charge_kw + power_kw, 0.0, _LEANING * charge_kw)
        less_kw = pays * np.clip(discharge_kw - power_kw, 0.0, _LEANING * discharge_kw)
        yield Step(price - surprise_eur_mwh, more_kw, 0.0 * more_kw)
        yield Step(price + surprise_eur_mwh, 0.0 * less_kw, -less_kw)

"""The last word before the plant: clips whatever a strategy asks for to what is safe."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from trader.arrays import clip
from trader.settings import derived
from trader.site import Site
from trader.site.engine import EngineRange, engine_range
from trader.site.flows import Flow
from trader.site.heat_rules import Running, keep_heat_rules
from trader.site.machine import Machine
from trader.site.names import HEAT, PV
from trader.site.readings import POWER_DECIMALS, Target
from trader.site.state import PlantState

# Smaller corrections are solver tolerance, and not worth a remark.
_NOTICEABLE_KW = 1e-3


def resting_targets(site: Site, reason: str) -> dict[str, Target]:
    """Batteries idle, engines stopped, and nothing held back."""
    targets = {machine.name: machine.target(0.0, reason) for machine in site.machines}
    targets |= {flow.name: Target(flow.released_kw, None, reason) for flow in site.controlled_flows}
    return targets


def safe_targets(site: Site, why: str) -> dict[str, Target]:
    """Resting, unless the site file gives an asset another safe power."""
    assets: list[Machine | Flow] = [*site.machines, *site.controlled_flows]
    targets = {asset.name: asset.safe_target(f"safe: {why}") for asset in assets}
    if not site.boilers:
        targets |= {h.name: h.safe_target(f"safe: {why}", has_boiler=False) for h in site.heaters}
    return targets


def completed(site: Site, wanted: Mapping[str, Target]) -> dict[str, Target]:
    """A finite target for every asset that takes one, and for no other."""
    return {
        name: wanted[name] if name in wanted and math.isfinite(wanted[name].power_kw) else safe
        for name, safe in _unplanned_targets(site).items()
    }


@derived
def _unplanned_targets(site: Site) -> dict[str, Target]:
    return safe_targets(site, "no usable plan")


def guard(
    site: Site,
    state: PlantState,
    wanted: Mapping[str, Target],
    load_kw: float,
    available_kw: Mapping[str, float],
    hours: float,
) -> dict[str, Target]:
    """A target for every controllable asset that keeps its limits, and the grid's, for `hours`.

    `available_kw` is what each flow has on offer, and the heat that is asked for.
    Except to serve heat, the guard only holds back. It starts no engine and discharges no battery
    for the grid, so a load that alone exceeds the import limit still exceeds it.
    """
    targets = completed(site, wanted)
    minutes = site.market.interval_minutes
    ranges = {e.name: engine_range(e, state.engines[e.name], minutes) for e in site.engines}
    hold_asset_limits(site, state, targets, hours, ranges)
    if site.heat:
        with heat_running(site, targets) as running:
            keep_heat_rules(site, state.soc, running, ranges, available_kw.get(HEAT, 0.0), hours)
    engine_floors_kw = {
        n: allowed.low_kw if targets[n].on else 0.0 for n, allowed in ranges.items()
    }
    output_kw = outputs_under(site, targets, available_kw)
    hold_battery_rules(site, targets, output_kw, load_kw)
    hold_inverter(site, targets, output_kw)
    output_kw |= hold_least_power(site, targets, targets)
    load_kw += sum(b.standby_at_kw(output_kw[b.name]) for b in site.batteries if b.standby_kw)
    before = dict(targets)
    _hold_grid_limits(site, targets, output_kw, engine_floors_kw, load_kw, available_kw)
    hold_least_power(site, targets, before)
    return rounded(targets)


def running_under(site: Site, targets: Mapping[str, Target]) -> Running:
    return {m.name: (bool(targets[m.name].on), targets[m.name].power_kw) for m in site.heat_makers}


@contextmanager
def heat_running(site: Site, targets: dict[str, Target]) -> Iterator[Running]:
    """Lends the targets to the rules for heat, and takes back what those have changed."""
    running = running_under(site, targets)
    yield running
    for machine in site.heat_makers:
        (on, power_kw), target = running[machine.name], targets[machine.name]
        limit = "the need for heat" if abs(power_kw) > abs(target.power_kw) else "the room for heat"
        targets[machine.name] = limited(
            target, power_kw, on if machine.is_switched else None, limit
        )


def sheddable(site: Site, chargers: list[str]) -> list[str]:
    """What is held back for the import limit, in turn. Heaters are last if no boiler stands in."""
    heaters = [heater.name for heater in site.heaters]
    return heaters + chargers if site.boilers else chargers + heaters


def outputs_under(
    site: Site, targets: Mapping[str, Target], available_kw: Mapping[str, float]
) -> dict[str, float]:
    """What each asset gives if it follows its target. A flow gives no more than is on offer."""
    output_kw = {name: target.power_kw for name, target in targets.items()}
    for flow in site.flows:
        output_kw[flow.name] = flow.power_kw(output_kw.get(flow.name, 0.0), available_kw[flow.name])
    return output_kw


def rounded(targets: Mapping[str, Target]) -> dict[str, Target]:
    return {
        name: Target(round(target.power_kw, POWER_DECIMALS) + 0.0, target.on, target.reason)
        for name, target in targets.items()
    }


def limited(target: Target, power_kw: float, on: bool | None, limit: str) -> Target:
    changed = on != target.on or abs(power_kw - target.power_kw) > _NOTICEABLE_KW
    remark = f"; held to {limit}"
    is_news = changed and not target.reason.endswith(remark)
    return Target(power_kw, on, target.reason + remark if is_news else target.reason)


def hold_asset_limits(
    site: Site,
    state: PlantState,
    targets: dict[str, Target],
    hours: float,
    engine_ranges: Mapping[str, EngineRange],
) -> None:
    for battery in site.batteries:
        target = targets[battery.name]
        limits_kw = state.range_kw(battery, hours, site.market.interval_hours)
        power_kw = clip(target.power_kw, *limits_kw)
        targets[battery.name] = limited(target, power_kw, None, "the battery's limits")
    for name, allowed in engine_ranges.items():
        target = targets[name]
        on, power_kw = allowed.nearest(bool(target.on), target.power_kw)
        targets[name] = limited(target, power_kw, on, "the engine's limits")
    for heater in site.heaters:
        power_kw = clip(targets[heater.name].power_kw, -heater.max_kw, 0.0)
        targets[heater.name] = limited(targets[heater.name], power_kw, None, "its rating")
    for flow in site.controlled_flows:
        limit_kw = flow.sign * clip(flow.sign * targets[flow.name].power_kw, 0.0, flow.rating_kw)
        targets[flow.name] = limited(targets[flow.name], limit_kw, None, "its rating")


def _ease(
    targets: dict[str, Target],
    output_kw: dict[str, float],
    towards_kw: Mapping[str, float],
    wanted_kw: float,
    limit: str,
) -> None:
    """Moves each asset in turn towards an output, until supply has changed by `wanted_kw`."""
    direction, left_kw = math.copysign(1, wanted_kw), abs(wanted_kw)
    for name, end_kw in towards_kw.items():
        change_kw = min(left_kw, direction * (end_kw - output_kw[name]))
        if change_kw > 1e-9:
            output_kw[name] += direction * change_kw
            targets[name] = limited(targets[name], output_kw[name], targets[name].on, limit)
            left_kw -= change_kw


def hold_battery_rules(
    site: Site, targets: dict[str, Target], output_kw: dict[str, float], load_kw: float
) -> None:
    if site.grid.charging_from_grid and site.grid.discharging_to_grid:
        return
    idle_kw = {battery.name: 0.0 for battery in site.batteries}
    surplus_kw = sum(output_kw[flow.name] for flow in site.flows) - load_kw
    storable_kw, stored = surplus_kw, "the site's own surplus"
    if site.grid.storing_before_load:
        storable_kw, stored = (
            sum(output_kw[f.name] for f in site.green_flows),
            "the site's own output",
        )
    for sign, is_allowed, most_kw, rule in (
        (1, site.grid.charging_from_grid, storable_kw, stored),
        (-1, site.grid.discharging_to_grid, -surplus_kw, "the site's own demand"),
    ):
        used_kw = sum(max(-sign * output_kw[name], 0.0) for name in idle_kw)
        if not is_allowed and (excess_kw := used_kw - max(most_kw, 0.0)) > 0:
            _ease(targets, output_kw, idle_kw, sign * excess_kw, rule)


def hold_inverter(site: Site, targets: dict[str, Target], output_kw: dict[str, float]) -> None:
    """On a shared inverter the sun comes first. What is still too much, it clips by itself."""
    if not (inverter_kw := site.shared_inverter_kw):
        return
    idle_kw = {battery.name: 0.0 for battery in site.inverter_batteries}
    passed_kw = output_kw[PV] + sum(output_kw[name] for name in idle_kw)
    if excess_kw := passed_kw - clip(passed_kw, -inverter_kw, inverter_kw):
        _ease(targets, output_kw, idle_kw, -excess_kw, "the inverter's limit")
        output_kw[PV] = min(output_kw[PV], inverter_kw - sum(output_kw[name] for name in idle_kw))


def hold_least_power(
    site: Site, targets: dict[str, Target], before: Mapping[str, Target]
) -> dict[str, float]:
    """A battery below it rests, unless a limit has pushed it there since `before`.

    Returns the powers that have changed.
    """
    changed_kw = {}
    for battery in site.batteries:
        target = targets[battery.name]
        if battery.runnable_kw(target.power_kw) != target.power_kw:
            is_pushed = target.power_kw * (target.power_kw - before[battery.name].power_kw) > 0
            changed_kw[battery.name] = kw = (
                math.copysign(battery.min_kw, target.power_kw) * is_pushed
            )
            targets[battery.name] = limited(target, kw, None, "its least power")
    return changed_kw


def _hold_grid_limits(
    site: Site,
    targets: dict[str, Target],
    output_kw: dict[str, float],
    engine_floors_kw: Mapping[str, float],
    load_kw: float,
    available_kw: Mapping[str, float],
) -> None:
    grid_kw = load_kw - sum(output_kw.values())
    if -site.grid.export_limit_kw <= grid_kw <= site.grid.import_limit_kw:
        return
    idle_kw = {battery.name: 0.0 for battery in site.batteries}
    sources, sinks = ([f.name for f in site.controlled_flows if f.sign == sign] for sign in (1, -1))
    if grid_kw > 0:
        towards_kw = {name: available_kw[name] for name in sources} | idle_kw
        if inverter_kw := site.shared_inverter_kw:
            shared_kw = sum(max(output_kw[b.name], 0.0) for b in site.inverter_batteries)
            towards_kw |= (
                {PV: min(available_kw[PV], inverter_kw - shared_kw)} if PV in sources else {}
            )
        towards_kw |= dict.fromkeys(sheddable(site, sinks), 0.0)
        _ease(
            targets, output_kw, towards_kw, grid_kw - site.grid.import_limit_kw, "the import limit"
        )
    else:
        towards_kw = idle_kw | dict(engine_floors_kw) | dict.fromkeys(sources, 0.0)
        _ease(
            targets, output_kw, towards_kw, grid_kw + site.grid.export_limit_kw, "the export limit"
        )

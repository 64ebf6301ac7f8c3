"""The last word before the plant: clips whatever a strategy asks for to what is safe."""

import math
from collections.abc import Mapping

from trader.assets import PV
from trader.physics import PlantState, battery_range_kw, clip, engine_range
from trader.readings import POWER_DECIMALS, Target
from trader.site import Site

# Smaller corrections are solver tolerance, and not worth a remark.
_NOTICEABLE_KW = 1e-3


def resting_targets(site: Site, reason: str) -> dict[str, Target]:
    """Batteries idle, engines stopped, PV released."""
    targets = {battery.name: Target(0.0, None, reason) for battery in site.batteries}
    targets |= {engine.name: Target(0.0, False, reason) for engine in site.engines}
    if site.pv and site.pv.curtailable:
        targets[PV] = Target(site.pv.peak_kw, None, reason)
    return targets


def safe_targets(site: Site, why: str) -> dict[str, Target]:
    """Resting, unless the site file gives an asset another safe power."""
    reason = f"safe: {why}"
    targets = resting_targets(site, reason)
    targets |= {b.name: Target(b.safe_kw, None, reason) for b in site.batteries if b.safe_kw}
    targets |= {e.name: Target(e.safe_kw, True, reason) for e in site.engines if e.safe_kw}
    if site.pv and site.pv.curtailable and site.pv.safe_kw is not None:
        targets[PV] = Target(site.pv.safe_kw, None, reason)
    return targets


def guard(
    site: Site,
    state: PlantState,
    wanted: Mapping[str, Target],
    load_kw: float,
    pv_kw: float,
    hours: float,
) -> dict[str, Target]:
    """A target for every controllable asset that keeps its limits, and the grid's, for `hours`.

    The guard only holds back. It starts no engine and discharges no battery of its own accord,
    so a load that alone exceeds the import limit still exceeds it.
    """
    targets = safe_targets(site, "no usable plan")
    for name in targets.keys() & wanted.keys():
        if math.isfinite(wanted[name].power_kw):
            targets[name] = wanted[name]
    engine_floors_kw = _hold_asset_limits(site, state, targets, hours)
    _hold_grid_limits(site, targets, engine_floors_kw, load_kw, pv_kw)
    return {
        name: Target(round(target.power_kw, POWER_DECIMALS) + 0.0, target.on, target.reason)
        for name, target in targets.items()
    }


def _limited(target: Target, power_kw: float, on: bool | None, limit: str) -> Target:
    changed = on != target.on or abs(power_kw - target.power_kw) > _NOTICEABLE_KW
    return Target(power_kw, on, f"{target.reason}; held to {limit}" if changed else target.reason)


def _hold_asset_limits(
    site: Site, state: PlantState, targets: dict[str, Target], hours: float
) -> dict[str, float]:
    """Returns the least that each engine can give without stopping."""
    for battery in site.batteries:
        target = targets[battery.name]
        limits_kw = battery_range_kw(battery, state.stored_kwh(battery), hours)
        power_kw = clip(target.power_kw, *limits_kw)
        targets[battery.name] = _limited(target, power_kw, None, "the battery's limits")
    floors_kw = {}
    for engine in site.engines:
        target = targets[engine.name]
        allowed = engine_range(engine, state.engines[engine.name], site.market.interval_minutes)
        on, power_kw = allowed.nearest(bool(target.on), target.power_kw)
        targets[engine.name] = _limited(target, power_kw, on, "the engine's limits")
        floors_kw[engine.name] = allowed.low_kw if on else 0.0
    if site.pv and site.pv.curtailable:
        ceiling_kw = clip(targets[PV].power_kw, 0.0, site.pv.peak_kw)
        targets[PV] = _limited(targets[PV], ceiling_kw, None, "the PV's limits")
    return floors_kw


def _hold_grid_limits(
    site: Site,
    targets: dict[str, Target],
    engine_floors_kw: Mapping[str, float],
    load_kw: float,
    pv_kw: float,
) -> None:
    output_kw = {name: target.power_kw for name, target in targets.items()}
    curtailed = site.pv and PV in targets and targets[PV].power_kw < min(pv_kw, site.pv.peak_kw)
    output_kw[PV] = targets[PV].power_kw if curtailed else pv_kw
    grid_kw = load_kw - sum(output_kw.values())

    # Each asset in turn is eased towards the output named here, until the excess is gone.
    if grid_kw > site.grid.import_limit_kw:
        direction, excess_kw, limit = 1, grid_kw - site.grid.import_limit_kw, "the import limit"
        eased_kw = {PV: pv_kw} if PV in targets else {}
        eased_kw |= {battery.name: 0.0 for battery in site.batteries}
    else:
        direction, excess_kw, limit = -1, -grid_kw - site.grid.export_limit_kw, "the export limit"
        eased_kw = {battery.name: 0.0 for battery in site.batteries} | dict(engine_floors_kw)
        eased_kw |= {PV: 0.0} if PV in targets else {}
    for name, end_kw in eased_kw.items():
        change_kw = min(excess_kw, direction * (end_kw - output_kw[name]))
        if change_kw > 1e-9:
            power_kw = output_kw[name] + direction * change_kw
            targets[name] = _limited(targets[name], power_kw, targets[name].on, limit)
            excess_kw -= change_kw

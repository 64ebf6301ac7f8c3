"""Heat is served first, and no more is made than can be used, stored or dumped."""

from collections.abc import Collection, Mapping

from trader.arrays import clip
from trader.site import Site
from trader.site.engine import EngineRange
from trader.site.heat_balance import HeatFlows, made_range_kw, share_heat, soc_after

# By machine: whether it runs, and its power.
Running = dict[str, tuple[bool, float]]

_CLOSE_KW = 1e-4


def made_kw(site: Site, running: Running) -> dict[str, float]:
    return {
        m.name: m.heat_kw(float(running[m.name][0]), running[m.name][1]) for m in site.heat_makers
    }


def serve_heat(
    site: Site,
    running: Running,
    ranges: Mapping[str, EngineRange],
    needed_kw: float,
    spared: Collection[str] = (),
) -> None:
    """Raises heaters and then engines, other than the `spared`, until they make `needed_kw`."""
    lacking_kw = needed_kw - sum(made_kw(site, running).values())
    for heater in sorted(site.heaters, key=lambda heater: -heater.heat_per_kwh):
        if lacking_kw > _CLOSE_KW and heater.name not in spared:
            before_kw = running[heater.name][1]
            power_kw = max(before_kw - lacking_kw / heater.heat_per_kwh, -heater.max_kw)
            running[heater.name] = False, power_kw
            lacking_kw -= heater.heat_per_kwh * (before_kw - power_kw)
    engines = (e for e in site.engines if e.makes_heat and e.name not in spared)
    for engine in sorted(engines, key=lambda engine: not running[engine.name][0]):
        if lacking_kw > _CLOSE_KW:
            wanted_kw = lacking_kw + made_kw(site, running)[engine.name]
            on, power_kw = ranges[engine.name].nearest(True, engine.power_for_kw(wanted_kw))
            running[engine.name] = on, power_kw
            lacking_kw = wanted_kw - engine.heat_kw(float(on), power_kw)


def hold_to_room(
    site: Site, running: Running, ranges: Mapping[str, EngineRange], room_kw: float
) -> None:
    """Lowers heaters, then engines, and last stops an engine, even within its minimum time."""
    can_dump = bool(site.heat and site.heat.can_dump)
    engines = [] if can_dump else [e for e in site.engines if e.makes_heat and running[e.name][0]]
    made = made_kw(site, running)
    excess_kw = sum(made[machine.name] for machine in (*site.heaters, *engines)) - room_kw
    if excess_kw <= _CLOSE_KW:
        return
    # Stopping comes first in the sums, so that nothing else is lowered for no purpose.
    least_kw = {e.name: e.heat_kw(1.0, ranges[e.name].low_kw) for e in engines}
    for engine in sorted(engines, key=lambda engine: not ranges[engine.name].may_rest):
        if sum(least_kw.values()) > room_kw + _CLOSE_KW:
            running[engine.name], excess_kw = (False, 0.0), excess_kw - made[engine.name]
            del least_kw[engine.name]
    for heater in site.heaters:
        less_kw = clip(excess_kw, 0.0, made[heater.name])
        running[heater.name] = False, running[heater.name][1] + less_kw / heater.heat_per_kwh
        excess_kw -= less_kw
    for engine in (engine for engine in engines if engine.name in least_kw and engine.heat_per_kwh):
        less_kw = clip(excess_kw, 0.0, made[engine.name] - least_kw[engine.name])
        running[engine.name] = True, running[engine.name][1] - less_kw / engine.heat_per_kwh
        excess_kw -= less_kw


def keep_heat_rules(
    site: Site,
    soc: Mapping[str, float],
    running: Running,
    ranges: Mapping[str, EngineRange],
    demand_kw: float,
    hours: float,
) -> None:
    needed_kw, room_kw = made_range_kw(site, soc, demand_kw, hours)
    serve_heat(site, running, ranges, needed_kw)
    hold_to_room(site, running, ranges, room_kw)


def heat_after(
    site: Site, soc: Mapping[str, float], running: Running, demand_kw: float, hours: float
) -> tuple[HeatFlows, dict[str, float]]:
    """What the boilers and stores then give, and each store's charge at the end."""
    flows = share_heat(site, soc, demand_kw - sum(made_kw(site, running).values()), hours)
    return flows, {
        s.name: soc_after(s, soc[s.name], flows.heat_kw[s.name], hours) for s in site.heat_stores
    }

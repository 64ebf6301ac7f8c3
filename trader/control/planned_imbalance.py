"""How much of a plan's deviation from the position is of the agent's own making."""

from trader.control.schedule import Schedule
from trader.site import Site
from trader.site.engine import engine_range

_TOLERANCE_KW = 1e-6


def planned_imbalance_kw(schedule: Schedule, left: Site, is_whole: bool) -> float:
    """In the plan's first interval. `left` is the usable site, beside any sold reserves.

    What the plant has no means to close is put down to forecast errors, failures or reserve calls.
    Where none of those can be the cause, the position itself was, and so all of it is planned.
    """
    request, plan = schedule.request, schedule.plan
    deviation_kw = float(plan.grid_kw[0] - request.position_kw[0])
    if abs(deviation_kw) < _TOLERANCE_KW or not left.market.access:
        return 0.0
    if is_whole and not (left.ambient or request.is_activated):
        return deviation_kw
    way, market, room_kw = (1 if deviation_kw > 0 else -1), left.market, 0.0
    for battery in left.batteries:
        limits_kw = request.state.range_kw(battery, market.interval_hours, market.interval_hours)
        room_kw += max(0.0, way * (limits_kw[way > 0] - plan.power_kw[battery.name][0]))
    # What makes heat is taken to be bound by it.
    for engine in (engine for engine in left.engines if not engine.makes_heat):
        allowed = engine_range(engine, request.state.engines[engine.name], market.interval_minutes)
        power_kw = plan.power_kw[engine.name][0]
        wanted_kw = power_kw + deviation_kw
        is_on = wanted_kw >= allowed.low_kw or (bool(plan.on[engine.name][0]) and wanted_kw > 0)
        room_kw += max(0.0, way * (allowed.nearest(is_on, wanted_kw)[1] - power_kw))
    for flow in (flow for flow in left.controlled_flows if flow.sign > 0):
        power_kw = plan.power_kw[flow.name][0]
        offer_kw = request.measured_kw.get(flow.series, power_kw)
        room_kw += max(0.0, offer_kw - power_kw if way > 0 else power_kw)
    return way * min(abs(deviation_kw), float(room_kw))

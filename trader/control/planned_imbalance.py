"""How much of a plan's deviation from the position is of the agent's own making."""

from datetime import datetime

from trader.alarms import Alarms
from trader.control.schedule import Schedule
from trader.inputs.market_time import DAY
from trader.site import Site
from trader.site.engine import engine_range

_TOLERANCE_KW = 1e-6
_TOLERATED_HOURS = 0.25  # of the machines' full power, within a day


class PositionWatch:
    """Says when plans leave a position that the site is to keep, and that they could have kept."""

    def __init__(self, alarms: Alarms) -> None:
        self._alarms = alarms
        self._left_kwh: dict[datetime, float] = {}  # by interval, over the last day

    def observe(self, schedule: Schedule, left: Site) -> None:
        site, start = schedule.request.site, schedule.request.start
        if not site.keeps_own_position:
            return
        kept = {t: kwh for t, kwh in self._left_kwh.items() if start - DAY < t < start}
        if kwh := abs(_avoidable_kw(schedule, left)) * site.market.interval_hours:
            kept[start] = kwh
        self._left_kwh = kept
        if not kept:
            self._alarms.set("keep_position", None)
        elif sum(kept.values()) > _TOLERATED_HOURS * sum(
            map(site.rating_kw, site.controlled_names)
        ):
            self._alarms.set(
                "keep_position",
                f"the plans of {schedule.method} break keep_position: they leave the position "
                "where the machines could keep it",
            )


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
    return _avoidable_kw(schedule, left)


def _avoidable_kw(schedule: Schedule, left: Site) -> float:
    request, plan = schedule.request, schedule.plan
    deviation_kw = float(plan.grid_kw[0] - request.position_kw[0])
    if abs(deviation_kw) < _TOLERANCE_KW:
        return 0.0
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

"""A plan together with the request that it answers."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from trader.control.merit_order import MeritOrder
from trader.site.readings import Intention, Target
from trader.site.state import PlantState
from trader.strategy import Plan, Policy, RecourseRequest


def check_plan(request: RecourseRequest, plan: Plan) -> None:
    site = request.site
    parts = [plan.grid_kw, *(plan.power_kw[flow.name] for flow in site.flows)]
    parts += [plan.power_kw[name] for name in site.machine_names]
    parts += [plan.stored_kwh[battery.name] for battery in site.batteries]
    lengths = {len(part) for part in parts} | {len(plan.on[n]) for n in site.switched_names}
    lengths |= {len(plan.held_back[flow.name]) for flow in site.controlled_flows}
    is_whole = lengths == {len(request.position_kw)} or (request.is_brief and lengths == {1})
    if not (is_whole and np.isfinite(np.concatenate(parts)).all()):
        raise ValueError("the plan does not cover the horizon")


@dataclass(frozen=True)
class Schedule:
    request: RecourseRequest
    method: str
    plan: Plan  # it may hold only the first interval
    policy: Policy | None = None

    @cached_property
    def whole(self) -> Plan:
        """The plan for the whole horizon, which few intervals of a replay need."""
        if self.policy and len(self.plan.grid_kw) < len(self.request.position_kw):
            return self.policy.act(replace(self.request, is_brief=False))
        return self.plan

    @cached_property
    def merit_order(self) -> MeritOrder | None:
        """In the first interval, if the plan went by prices."""
        prices = self.plan.prices
        return MeritOrder(self.request, self.plan, prices) if prices else None

    def index(self, instant: datetime) -> int | None:
        index = self.request.site.calendar.count(self.request.start, instant)
        return index if 0 <= index < len(self.request.position_kw) else None

    def intention(self, now: datetime, planned_imbalance_kw: float = 0.0) -> Intention:
        values = {name: round(value, 2) for name, value in self.plan.stored_eur_mwh.items()}
        grid_kw = round(float(self.plan.grid_kw[0]), 3)
        return Intention(now, self.method, grid_kw, values, round(planned_imbalance_kw, 6))

    def targets(self, index: int) -> dict[str, Target]:
        site, plan = self.request.site, self.whole if index else self.plan
        targets = {}
        for name in site.machine_names:
            on = bool(plan.on[name][index]) if name in plan.on else None
            targets[name] = Target(float(plan.power_kw[name][index]), on, self.method)
        for flow in site.controlled_flows:
            is_held = plan.held_back[flow.name][index]
            limit_kw = float(plan.power_kw[flow.name][index]) if is_held else flow.released_kw
            targets[flow.name] = Target(limit_kw, None, self.method)
        return targets

    def state_at(self, instant: datetime) -> PlantState:
        """Where the plan leaves the plant at `instant`, or at its end if that comes first."""
        site, plan, opening = self.request.site, self.whole, self.request.state
        count = min(site.calendar.count(self.request.start, instant), len(plan.grid_kw))
        if count <= 0:
            return opening
        soc, engines = dict(opening.soc), dict(opening.engines)
        for store in (store for store in site.stores if store.name in plan.stored_kwh):
            soc[store.name] = float(plan.stored_kwh[store.name][count - 1]) / store.capacity_kwh
        for name in site.switched_names:
            for on, power_kw in zip(plan.on[name][:count], plan.power_kw[name], strict=False):
                minutes = site.market.interval_minutes
                engines[name] = engines[name].after(bool(on), float(power_kw), minutes)
        start, peaks_kw = self.request.start, []
        billing = site.contract.billing(start, site.calendar.count(start, instant) + 1)
        for (counts, period), peak_kw in zip(billing, opening.peaks_kw(site), strict=True):
            counted_kw = plan.grid_kw[:count] * (counts * (period == period[-1]))[:count]
            peaks_kw.append(float(counted_kw.max(initial=0.0 if period[-1] else peak_kw)))
        discharged_kwh = self._discharged_kwh(instant)
        return PlantState(soc, engines, discharged_kwh=discharged_kwh).with_peaks(peaks_kw)

    def _discharged_kwh(self, instant: datetime) -> dict[str, float]:
        """From the start of this instant's day."""
        site, start, opening = self.request.site, self.request.start, self.request.state
        calendar, hours = site.calendar, site.market.interval_hours
        first = calendar.count(start, calendar.start_of(calendar.day_of(instant)))
        span = slice(max(first, 0), calendar.count(start, instant))
        return {
            b.name: opening.discharged_kwh.get(b.name, 0.0) * (first <= 0)
            + hours * float(self.whole.power_kw[b.name][span].clip(0).sum())
            for b in site.batteries
            if b.max_cycles_per_day
        }

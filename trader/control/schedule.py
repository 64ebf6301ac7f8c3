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
        start = self.request.start
        grid_kw = np.pad(plan.grid_kw[:count], (0, site.calendar.count(start, instant) - count))
        charges = zip(
            opening.peaks_of(site), site.contract.billing(start, len(grid_kw) + 1), strict=True
        )
        peaks = [peak.follow(billing, grid_kw)[1] for peak, billing in charges]
        owed_kwh = {name: float(kwh[count - 1]) for name, kwh in plan.owed_kwh.items()}
        state = PlantState(soc, engines, owed_kwh=owed_kwh)
        return self._with_cycles(state, instant).with_peaks(peaks)

    def _with_cycles(self, state: PlantState, instant: datetime) -> PlantState:
        site, start, opening = self.request.site, self.request.start, self.request.state
        calendar, hours = site.calendar, site.market.interval_hours
        today, day = calendar.day_of(start), calendar.day_of(instant)
        midnight = max(calendar.count(start, calendar.start_of(day)), 0)
        discharged_kwh, carried_kwh = {}, {}
        for battery in (battery for battery in site.batteries if battery.has_cycle_limit):
            name = battery.name
            kwh = hours * self.whole.power_kw[name][: calendar.count(start, instant)].clip(0)
            kwh[0] += opening.discharged_kwh.get(name, 0.0)
            discharged_kwh[name] = float(kwh[midnight:].sum())
            if battery.max_cycles_per_year and day.year == today.year:
                unused_kwh = (day - today).days * battery.daily_share_kwh - kwh[:midnight].sum()
                carried_kwh[name] = opening.carried_kwh.get(name, 0.0) + float(unused_kwh)
        return replace(state, discharged_kwh=discharged_kwh, carried_kwh=carried_kwh)

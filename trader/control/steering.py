"""From the plan, the operator's wishes and the present readings to guarded targets."""

import math
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from trader.accounting.book import Book
from trader.accounting.entries import Override
from trader.arrays import clip
from trader.control.guard import (
    completed,
    guard,
    limited,
    outputs_under,
    resting_targets,
    safe_targets,
)
from trader.control.holdback import hold_reserves
from trader.control.live.guard import LiveGuard
from trader.control.schedule import Schedule
from trader.control.situation import Situation
from trader.control.tracking import Tracker
from trader.inputs.timeline import Series
from trader.site import Site
from trader.site.flows import Flow
from trader.site.names import LOAD
from trader.site.outages import Limit
from trader.site.readings import Metered, Sample, Target
from trader.strategy import Strategy

# A flow that is held back and does not say by how much is planned with this share of its rating
# on top. If it has less, that shows within seconds; otherwise more could never show.
_PROBE = 0.15
_NOTICEABLE_KW = 1e-3


class Steering:
    """Without a live guard, the plant is one that moves only from interval to interval."""

    def __init__(self, site: Site, strategy: Strategy, book: Book, live: LiveGuard | None) -> None:
        self._site, self._strategy, self._book, self.live = site, strategy, book, live
        self.is_fast = strategy.is_fast and live is not None
        self.schedule: Schedule | None = None
        self._held: list[Flow] = []  # when the plan was made, so that it had to guess their offer
        self._tracked: tuple[datetime, Tracker] | None = None

    def adopt(self, schedule: Schedule | None) -> None:
        self.schedule = schedule
        if not schedule or (self._tracked and self._tracked[0] != schedule.request.start):
            self._tracked = None
        elif self._tracked:
            self._tracked[1].aim_at(float(schedule.plan.grid_kw[0]))
        if schedule and self.live:
            outputs, flows = self.live.watch.outputs, self._site.controlled_flows
            self._held = [f for f in flows if abs(outputs[f.name].ordered_kw) < f.rating_kw]
            for flow in self._site.controlled_flows:
                self.live.watch.expect(flow.name, abs(float(schedule.plan.power_kw[flow.name][0])))

    def shift(self, step: timedelta) -> None:
        """The clock has been set."""
        self._tracked = None
        if self.live:
            self.live.shift(step)

    def grid_kw(self, targets: Mapping[str, Target]) -> float | None:
        """What the grid comes to once the batteries follow these targets."""
        if not (self.live and (balance := self.live.balance)):
            return None
        batteries_kw = {b.name: targets[b.name].power_kw for b in self._site.batteries}
        return balance.load_kw - sum({**balance.outputs_kw, **batteries_kw}.values())

    def measured_kw(self, situation: Situation) -> dict[Series, float]:
        """For a load that can wait, only what it newly asks for."""
        measured_kw = self._offered_kw(situation)
        for flow in self._site.waiting_flows:
            measured_kw.pop(flow.series, None)
            if flow.name in situation.asked_kw and not flow.is_scheduled:
                measured_kw[flow.series] = situation.asked_kw[flow.name]
        return measured_kw

    def _offered_kw(self, situation: Situation) -> dict[Series, float]:
        site, samples = self._site, situation.samples
        if not (self.live and (balance := self.live.balance)):
            offered_kw = {s: _offered_kw(n, samples.get(n)) for n, s in site.ambient.items()}
            return {series: kw for series, kw in offered_kw.items() if kw is not None}
        # The balance takes a battery's standby for load, and a plan adds it by itself.
        standby_kw = sum(b.standby_at_kw(balance.outputs_kw[b.name]) for b in site.batteries)
        measured_kw = {Series.LOAD: balance.load_kw - standby_kw} if site.has_load else {}
        if (heat_kw := self.live.heat.demand_kw) is not None:
            measured_kw[Series.HEAT] = heat_kw
        for flow in site.flows:
            offer_kw = balance.offers_kw[flow.name]
            if flow.name in balance.unknown_offers and flow.name in samples:
                probed_kw = abs(samples[flow.name].power_kw) + _PROBE * flow.rating_kw
                offer_kw = max(offer_kw, min(probed_kw, flow.rating_kw))
            measured_kw[flow.series] = offer_kw
        return measured_kw

    def targets(self, situation: Situation) -> dict[str, Target]:
        site, usable, now = self._site, situation.usable, situation.now
        left = site.calendar.interval_of(now) + site.calendar.step - now
        # A setpoint may run for its whole life, even past the interval's end.
        life_s = site.control.valid_seconds if self.live else 0.0
        hours = max(left / timedelta(hours=1), life_s / 3600)
        if situation.blind:
            wanted = safe_targets(site, "telemetry not trusted")
        else:
            wanted = completed(usable, self._wanted(situation, hours))
            if usable is not site:
                wanted = safe_targets(site, "not available") | wanted
        if situation.limits:
            wanted = _within_outages(site, wanted, situation.limits)
        unheld = wanted
        if situation.beside_reserves:
            wanted = hold_reserves(situation.left, situation.state, wanted, hours)
        if self.live:
            manual = self._overrides(situation).keys()
            may_start = not self._book.paused
            return self.live.guard(
                usable,
                situation.state,
                wanted,
                hours,
                now,
                manual=manual,
                may_start=may_start,
                left=situation.beside_reserves,
                outages=situation.limits,
            )
        if situation.blind:
            return wanted
        samples = situation.samples
        available_kw = self._ambient_kw(samples)
        for flow in (
            flow for flow in site.waiting_flows if flow.name not in samples or flow.is_scheduled
        ):
            asked_kw = situation.asked_kw.get(flow.name, available_kw.get(flow.name, 0.0))
            available_kw[flow.name] = flow.offer_kw(
                asked_kw, situation.state.owed_kwh[flow.name], hours
            )
        load_kw = available_kw.get(LOAD, 0.0)
        unusable = set(site.machine_names) - set(usable.machine_names)
        load_kw -= sum(samples[name].power_kw for name in sorted(unusable & samples.keys()))
        targets = guard(situation.left, situation.state, wanted, load_kw, available_kw, hours)
        if situation.beside_reserves:  # the connection's own limit comes before any reserve
            grid_kw = load_kw - sum(outputs_under(usable, targets, available_kw).values())
            if abs(usable.grid.excess_kw(grid_kw)) > _NOTICEABLE_KW:
                targets = guard(usable, situation.state, unheld, load_kw, available_kw, hours)
        return wanted | targets

    def _overrides(self, situation: Situation) -> Mapping[str, Override]:
        is_halted = situation.halt or situation.only_delivers
        return {} if is_halted else self._book.overrides_at(situation.now)

    def _wanted(self, situation: Situation, hours: float) -> dict[str, Target]:
        if situation.halt:
            return safe_targets(situation.usable, situation.halt)
        manual = {
            name: Target(
                o.power_kw,
                o.power_kw > 0 if name in self._site.switched_names else None,
                "manual override",
            )
            for name, o in self._overrides(situation).items()
        }
        return self._automatic(situation, hours, manual.keys()) | manual

    def _automatic(
        self, situation: Situation, hours: float, manual: Collection[str]
    ) -> dict[str, Target]:
        if not self._strategy.planners:
            return resting_targets(situation.usable, "idle")
        if not self.schedule or (index := self.schedule.index(situation.now)) is None:
            return {}
        planned = {
            n: target for n, target in self.schedule.targets(index).items() if n not in manual
        }
        if self.is_fast or not (self.live and (balance := self.live.balance)):
            return planned
        self.live.wants_a_plan |= self._has_misjudged(self.schedule, situation.samples)
        usable, now = situation.left, situation.now
        start = self.schedule.request.start + index * usable.calendar.step
        if not self._tracked or self._tracked[0] != start:
            self._tracked = start, Tracker(float(self.schedule.plan.grid_kw[index]), now)
        samples = balance.as_samples(self._site, situation.telemetry)
        merit_order = None if index else self.schedule.merit_order
        return self._tracked[1].correct(
            usable, situation.state, planned, samples, now, hours, merit_order
        )

    def _has_misjudged(self, schedule: Schedule, samples: Mapping[str, Sample]) -> bool:
        """Whether the plan has released a flow on a guess, and it is seen to give far more."""
        return any(
            abs(samples[flow.name].power_kw)
            > schedule.request.measured_kw.get(flow.series, math.inf) + _PROBE * flow.rating_kw
            for flow in self._held
            if flow.name in samples
            and not flow.windows
            and not schedule.plan.held_back[flow.name][0]
        )

    def _ambient_kw(self, samples: Mapping[str, Sample]) -> dict[str, float]:
        """As measured now, or else over the last interval."""
        last = self._book.last_reading.assets if self._book.last_reading else {}
        powers_kw = {}
        for name in self._site.ambient:
            seen = samples.get(name) or last.get(name) or Sample(0.0)
            offered_kw = _offered_kw(name, seen)
            powers_kw[name] = abs(seen.power_kw) if offered_kw is None else offered_kw
        return powers_kw


def _within_outages(
    site: Site, wanted: Mapping[str, Target], limits: Mapping[str, Limit]
) -> dict[str, Target]:
    targets, least_kw = dict(wanted), {engine.name: engine.min_kw for engine in site.engines}
    for name in limits.keys() & targets.keys():
        limit, target = limits[name], targets[name]
        if not limit.available_kw or limit.available_kw < least_kw.get(name, 0.0):
            targets[name] = Target(0.0, False if name in least_kw else None, "planned outage")
        else:
            power_kw = clip(target.power_kw, -limit.intake_kw, limit.supply_kw)
            targets[name] = limited(target, power_kw, target.on, "a planned outage")
    return targets


def _offered_kw(name: str, seen: Sample | Metered | None) -> float | None:
    return None if seen is None else seen.power_kw if name == LOAD else seen.available_kw

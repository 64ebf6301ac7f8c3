"""Plans against the position, and commands the plant through the guard."""

import asyncio
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from trader.assets import GRID, LOAD
from trader.availability import Availability
from trader.book import Book
from trader.fallback import Fallbacks
from trader.guard import guard, resting_targets, safe_targets
from trader.physics import EngineState, PlantState
from trader.ports import Ports
from trader.readings import Metered, Sample, Target, Telemetry
from trader.schedule import Schedule, check_plan
from trader.setpoint_sender import SetpointSender
from trader.site import Site
from trader.strategy import RecourseRequest, Strategy
from trader.tracking import Tracker


@dataclass(frozen=True)
class _Situation:
    now: datetime
    telemetry: Telemetry
    usable: Site
    state: PlantState
    blind: bool  # the site's own meters cannot be trusted
    halt: str | None

    @property
    def samples(self) -> dict[str, Sample]:
        return {name: sample for name, sample in self.telemetry.items() if sample}

    def calls_for_a_new_plan(self, planned_for: "_Situation | None") -> bool:
        if planned_for is None:
            return False
        before = planned_for.usable, planned_for.blind, planned_for.halt
        return (self.usable, self.blind, self.halt) != before


class Dispatcher:
    def __init__(self, site: Site, strategy: Strategy, ports: Ports, book: Book) -> None:
        self._site, self._strategy, self._ports, self._book = site, strategy, ports, book
        self._fallbacks = Fallbacks("solver:plan", ports.plan_solver, ports, book)
        self._availability = Availability(site, ports.alarms)
        self.sender = SetpointSender(site, ports, book)
        self.telemetry: Telemetry = {}
        self._planning = asyncio.Lock()
        self._planned_for: _Situation | None = None
        self._schedule: Schedule | None = None
        self._tracked: tuple[int, Tracker] | None = None

    @property
    def schedule(self) -> Schedule | None:
        return self._schedule

    @property
    def usable_site(self) -> Site:
        return self._planned_for.usable if self._planned_for else self._site

    def expected_state(self, instant: datetime) -> PlantState:
        if self._schedule:
            return self._schedule.state_at(instant)
        return self._planned_for.state if self._planned_for else self._book.state

    async def planned(self) -> None:
        """Wait for any plan that is being made."""
        async with self._planning:
            return

    async def dispatch(self, recorded: bool = True) -> None:
        """Make a new plan and act on it."""
        async with self._planning:
            situation = await self._assess()
            self._schedule = await self._plan(situation)
            self._planned_for, self._tracked = situation, None
            if self._ports.plant.streams:
                situation = await self._assess()
            intention = self._schedule.intention(situation.now) if self._schedule else None
            await self.sender.send(self._targets(situation), recorded, intention)

    async def follow(self) -> None:
        """Between plans, and while one is being made: correct, refresh and read back."""
        # Going safe at once would stop a running engine at every restart.
        first_plan_due = self._ports.clock.now() + timedelta(
            seconds=self._site.control.refresh_seconds
        )
        async with asyncio.TaskGroup() as tasks:
            while self._ports.plant.streams:
                await self._ports.plant.news(min(1.0, self._site.control.refresh_seconds / 4))
                situation = await self._assess()
                self._availability.read_back(self.sender.sent, situation.telemetry, situation.now)
                if self._planned_for is None and situation.now < first_plan_due:
                    continue
                await self.sender.send(self._targets(situation), planned=False)
                if self._planning.locked():
                    continue
                if situation.calls_for_a_new_plan(self._planned_for):
                    tasks.create_task(self.dispatch())
                elif self._is_step_due(situation.now):
                    tasks.create_task(self.dispatch(recorded=False))

    @property
    def _is_fast(self) -> bool:
        return self._strategy.is_fast and self._ports.plant.streams

    def _is_step_due(self, now: datetime) -> bool:
        if not (self._is_fast and self._planned_for):
            return False
        return (now - self._planned_for.now).total_seconds() >= self._site.tracking.step_seconds

    async def make_safe(self, why: str) -> None:
        await self.sender.send(safe_targets(self._site, why), planned=True)

    async def _assess(self) -> _Situation:
        telemetry, now = await self._ports.plant.observe(), self._ports.clock.now()
        self.telemetry = telemetry
        soc, engines = dict(self._book.state.soc), dict(self._book.state.engines)
        for name, sample in telemetry.items():
            if sample and name in soc and sample.soc is not None:
                soc[name] = sample.soc
            if sample and name in engines and sample.on != engines[name].on:
                engines[name] = EngineState(bool(sample.on), sample.power_kw, 0.0)
        return _Situation(
            now=now,
            telemetry=telemetry,
            usable=self._availability.usable_site(telemetry, now),
            state=PlantState(soc, engines, self._book.peak_before(now)),
            blind=any(
                telemetry[name] is None for name in telemetry.keys() & {GRID, *self._site.uncertain}
            ),
            halt=self._book.halt(now),
        )

    async def _plan(self, situation: _Situation) -> Schedule | None:
        site, now, samples = situation.usable, situation.now, situation.samples
        if (
            situation.blind
            or situation.halt
            or not (self._strategy.planners and site.controlled_names)
        ):
            return None
        start = site.calendar.interval_of(now)
        request = RecourseRequest(
            site=site,
            knowledge=self._ports.timeline.known_at(now, site.history_days),
            start=start,
            position_kw=self._book.position_from(start, now),
            state=situation.state,
            measured_kw={
                s: kw
                for name, s in site.uncertain.items()
                if (kw := _offered_kw(name, samples.get(name))) is not None
            },
            hold_seconds=site.tracking.step_seconds
            if self._is_fast
            else 60.0 * site.market.interval_minutes,
        )
        answer = await self._fallbacks.first_answer(
            self._strategy.planners, request, check_plan, site.control.plan_deadline_seconds
        )
        return answer and Schedule(request, *answer)

    def _targets(self, situation: _Situation) -> dict[str, Target]:
        site, usable, samples = self._site, situation.usable, situation.samples
        if situation.blind:
            return safe_targets(site, "telemetry not trusted")
        left = site.calendar.interval_of(situation.now) + site.calendar.step - situation.now
        # A setpoint may run for its whole life, even past the interval's end.
        life_s = site.control.valid_seconds if self._ports.plant.streams else 0.0
        hours = max(left / timedelta(hours=1), life_s / 3600)
        available_kw = self._ambient_kw(samples)
        load_kw = available_kw.get(LOAD, 0.0)
        unusable = set(site.machine_names) - set(usable.machine_names)
        load_kw -= sum(samples[name].power_kw for name in sorted(unusable & samples.keys()))
        guarded = guard(
            usable, situation.state, self._wanted(situation, hours), load_kw, available_kw, hours
        )
        return safe_targets(site, "not available") | guarded

    def _wanted(self, situation: _Situation, hours: float) -> dict[str, Target]:
        if situation.halt:
            return safe_targets(situation.usable, situation.halt)
        manual = {
            name: Target(
                o.power_kw,
                o.power_kw > 0 if name in situation.state.engines else None,
                "manual override",
            )
            for name, o in self._book.overrides_at(situation.now).items()
        }
        return self._automatic(situation, hours, manual.keys()) | manual

    def _automatic(
        self, situation: _Situation, hours: float, manual: Collection[str]
    ) -> dict[str, Target]:
        if not self._strategy.planners:
            return resting_targets(situation.usable, "idle")
        if not self._schedule or (index := self._schedule.index(situation.now)) is None:
            return {}
        planned = {
            n: target for n, target in self._schedule.targets(index).items() if n not in manual
        }
        if self._is_fast or not self._ports.plant.streams:
            return planned
        if not self._tracked or self._tracked[0] != index:
            self._tracked = index, Tracker(float(self._schedule.plan.grid_kw[index]), situation.now)
        return self._tracked[1].correct(
            situation.usable, situation.state, planned, situation.samples, situation.now, hours
        )

    def _ambient_kw(self, samples: Mapping[str, Sample]) -> dict[str, float]:
        """As measured now, or else over the last interval."""
        last = self._book.last_reading.assets if self._book.last_reading else {}
        powers_kw = {}
        for name in self._site.uncertain:
            seen = samples.get(name) or last.get(name) or Sample(0.0)
            offered_kw = _offered_kw(name, seen)
            powers_kw[name] = abs(seen.power_kw) if offered_kw is None else offered_kw
        return powers_kw


def _offered_kw(name: str, seen: Sample | Metered | None) -> float | None:
    return None if seen is None else seen.power_kw if name == LOAD else seen.available_kw

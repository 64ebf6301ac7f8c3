"""Plans against the position, and commands the plant through the guard."""

import asyncio
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from trader.assets import GRID, LOAD
from trader.availability import Availability
from trader.book import Book
from trader.control.live_guard import LiveGuard
from trader.control.situation import Situation
from trader.fallback import Fallbacks
from trader.guard import completed, guard, resting_targets, safe_targets
from trader.physics import EngineState, PlantState
from trader.ports import Ports
from trader.readings import Intention, Metered, Sample, Target, Telemetry
from trader.schedule import Schedule, check_plan
from trader.setpoint_sender import SetpointSender
from trader.site import Site
from trader.strategy import RecourseRequest, Strategy
from trader.timeline import Series
from trader.tracking import Tracker

# A flow that is held back and does not say by how much is planned with this share of its rating
# on top. If it has less, that shows within seconds; otherwise more could never show.
_PROBE = 0.15
_PLAN_RETRY = timedelta(minutes=1)


class Dispatcher:
    def __init__(self, site: Site, strategy: Strategy, ports: Ports, book: Book) -> None:
        self._site, self._strategy, self._ports, self._book = site, strategy, ports, book
        self._fallbacks = Fallbacks("solver:plan", ports.plan_solver, ports, book)
        self._availability = Availability(site, ports.alarms)
        self.sender = SetpointSender(site, ports, book)
        self.telemetry: Telemetry = {}
        self._planning = asyncio.Lock()
        self._planned_for: Situation | None = None
        self._schedule: Schedule | None = None
        self._tracked: tuple[datetime, Tracker] | None = None
        self._live = LiveGuard(site, book, ports.alarms) if ports.plant.streams else None
        if self._live:
            self.sender.on_send = self._live.ordered

    @property
    def schedule(self) -> Schedule | None:
        return self._schedule

    @property
    def usable_site(self) -> Site:
        return self._planned_for.usable if self._planned_for else self._site

    @property
    def has_every_machine(self) -> bool:
        """Whether the last plan was made with all of them, however derated."""
        return self.usable_site.machine_names == self._site.machine_names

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
            state = replace(situation.state, peak_kw=self._book.peak_before(situation.now))
            situation = replace(situation, state=state)
            if self._live:
                self._live.wants_a_plan = False
            self._schedule = await self._plan(situation)
            self._planned_for = situation
            if self._live:
                self._follow_plan(self._live, situation)
                situation = await self._assess()
            intention = self._schedule.intention(situation.now) if self._schedule else None
            await self._send(self._targets(situation), recorded, intention)

    async def follow(self) -> None:
        """Between plans, and while one is being made: correct, refresh and read back."""
        clock, control = self._ports.clock, self._site.control
        # Going safe at once would stop a running engine at every restart.
        first_plan_due = clock.now() + timedelta(seconds=control.refresh_seconds)
        async with asyncio.TaskGroup() as tasks:
            while live := self._live:
                await self._ports.plant.news(min(2.0, control.refresh_seconds / 4))
                situation = await self._assess()
                now = situation.now
                cooling = [n for n, keeper in live.engines.items() if keeper.may_be_cooling(now)]
                self._availability.read_back(
                    self.sender.sent, situation.telemetry, now, self.sender.contacts(), cooling
                )
                if self._planned_for is None and now < first_plan_due:
                    continue
                await self._send(self._targets(situation), planned=False)
                if self._planning.locked():
                    continue
                if situation.calls_for_a_new_plan(self._planned_for) or self._is_plan_due(
                    live, now
                ):
                    tasks.create_task(self.dispatch())
                elif self._is_step_due(now):
                    tasks.create_task(self.dispatch(recorded=False))

    def shift(self, step: timedelta) -> None:
        """The clock has been set. What counts real time keeps its count."""
        self.sender.shift(step)
        self._availability.shift(step)
        self._tracked = None
        if self._live:
            self._live.shift(step)
            self._live.wants_a_plan = True

    def _is_plan_due(self, live: LiveGuard, now: datetime) -> bool:
        if not (planned_for := self._planned_for):
            return False
        has_failed = "plan" in self._ports.alarms.active
        return live.wants_a_plan or (has_failed and now - planned_for.now >= _PLAN_RETRY)

    def _follow_plan(self, live: LiveGuard, situation: Situation) -> None:
        schedule, is_halted = self._schedule, situation.blind or situation.halt
        is_wanted = self._strategy.planners and situation.usable.controlled_names and not is_halted
        problem = "every method of planning failed: safe setpoints, and a new try each minute"
        self._ports.alarms.set("plan", problem if is_wanted and not schedule else None)
        if not schedule or (self._tracked and self._tracked[0] != schedule.request.start):
            self._tracked = None
        elif self._tracked:
            self._tracked[1].aim_at(float(schedule.plan.grid_kw[0]))
        for flow in self._site.controlled_flows if schedule else ():
            assert schedule
            live.watch.expect(flow.name, abs(float(schedule.plan.power_kw[flow.name][0])))

    async def _send(
        self, targets: Mapping[str, Target], planned: bool, intention: Intention | None = None
    ) -> None:
        grid_kw = None
        if self._live and (balance := self._live.balance):
            batteries_kw = {b.name: targets[b.name].power_kw for b in self._site.batteries}
            grid_kw = balance.load_kw - sum({**balance.outputs_kw, **batteries_kw}.values())
        await self.sender.send(targets, planned, intention, grid_kw)

    @property
    def _is_fast(self) -> bool:
        return self._strategy.is_fast and self._ports.plant.streams

    def _is_step_due(self, now: datetime) -> bool:
        if not (self._is_fast and self._planned_for):
            return False
        return (now - self._planned_for.now).total_seconds() >= self._site.tracking.step_seconds

    async def make_safe(self, why: str) -> None:
        """An engine that may not stop yet keeps running until this last setpoint expires."""
        targets = safe_targets(self._site, why)
        if self._live:
            situation = await self._assess()
            hours = self._site.control.valid_seconds / 3600
            targets = self._live.guard(
                situation.usable, situation.state, targets, hours, situation.now, may_raise=False
            )
        await self._send(targets, planned=True)

    async def _assess(self) -> Situation:
        telemetry, now = await self._ports.plant.observe(), self._ports.clock.now()
        self.telemetry = telemetry
        soc, engines = dict(self._book.state.soc), dict(self._book.state.engines)
        for name, sample in telemetry.items():
            if sample and name in soc and sample.soc is not None:
                soc[name] = sample.soc
            if sample and name in engines and sample.on != engines[name].on:
                engines[name] = EngineState(bool(sample.on), sample.power_kw, 0.0)
        if self._live:
            self._live.observe(telemetry, self.sender.contacts(), now)
            minutes = self._site.market.interval_minutes
            engines = {name: k.state(now, minutes) for name, k in self._live.engines.items()}
            blind = self._live.balance is None
        else:
            blind = any(
                telemetry[n] is None for n in telemetry.keys() & {GRID, *self._site.uncertain}
            )
        return Situation(
            now=now,
            telemetry=telemetry,
            usable=self._availability.usable_site(telemetry, now),
            state=PlantState(soc, engines),
            blind=blind,
            halt=self._book.halt(now),
            trades=len(self._book.page(self._site.calendar.day_of(now)).trades),
        )

    async def _plan(self, situation: Situation) -> Schedule | None:
        site, now = situation.usable, situation.now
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
            measured_kw=self._measured_kw(situation),
            hold_seconds=site.tracking.step_seconds
            if self._is_fast
            else 60.0 * site.market.interval_minutes,
        )
        answer = await self._fallbacks.first_answer(
            self._strategy.planners, request, check_plan, site.control.plan_deadline_seconds
        )
        return answer and Schedule(request, *answer)

    def _measured_kw(self, situation: Situation) -> dict[Series, float]:
        site, samples = self._site, situation.samples
        if not (self._live and (balance := self._live.balance)):
            offered_kw = {s: _offered_kw(n, samples.get(n)) for n, s in site.uncertain.items()}
            return {series: kw for series, kw in offered_kw.items() if kw is not None}
        measured_kw = {Series.LOAD: balance.load_kw} if site.has_load else {}
        for flow in site.flows:
            offer_kw = balance.offers_kw[flow.name]
            if flow.name in balance.unknown_offers and flow.name in samples:
                probed_kw = abs(samples[flow.name].power_kw) + _PROBE * flow.rating_kw
                offer_kw = max(offer_kw, min(probed_kw, flow.rating_kw))
            measured_kw[flow.series] = offer_kw
        return measured_kw

    def _targets(self, situation: Situation) -> dict[str, Target]:
        site, usable, now = self._site, situation.usable, situation.now
        left = site.calendar.interval_of(now) + site.calendar.step - now
        # A setpoint may run for its whole life, even past the interval's end.
        life_s = site.control.valid_seconds if self._live else 0.0
        hours = max(left / timedelta(hours=1), life_s / 3600)
        if situation.blind:
            wanted = safe_targets(site, "telemetry not trusted")
        else:
            wanted = completed(usable, self._wanted(situation, hours))
            if usable is not site:
                wanted = safe_targets(site, "not available") | wanted
        if self._live:
            manual = () if situation.halt else self._book.overrides_at(now).keys()
            may_start = not self._book.paused
            return self._live.guard(
                usable, situation.state, wanted, hours, now, manual=manual, may_start=may_start
            )
        if situation.blind:
            return wanted
        samples = situation.samples
        available_kw = self._ambient_kw(samples)
        load_kw = available_kw.get(LOAD, 0.0)
        unusable = set(site.machine_names) - set(usable.machine_names)
        load_kw -= sum(samples[name].power_kw for name in sorted(unusable & samples.keys()))
        return wanted | guard(usable, situation.state, wanted, load_kw, available_kw, hours)

    def _wanted(self, situation: Situation, hours: float) -> dict[str, Target]:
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
        self, situation: Situation, hours: float, manual: Collection[str]
    ) -> dict[str, Target]:
        if not self._strategy.planners:
            return resting_targets(situation.usable, "idle")
        if not self._schedule or (index := self._schedule.index(situation.now)) is None:
            return {}
        planned = {
            n: target for n, target in self._schedule.targets(index).items() if n not in manual
        }
        if self._is_fast or not (self._live and (balance := self._live.balance)):
            return planned
        usable, now = situation.usable, situation.now
        start = self._schedule.request.start + index * usable.calendar.step
        if not self._tracked or self._tracked[0] != start:
            self._tracked = start, Tracker(float(self._schedule.plan.grid_kw[index]), now)
        samples = balance.as_samples(self._site, situation.telemetry)
        return self._tracked[1].correct(usable, situation.state, planned, samples, now, hours)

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

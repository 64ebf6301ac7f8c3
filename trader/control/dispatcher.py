"""Plans against the position, and commands the plant through the guard."""

import asyncio
import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from trader.accounting.book import Book
from trader.accounting.owed import owed_kwh
from trader.control.availability import Availability
from trader.control.guard import safe_targets
from trader.control.holdback import HoldbackWatch
from trader.control.live.activation import ActivationFilter
from trader.control.live.guard import LiveGuard
from trader.control.offers import with_offers
from trader.control.planned_imbalance import PositionWatch, planned_imbalance_kw
from trader.control.planning import Planning
from trader.control.restrictions import Restrictions
from trader.control.schedule import Schedule
from trader.control.setpoint_sender import SetpointSender
from trader.control.situation import Situation
from trader.control.sizes import SizeWatch
from trader.control.steering import Steering
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series
from trader.markets.venues import CONTINUOUS
from trader.ports import NotifiedExchange, Ports
from trader.site import Site
from trader.site.engine import EngineState
from trader.site.names import GRID
from trader.site.outages import Limit
from trader.site.readings import Intention, Target, Telemetry
from trader.site.state import PlantNow, PlantState
from trader.strategy import Strategy

_PLAN_RETRY = timedelta(minutes=1)
_TIMER_ERROR_S = 0.01
_ALARMS_OF_AN_ASSET = ("telemetry", "ack", "following", "unavailable")


class Dispatcher:
    def __init__(self, site: Site, strategy: Strategy, ports: Ports, book: Book) -> None:
        self._site, self._strategy, self._ports, self._book = site, strategy, ports, book
        self._planner = Planning(strategy, ports, book)
        self._availability = Availability(site, ports.alarms)
        self._restrictions = Restrictions(site, book, ports.timeline)
        is_real = isinstance(ports.exchange, NotifiedExchange)
        self._sizes = SizeWatch(site, book, ports.alarms, is_real) if ports.plant.streams else None
        self.sender = SetpointSender(site, ports, book)
        self.telemetry: Telemetry = {}
        self._planning = asyncio.Lock()
        self._planned_for: Situation | None = None
        self._latest: Situation | None = None
        self._live = LiveGuard(site, book, ports.alarms) if ports.plant.streams else None
        self._activation, self._holdback = ActivationFilter(site), HoldbackWatch(site, book)
        self._position = PositionWatch(ports.alarms)
        self._steering = Steering(site, strategy, book, self._live)
        if self._live:
            self.sender.on_send = self._live.ordered

    @property
    def schedule(self) -> Schedule | None:
        return self._steering.schedule

    @property
    def has_started(self) -> bool:
        return bool(self.sender.sent or not self._site.controlled_names)

    @property
    def usable_site(self) -> Site:
        """As the last plan saw it."""
        if self._planned_for:
            return self._planned_for.ahead
        return self._as_planned(self._site, self._ports.clock.now())

    @property
    def trusted_site(self) -> Site:
        return self._sizes.trusted(self._site) if self._sizes else self._site

    def _as_planned(self, site: Site, now: datetime, only_delivers: bool = False) -> Site:
        site = self._sizes.trusted(site) if self._sizes else site
        return self._restrictions.added_to(site, now, only_delivers)

    @property
    def has_every_machine(self) -> bool:
        """Whether the last plan was made with all of them, however derated."""
        return self.usable_site.machine_names == self._site.machine_names

    def expected_state(self, instant: datetime) -> PlantState:
        if self.schedule:
            return self.schedule.state_at(instant)
        state = self._planned_for.state if self._planned_for else self._book.state
        return state.with_peaks(self._book.peaks_before(instant, self._ports.clock.now()))

    def planned_grid_kw(self, start: datetime, since: datetime) -> float | None:
        schedule = self.schedule
        if (
            not schedule
            or schedule.request.start < since
            or (index := schedule.index(start)) is None
        ):
            return None
        return float((schedule.whole if index else schedule.plan).grid_kw[index])

    def plant_now(self) -> PlantNow | None:
        """None until the plant has been looked at. One that does not stream does as planned."""
        if not (latest := self._latest):
            return None
        start, metered = self._site.calendar.interval_of(latest.now), latest.telemetry.get(GRID)
        grid_kw = metered.power_kw if self._live and metered else self.planned_grid_kw(start, start)
        load_kw = self._steering.measured_kw(latest).get(Series.LOAD)
        return PlantNow(latest.usable, latest.state, grid_kw, load_kw)

    async def planned(self) -> None:
        """Wait for any plan that is being made."""
        async with self._planning:
            return

    async def dispatch(self, recorded: bool = True) -> None:
        """Make a new plan and act on it."""
        async with self._planning:
            situation = await self._assess()
            if self._site.demand_charges:
                start = self._site.calendar.interval_of(situation.now)
                peaks = self._book.peaks_before(start, situation.now)
                situation = replace(situation, state=situation.state.with_peaks(peaks))
            if self._live:
                self._live.wants_a_plan = False
            self._steering.adopt(await self._plan(situation))
            self._planned_for = situation
            await self._act(situation, recorded)

    async def _act(self, situation: Situation, recorded: bool) -> None:
        if self._live:
            self._check_plan(situation)
            situation = await self._assess()
        await self._send(self._steering.targets(situation), recorded, self._intention(situation))

    def _intention(self, situation: Situation) -> Intention | None:
        if not (self.schedule and self._planned_for):
            return None
        is_whole = self._planned_for.usable is self._planned_for.ahead is self._site
        planned_kw = planned_imbalance_kw(self.schedule, self._planned_for.left, is_whole)
        self._position.observe(self.schedule, self._planned_for.left)
        return self.schedule.intention(situation.now, planned_kw)

    async def follow(self) -> None:
        """Between plans, and while one is being made: correct, refresh and read back.

        While no reading changes, steering runs only every `patience_s`.
        """
        clock, control = self._ports.clock, self._site.control
        # Going safe at once would stop a running engine at every restart.
        first_plan_due = clock.now() + timedelta(seconds=control.refresh_seconds)
        patience_s = min(2.0, control.refresh_seconds / 4)
        at_rest: Situation | None = None  # in which steering last found nothing to send
        async with asyncio.TaskGroup() as tasks:
            while live := self._live:
                rested_s = at_rest.seconds_from(clock.now()) if at_rest else 0.0
                await self._ports.plant.news(patience_s - rested_s)
                situation = await self._assess()
                now = situation.now
                cooling = [n for n, keeper in live.engines.items() if keeper.may_be_cooling(now)]
                self._availability.read_back(
                    self.sender.sent, situation.telemetry, now, self.sender.contacts(), cooling
                )
                if self._planned_for is None and now < first_plan_due:
                    continue
                is_recent = at_rest and at_rest.seconds_from(now) < patience_s - _TIMER_ERROR_S
                if not (at_rest and is_recent and situation.is_like(at_rest)):
                    sent = self.sender.sent
                    await self._send(self._steering.targets(situation), planned=False)
                    at_rest = situation if self.sender.sent is sent else None
                if self._planning.locked():
                    continue
                if self._is_plan_due(live, situation):
                    tasks.create_task(self.dispatch())
                elif self._is_step_due(now):
                    tasks.create_task(self.dispatch(recorded=False))

    def shift(self, step: timedelta) -> None:
        """The clock has been set. What counts real time keeps its count."""
        self.sender.shift(step)
        self._availability.shift(step)
        self._steering.shift(step)

    def _is_plan_due(self, live: LiveGuard, situation: Situation) -> bool:
        if not (planned_for := self._planned_for):
            return False
        has_failed = "plan" in self._ports.alarms.active
        is_retry_due = has_failed and situation.now - planned_for.now >= _PLAN_RETRY
        is_stale = live.wants_a_plan or self._activation.has_stepped_after(planned_for.now)
        return is_stale or is_retry_due or situation.calls_for_a_new_plan(planned_for)

    def _check_plan(self, situation: Situation) -> None:
        problem = "every method of planning failed: safe setpoints, and a new try each minute"
        has_failed = self._can_plan(situation) and not self.schedule
        self._ports.alarms.set("plan", problem if has_failed else None)

    def _can_plan(self, situation: Situation) -> bool:
        is_halted = situation.blind or situation.halt
        # With nothing left to command, a plan still says what to trade in its place.
        has_a_use = situation.ahead.controlled_names or CONTINUOUS in self._site.venues
        return bool(self._strategy.planners and has_a_use and not is_halted)

    async def _send(
        self, targets: Mapping[str, Target], planned: bool, intention: Intention | None = None
    ) -> None:
        keepers = self._live.engines if self._live else {}
        withheld = [n for n, keeper in keepers.items() if keeper.is_in_doubt and targets[n].on]
        grid_kw = self._steering.grid_kw(targets)
        await self.sender.send(targets, planned, intention, grid_kw, withheld)

    def _is_step_due(self, now: datetime) -> bool:
        if not (self._steering.is_fast and self._planned_for):
            return False
        return (now - self._planned_for.now).total_seconds() >= self._site.tracking.step_seconds

    async def make_safe(self, why: str) -> None:
        """An engine that may not stop yet keeps running until this last setpoint expires."""
        targets = safe_targets(self._site, why)
        if self._live:
            situation = await self._assess()
            hours = self._site.control.valid_seconds / 3600
            targets = self._live.guard(
                situation.usable,
                situation.state,
                targets,
                hours,
                situation.now,
                may_raise=False,
            )
        await self._send(targets, planned=True)

    async def _assess(self) -> Situation:
        limits = self._limits(self._ports.clock.now())
        telemetry, now = await self._ports.plant.observe(), self._ports.clock.now()
        self.telemetry = telemetry
        soc, engines = dict(self._book.state.soc), dict(self._book.state.engines)
        for name, sample in telemetry.items():
            if sample and name in soc and sample.soc is not None:
                gauge = self._live.gauges.get(name) if self._live else None
                soc[name] = gauge.soc(sample, now) if gauge else sample.soc
            if sample and name in engines and sample.on != engines[name].on:
                engines[name] = EngineState(bool(sample.on), sample.power_kw, 0.0)
        owed = owed_kwh(self._site, self._book.reading, self._site.calendar.interval_of(now))
        telemetry, asked_kw = with_offers(self._site, telemetry, owed, now, bool(self._live))
        if self._live:
            sold_kw = self._holdback.sold_kw
            unsettled_kw = self._live.watch.unsettled_kw if sold_kw else 0.0
            telemetry = self._activation.without(telemetry, now, sold_kw, unsettled_kw)
            self._live.limit_grid(self._site.grid.under(limits.get(GRID)))
            self._live.observe(
                telemetry, self.sender.contacts(), now, self._activation.activated_kw
            )
            telemetry = self._live.heat.with_boilers_limits(telemetry)
            minutes = self._site.market.interval_minutes
            engines = {name: k.state(now, minutes) for name, k in self._live.engines.items()}
            blind = self._live.balance is None
        else:
            blind = any(
                telemetry[n] is None for n in telemetry.keys() & {GRID, *self._site.uncertain}
            )
        is_activated = any(s and s.activated_kw is not None for s in telemetry.values())
        outages_kw = {n: kw for n, limit in limits.items() if (kw := limit.available_kw) < math.inf}
        usable = self._availability.usable_site(telemetry, now, outages_kw)
        ahead = self._availability.site_after(outages_kw) if outages_kw else usable
        usable = self._restrictions.narrowed(usable, limits)
        halt = self._book.halt(now)
        only_delivers = bool(halt and not self._book.paused and self._has_to_deliver(now))
        self._latest = Situation(
            now=now,
            telemetry=telemetry,
            usable=usable,
            state=self._book.with_cycles(PlantState(soc, engines, owed_kwh=owed), now),
            blind=blind,
            halt=None if only_delivers else halt,
            changes=self._book.record(self._site.calendar.day_of(now)).changes,
            beside_reserves=self._holdback.left_of(usable, now, is_activated),
            is_activated=is_activated,
            planned=self._as_planned(ahead, now, only_delivers),
            only_delivers=only_delivers,
            limits=limits,
            asked_kw=asked_kw,
        )
        return self._latest

    def _has_to_deliver(self, now: datetime) -> bool:
        day = self._site.calendar.day_of(now)
        is_traded = self._book.position_kw(day, now).any() or any(
            kw.any() for one in (day, day + DAY) for kw in self._book.reserves_kw(one, now).values()
        )
        return bool(is_traded and self._strategy.keepers)

    def _limits(self, now: datetime) -> dict[str, Limit]:
        """An asset that is being worked on may fall silent, which needs no alarm."""
        limits = self._restrictions.added_to(self._site, now).limits_at(now)
        if limits or self._ports.alarms.excused:
            self._ports.alarms.excused = frozenset(
                f"{kind}:{name}"
                for name, limit in limits.items()
                if name != GRID and limit.available_kw < math.inf
                for kind in (("unavailable",) if limit.available_kw else _ALARMS_OF_AN_ASSET)
            )
        return limits

    async def _plan(self, situation: Situation) -> Schedule | None:
        if not self._can_plan(situation):
            return None
        site, is_fast = situation.ahead, self._steering.is_fast
        hold_s = site.tracking.step_seconds if is_fast else 60.0 * site.market.interval_minutes
        return await self._planner.schedule(
            situation, self._steering.measured_kw(situation), hold_s
        )

"""A member's dispatcher, which offers the pool what its plan leaves and follows its calls."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from trader.accounting.book import Book
from trader.accounting.entries import Correction
from trader.control.dispatcher import Dispatcher
from trader.control.guard import outputs_under
from trader.control.merit_order import LESS, MORE, Step
from trader.control.schedule import Schedule
from trader.control.situation import Situation
from trader.markets.reserves import holdback, ratings, reserve_shares
from trader.pool.balancer import cheapest_calls, worth_eur_mwh
from trader.pool.posts import Room, Standing
from trader.ports import Ports
from trader.site import Site
from trader.site.battery import Battery
from trader.site.engine import engine_range
from trader.site.names import GRID
from trader.site.readings import POWER_DECIMALS
from trader.strategy import Strategy

_NOTICEABLE_KW = 1e-6
# A step that asks more than this beyond the market's price would use what a plan must keep, such
# as the energy of a sold reserve. Its price is then a penalty, and no real cost. Not tuned.
_DEAREST_EUR_MWH = 400.0
_RESERVE_AHEAD = timedelta(hours=1)  # in which a battery could restore what a call took


class MemberDispatcher(Dispatcher):
    """With `waits`, as in a replay, a plan is acted on only when the pool has answered it."""

    def __init__(
        self, site: Site, strategy: Strategy, ports: Ports, book: Book, waits: bool
    ) -> None:
        super().__init__(site, strategy, ports, book)
        self._waits, self.is_waiting = waits, False
        self.since = ports.clock.now()  # before this, the plant is not the pool's to command
        self.is_handed_over = False  # another agent goes on with it, so nothing is to be stopped
        self.knows_its_past = waits  # in real time, control begins before that has been read
        self._own: Schedule | None = None  # without any call
        self._steps: tuple[Step, ...] = ()
        self._called: tuple[datetime, float] | None = None  # in which interval, and for how much
        self._heard_at = ports.clock.now()
        self._taken_kw = 0.0  # of the call
        # From when it ran otherwise than it would alone, by how many kW, and kW x price.
        self._log: list[tuple[datetime, float, float]] = []

    @property
    def has_every_machine(self) -> bool:
        """An order waits for this."""
        return self.knows_its_past and super().has_every_machine

    async def follow(self) -> None:
        if self._live:
            await self._ports.clock.sleep_until(self.since)
        await super().follow()

    async def make_safe(self, why: str) -> None:
        if not (self._waits or self.is_handed_over) and self._ports.clock.now() >= self.since:
            await super().make_safe(why)

    async def _act(self, situation: Situation, recorded: bool) -> None:
        self._own = self.schedule
        self._steps = _steps(self._own, situation, self._book) if self._own else ()
        self.is_waiting = self._waits
        if not self._waits:
            self._apply(self._standing_call_kw(situation.now))
            await super()._act(situation, recorded)

    async def answer(self, start: datetime, change_kw: float) -> None:
        now = self._heard_at = self._ports.clock.now()
        if start != self._site.calendar.interval_of(now):
            return
        is_new, self._called = self._called != (start, change_kw), (start, change_kw)
        if self.is_waiting and self._planned_for:
            self.is_waiting = False
            self._apply(change_kw)
            await super()._act(self._planned_for, recorded=True)
        elif is_new and self._own and self._own.request.start == start:
            before = self.schedule
            self._apply(change_kw)
            if self._live and self.schedule is not before:
                await self._send(self._steering.targets(await self._assess()), planned=False)

    async def plan_again_if_stale(self) -> None:
        """For a member that waits, and whose share has changed since its plan."""
        day = self._site.calendar.day_of(self._ports.clock.now())
        planned_for = self._planned_for if self.is_waiting else None
        if planned_for and planned_for.changes != self._book.record(day).changes:
            await self.dispatch()

    def _standing_call_kw(self, now: datetime) -> float:
        """Without word from the pool, it corrects its own error as it would alone."""
        start = self._site.calendar.interval_of(now)
        if self._own and (now - self._heard_at).total_seconds() > self._site.control.valid_seconds:
            return self._alone_kw(self._own)
        return self._called[1] if self._called and self._called[0] == start else 0.0

    def _alone_kw(self, own: Schedule) -> float:
        change_kw = float(own.request.position_kw[0] - own.plan.grid_kw[0])
        worth = worth_eur_mwh(self._site, self._ports, own.request.start, change_kw)
        return sum(cheapest_calls({"": self._steps}, change_kw, worth).values())

    def _apply(self, change_kw: float) -> None:
        taken = _first_steps(self._steps, change_kw)
        alone = _first_steps(self._steps, self._alone_kw(self._own)) if self._own else []
        if self._own and (taken or self.schedule is not self._own):
            self._steering.adopt(_with_steps(self._own, taken))
        self._taken_kw = sum(step.change_kw for step in taken)
        if taken != alone or self._log:
            parts = [*taken, *(step._replace(change_kw=-step.change_kw) for step in alone)]
            priced = sum(step.change_kw * step.eur_mwh for step in parts)
            self._log.append((self._ports.clock.now(), sum(s.change_kw for s in parts), priced))

    def correction(self, start: datetime) -> Correction | None:
        """Of an interval that has ended. A call ends with its interval."""
        step = self._site.calendar.step
        own = [entry for entry in self._log if start <= entry[0] < start + step]
        self._log = [entry for entry in self._log if entry[0] >= start + step]
        ends = [*(time for time, _, _ in own[1:]), start + step]
        shares = [(end - time) / step for (time, _, _), end in zip(own, ends, strict=False)]
        power_kw = sum(share * kw for share, (_, kw, _) in zip(shares, own, strict=True))
        priced = sum(share * eur for share, (_, _, eur) in zip(shares, own, strict=True))
        if abs(power_kw) <= _NOTICEABLE_KW:
            return None
        return Correction(start, round(power_kw, POWER_DECIMALS), round(priced / power_kw, 4))

    def standing(self) -> Standing:
        site, now, latest = self._site, self._ports.clock.now(), self._latest
        start = site.calendar.interval_of(now)
        day_kw = self._book.position_kw(site.calendar.day_of(now), now)
        position_kw = float(day_kw[self._book.locate(start)[1]])
        is_current = self._own is not None and self._own.request.start == start
        sample = latest.telemetry.get(GRID) if latest else None
        grid_kw = self._uncalled_kw(is_current)
        if grid_kw is None:
            last = self._book.last_reading.assets.get(GRID) if self._book.last_reading else None
            seen = sample or (None if self._live else last)
            grid_kw = seen.power_kw if seen else position_kw
        capacity_kwh = sum(battery.capacity_kwh for battery in site.batteries)
        state = latest.state if latest else self._book.state
        return Standing(
            member=site.name,
            start=start,
            position_kw=position_kw,
            grid_kw=grid_kw,
            steps=self._steps if is_current else (),
            room=_room(latest, grid_kw, self._own) if latest and site.reserve_names else None,
            metered_kw=sample.power_kw if sample and self._live else None,
            soc=sum(map(state.stored_kwh, site.batteries)) / capacity_kwh if capacity_kwh else None,
            alarms=dict(self._ports.alarms.active),
        )

    def _uncalled_kw(self, is_current: bool) -> float | None:
        """From the setpoints. Feeding back the meter would oscillate, as it shows a call late."""
        if not (
            self._live and (balance := self._live.balance) and self.sender.sent and self._latest
        ):
            return float(self._own.plan.grid_kw[0]) if self._own and is_current else None
        usable = self._latest.usable
        sent = {name: self.sender.sent[name] for name in usable.controlled_names}
        outputs_kw = {**balance.outputs_kw, **outputs_under(usable, sent, balance.offers_kw)}
        return balance.load_kw - sum(outputs_kw.values()) - self._taken_kw * is_current


def _first_steps(steps: tuple[Step, ...], change_kw: float) -> list[Step]:
    taken, left_kw = [], abs(change_kw)
    for step in (step for step in steps if step.change_kw * change_kw > 0):
        if (kw := min(abs(step.change_kw), left_kw)) > _NOTICEABLE_KW:
            taken.append(step._replace(change_kw=kw if change_kw > 0 else -kw))
            left_kw -= kw
    return taken


def _battery_ranges_kw(schedule: Schedule, situation: Situation) -> dict[str, tuple[float, float]]:
    """A call takes none of the charge or room that the plan keeps for a reserve about to begin."""
    site, state = situation.usable, situation.state
    hours, ahead = site.market.interval_hours, 1 + _RESERVE_AHEAD // site.calendar.step
    ranges_kw = {b.name: state.range_kw(b, hours, hours) for b in situation.left.batteries}
    held = holdback(site, {name: kw[:ahead] for name, kw in schedule.request.sold_kw.items()})
    stored_kwh, free_kwh = float(np.max(held.stored_kwh)), float(np.max(held.free_kwh))
    shares = reserve_shares(site) if stored_kwh or free_kwh else {}
    for battery in (battery for battery in site.batteries if battery.name in shares):
        (low_kw, high_kw), share = ranges_kw[battery.name], shares[battery.name]
        planned_kw, now_kwh = schedule.plan.power_kw[battery.name][0], state.stored_kwh(battery)
        most_kw = _reaching_kw(battery, now_kwh, battery.min_kwh + share * stored_kwh, hours)
        least_kw = _reaching_kw(battery, now_kwh, battery.max_kwh - share * free_kwh, hours)
        ranges_kw[battery.name] = (
            max(low_kw, min(least_kw, float(planned_kw))),
            min(high_kw, max(most_kw, float(planned_kw))),
        )
    return ranges_kw


def _reaching_kw(battery: Battery, from_kwh: float, to_kwh: float, hours: float) -> float:
    kw = (from_kwh * battery.retention(hours) - to_kwh) / hours
    return kw * battery.discharge_efficiency if kw > 0 else kw / battery.charge_efficiency


def _steps(schedule: Schedule, situation: Situation, book: Book) -> tuple[Step, ...]:
    """Nothing is started or stopped for a call, and what is run by hand is left alone."""
    if not (order := schedule.merit_order):
        return ()
    site, state, plan = situation.left, situation.state, schedule.plan
    minutes, ranges_kw = site.market.interval_minutes, _battery_ranges_kw(schedule, situation)
    for engine in (engine for engine in site.engines if plan.on[engine.name][0]):
        allowed = engine_range(engine, state.engines[engine.name], minutes)
        ranges_kw[engine.name] = allowed.low_kw, allowed.high_kw
    for flow in site.controlled_flows:
        planned_kw = float(plan.power_kw[flow.name][0])
        offer_kw = flow.sign * schedule.request.measured_kw.get(flow.series, abs(planned_kw))
        ranges_kw[flow.name] = min(0.0, offer_kw), max(0.0, offer_kw)
    for name in (*situation.limits, *book.overrides_at(situation.now)):
        ranges_kw.pop(name, None)
    market_eur_mwh, most_eur_mwh = (
        order.prices.day_ahead_eur_mwh,
        _DEAREST_EUR_MWH * site.money_scale,
    )
    return tuple(
        step
        for way in (MORE, LESS)
        for step in order.steps(way, ranges_kw, site.grid)
        if way * (step.eur_mwh - market_eur_mwh) <= most_eur_mwh
    )


def _with_steps(schedule: Schedule, steps: list[Step]) -> Schedule:
    if not steps:
        return schedule
    plan, grid_kw = schedule.plan, schedule.plan.grid_kw.copy()
    power_kw = {name: kw.copy() for name, kw in plan.power_kw.items()}
    held_back = {name: is_held.copy() for name, is_held in plan.held_back.items()}
    for change_kw, _, asset in steps:
        power_kw[asset][0] -= change_kw
        grid_kw[0] += change_kw
        if asset in held_back:
            held_back[asset][0] = True
    called = replace(plan, power_kw=power_kw, held_back=held_back, grid_kw=grid_kw)
    return replace(schedule, plan=called)


def _room(situation: Situation, grid_kw: float, schedule: Schedule | None) -> Room:
    """The connection has the room that it has now, or would have if the batteries rested."""
    site, power_kw = situation.usable, schedule.plan.power_kw if schedule else {}
    resting_kw = grid_kw + sum(power_kw[b.name][0] for b in site.batteries if b.name in power_kw)
    if situation.blind:
        return Room(*[0.0] * len(Room._fields))
    stored_kwh = sum(map(situation.state.stored_kwh, site.batteries))
    return Room(
        *ratings(site),
        site.grid.export_limit_kw + max(grid_kw, float(resting_kw)),
        site.grid.import_limit_kw - min(grid_kw, float(resting_kw)),
        stored_kwh - sum(battery.min_kwh for battery in site.batteries),
        sum(battery.max_kwh for battery in site.batteries) - stored_kwh,
    )

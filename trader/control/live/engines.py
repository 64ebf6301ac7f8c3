"""Keeps an engine's ramps and minimum times in real time."""

import math
from datetime import datetime, timedelta

from trader.accounting.book import Book
from trader.accounting.entries import Switch
from trader.arrays import clip
from trader.ports import Contact
from trader.site import Control
from trader.site.engine import Engine, EngineRange, EngineState
from trader.site.readings import Sample, Target

_MINUTE = timedelta(minutes=1)
_UNCONFIRMED = timedelta(seconds=3)
_CLOSE_KW = 1e-4
# After a regular stop, a controller may refuse a start for this long without being at fault.
_COOL_DOWN_MINUTES = 10.0


class EngineKeeper:
    """Minimum times count from the later of the order and the switch that was seen to follow it."""

    def __init__(self, engine: Engine, control: Control, book: Book) -> None:
        self._engine, self._control, self._book = engine, control, book
        switch = book.switches.get(engine.name)
        self.is_running: bool | None = switch.on if switch else None
        self._switched_at = switch.time if switch else None
        self._left_with = book.setpoints.get(engine.name)  # by an earlier process
        self._sample: Sample | None = None
        self._is_doubted = self._has_tripped = False
        self._on, self._power_kw = False, 0.0  # as ordered, or as the controller has been left
        self._ordered_at: dict[bool, datetime] = {}  # the last start and the last stop
        self._sent_at: datetime | None = None
        self._is_heeded = False
        # It was running, and may have stopped. An order to run could then restart it unrested.
        self.is_in_doubt = False

    @property
    def is_on(self) -> bool:
        """Running or starting."""
        return self._on

    def observe(self, sample: Sample | None, contact: Contact | None, now: datetime) -> bool:
        """Returns whether it has stopped against its orders."""
        life = timedelta(seconds=self._control.valid_seconds)
        expired_at = contact.latest + life if contact else None
        is_lapsed = expired_at is None or now > expired_at
        lost_at = expired_at if is_lapsed else contact and contact.lost_at
        self._is_heeded = not lost_at and bool(
            contact and self._sent_at and self._sent_at - contact.latest < _UNCONFIRMED
        )
        was_on, is_new = self._on, sample is not None and sample is not self._sample
        self._sample = sample
        if sample and is_new:
            self._see(bool(sample.on), is_lapsed or bool(lost_at and not sample.on), now)
        is_fresh = bool(sample and not (lost_at and (sample.seen_at or now) <= lost_at))
        is_unseen = sample is None or (is_lapsed and not is_fresh)
        if is_unseen and contact and self._is_starting(contact):  # so it may have come on
            self.is_running, self._switched_at = True, now
        self.is_in_doubt = bool(
            self.is_running and (self._is_doubted or (lost_at and not is_fresh))
        )
        if is_lapsed:  # the controller has fallen back on its own, so only a later sample tells
            self._on = bool(is_fresh and sample and sample.on)
            self._power_kw = sample.power_kw if sample else 0.0
        return was_on and not self._on and not is_lapsed

    def ordered(self, target: Target, now: datetime) -> None:
        if bool(target.on) != self._on:
            self._ordered_at[bool(target.on)] = now
        self._on, self._power_kw, self._sent_at = bool(target.on), target.power_kw, now

    def allowed(self, now: datetime) -> EngineRange:
        engine, held_minutes = self._engine, self._held_minutes(now)
        if not (self._on and self.is_running):
            high_kw = engine.min_kw if engine.ramp_up_kw_per_minute else engine.max_kw
            may_run = self._on or held_minutes >= engine.min_down_minutes
            may_rest = not self._on or held_minutes >= engine.min_up_minutes
            return EngineRange(may_run, may_rest, engine.min_kw, high_kw)
        # A ramp stands still while setpoints do not get through, or the engine would see a jump.
        elapsed = now - self._sent_at if self._sent_at and self._is_heeded else timedelta()
        most_minutes = min(
            self._control.refresh_seconds / 60, _minutes_since(self._switched_at, now)
        )
        minutes = clip(elapsed / _MINUTE, 0.0, most_minutes)
        power_kw = clip(self._power_kw, engine.min_kw, engine.max_kw)
        fall_kw, rise_kw = (
            ramp * minutes if ramp else math.inf
            for ramp in (engine.ramp_down_kw_per_minute, engine.ramp_up_kw_per_minute)
        )
        is_unloaded = power_kw - fall_kw <= engine.min_kw + _CLOSE_KW
        return EngineRange(
            may_run=True,
            may_rest=is_unloaded and held_minutes >= engine.min_up_minutes,
            low_kw=max(engine.min_kw, power_kw - fall_kw),
            high_kw=min(engine.max_kw, power_kw + rise_kw),
        )

    def state(self, now: datetime, interval_minutes: int) -> EngineState:
        """For a plan, which counts whole intervals. What is left of one is kept to all the same."""
        held_minutes = self._held_minutes(now) + interval_minutes / 2
        return EngineState(self._on, self._power_kw * self._on, held_minutes)

    def may_be_cooling(self, now: datetime) -> bool:
        is_recent = _minutes_since(self._switched_at, now) < _COOL_DOWN_MINUTES
        return is_recent and not (self.is_running or self._has_tripped)

    def shift(self, step: timedelta) -> None:
        self._switched_at = self._switched_at and self._switched_at + step
        self._sent_at = self._sent_at and self._sent_at + step
        self._ordered_at = {on: time + step for on, time in self._ordered_at.items()}
        if self._switched_at:
            self._book.enter(Switch(self._switched_at, self._engine.name, bool(self.is_running)))

    def _see(self, on: bool, is_expected: bool, now: datetime) -> None:
        if self._switched_at and self._switched_at > now:  # stored under a clock that was wrong
            self._switched_at = now
        left_with, self._left_with = self._left_with, None
        if left_with and left_with.on and left_with.valid_until < now and not on:
            self.is_running = True  # a start may have come and gone while the agent was away
        is_surprise = on != self._on and not is_expected
        # A switch that nobody ordered must be reported twice.
        self._is_doubted = on != self.is_running and is_surprise and not self._is_doubted
        if on == self.is_running or self._is_doubted:
            return
        if on or self.is_running is not None:
            self._switched_at, self._has_tripped = now, is_surprise and not on
            self._book.enter(Switch(now, self._engine.name, on))
            self._on = self._on and on
        self.is_running = on

    def _is_starting(self, contact: Contact) -> bool:
        ordered_at = self._ordered_at.get(True)
        is_told = bool(self._on and ordered_at and contact.latest >= ordered_at)
        return is_told and not self.is_running

    def _held_minutes(self, now: datetime) -> float:
        ordered_minutes = _minutes_since(self._ordered_at.get(self._on), now)
        if bool(self.is_running) != self._on:
            return ordered_minutes
        return min(ordered_minutes, _minutes_since(self._switched_at, now))


def _minutes_since(time: datetime | None, now: datetime) -> float:
    return max(0.0, (now - time) / _MINUTE) if time else math.inf

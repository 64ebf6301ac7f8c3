"""Holds a device's battery or PV at a power, with as few stored writes as will do."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from typing import Any

from adapters.devices.formula import Value, is_known
from adapters.devices.memory import Memory
from adapters.devices.pace import Pace
from adapters.devices.profile import OWN, READINGS, Commands, Profile, Step
from adapters.devices.transport import RefusedError, Transport

REFRESH_S = 20.0
_READ_BACK_S = (0.0, 0.5, 1.5, 3.0)  # the waits after which a device must show a stored write
_RESUME_SHARE = 0.9
_POWERS = {"power_w", "charge_w", "discharge_w", "ceiling_w"}
_ROUNDING = 0.02  # by which a device may keep another power than it was given


class CappedError(RefusedError):
    """The day's stored writes are used up."""


def _level_w(inputs: Mapping[str, float]) -> float:
    """A hybrid's limit is on what PV and battery give together."""
    return inputs["power_w"] + inputs.get("ceiling_w", 0.0)


class Control:
    def __init__(
        self,
        name: str,
        commands: Commands,
        profile: Profile,
        transport: Transport,
        memory: Memory,
        rating_w: float,
        cap: int,
        pace: Pace,
    ) -> None:
        self._name, self._commands, self._profile = name, commands, profile
        self._transport, self._memory, self.rating_w, self._cap = transport, memory, rating_w, cap
        self._pace = pace
        self.held_w: float | None = None
        self._refresh_s = min(REFRESH_S, (commands.timer_seconds or math.inf) / 2)
        self._inputs: Mapping[str, float] = {}
        self._present: dict[str, Value] = {}
        self._sent_s = self._renewed_s = -math.inf
        self._resume_below = math.inf  # the count of stored writes, once it has met the cap
        written = {name for step in commands.every_step for name in step}
        used = profile.names_in(commands.every_step)
        self._stored = {name for name in written if not profile.points[name].volatile}
        self._services = {name for name in written if profile.points[name].service}
        self._called: dict[str, Any] = {}  # the data of those, which cannot be read back
        self._owned = {name.removeprefix(OWN) for name in used if name not in profile.points}
        self._owned &= profile.points.keys()
        self._polled = profile.names_in(profile.formulas[name] for name in used & {*READINGS})
        self._checked = ((used & profile.points.keys()) - self._polled) | self._stored | self._owned
        self._checked -= self._services
        self._powers = {
            name
            for step in commands.every_step
            for name in step.keys() & self._stored
            if profile.names_in([step[name]]) & _POWERS
        }
        self.stores_its_power = bool(self._powers)
        self.points = written | self._checked

    @property
    def is_taken(self) -> bool:
        return self._name in self._memory.taken

    def is_capped(self) -> bool:
        if self._resume_below < math.inf and self._memory.writes_within() < self._resume_below:
            self._resume_below = math.inf
        return self._resume_below < math.inf

    def due_s(self) -> float:
        """When it must be refreshed, on the event loop's clock."""
        return self._sent_s + self._refresh_s if self.held_w is not None else math.inf

    def forget(self) -> None:
        """The device may have restarted."""
        self.held_w, self._sent_s, self._renewed_s = None, -math.inf, -math.inf
        self._called = {}

    async def hold(
        self,
        power_w: float,
        known: Mapping[str, Value],
        inputs: Mapping[str, float],
        is_urgent: bool,
    ) -> None:
        """A change that would wear the flash waits for the pace, unless it is urgent."""
        now_s = asyncio.get_running_loop().time()
        if self.held_w is not None and not is_urgent:
            change_w = abs(_level_w(inputs) - _level_w(self._inputs))
            wears = self._wear(self._changes(power_w, {**known, **inputs}))
            if not wears:
                self._pace.settle()
            elif not self._pace.is_due(change_w / self.rating_w):
                power_w, inputs = self.held_w, self._inputs
        is_same = power_w == self.held_w and inputs == self._inputs
        if is_same and now_s < self.due_s() and not self._polled:
            return
        self._present = await self._transport.read(self._checked)
        if not self.is_taken:
            own = {OWN + n: self._present[n] for n in self._owned if is_known(self._present[n])}
            self._differences(self._commands.release, {**known, **inputs, **own})  # or it refuses
            self._check_cap(self._wear(self._changes(power_w, {**known, **inputs, **own})))
            self._memory.taken[self._name] = own
            self._memory.save()
        timer_s = self._commands.timer_seconds or math.inf
        must_renew = now_s + self._refresh_s > self._renewed_s + timer_s / 2
        steps = self._changes(power_w, {**known, **inputs}, must_renew)
        self._check_cap(self._wear(steps))
        for step in steps:
            await self._write(step)
        if any(self._commands.renew in step for step in steps):
            self._renewed_s = now_s
        if self._turns(power_w):
            self._called = {}
        self._called |= {n: step[n] for step in steps for n in step.keys() & self._services}
        if not is_same:
            self._pace.settle()
        self.held_w, self._inputs, self._sent_s = power_w, inputs, now_s

    async def release(self, known: Mapping[str, Value]) -> None:
        """Returns it to its own control. Every step is tried, and the cap holds none back."""
        self.forget()
        self._present, refusals = await self._transport.read(self._checked), []
        for step in self._commands.release:
            try:
                for changes in self._differences([step], known):
                    await self._write(changes)
            except RefusedError as error:
                refusals.append(error)
        if refusals:
            raise refusals[0]
        del self._memory.taken[self._name]
        self._memory.save()

    def _check_cap(self, writes: int) -> None:
        used, kept = (
            self._memory.writes_within() if writes else 0,
            self._wear(self._commands.release),
        )
        if writes and used + writes + kept > self._cap:
            self._resume_below = _RESUME_SHARE * used
            raise CappedError(
                f"{used} of its {self._cap} stored writes a day are used; too few are left"
            )

    def _wear(self, steps: Sequence[Step]) -> int:
        return sum(name in self._stored for step in steps for name in step)

    def _turns(self, power_w: float) -> bool:
        steps_for = self._commands.steps_for
        return self.held_w is None or steps_for(power_w) != steps_for(self.held_w)

    def _holds(self, name: str, value: Any, present: Any) -> bool:  # noqa: ANN401
        if name in self._services:
            return bool(value == present)
        is_power = name in self._powers and isinstance(value, float) and isinstance(present, float)
        is_near = is_power and math.isclose(value, present, rel_tol=_ROUNDING)
        return is_near or self._transport.holds(name, value, present)

    def _changes(
        self, power_w: float, known: Mapping[str, Value], must_renew: bool = False
    ) -> list[dict[str, Any]]:
        steps, called = (
            self._commands.steps_for(power_w),
            {} if self._turns(power_w) else self._called,
        )
        return self._differences(steps, known, called, self._commands.renew if must_renew else None)

    def _differences(
        self,
        steps: Sequence[Step],
        known: Mapping[str, Value],
        called: Mapping[str, Any] | None = None,
        renewed: str | None = None,
    ) -> list[dict[str, Any]]:
        """The steps' values, without those that a stored point holds already."""
        known = {**known, **self._present, **self._memory.taken.get(self._name, {})}
        present, changes = {**self._present, **(called or {})}, []
        for step in steps:
            values = self._profile.value(step, known)
            for name, value in list(values.items()):
                if not all(map(is_known, value.values() if isinstance(value, dict) else [value])):
                    lacking = sorted(
                        self._profile.names_in([step[name]]) & self._transport.problems.keys()
                    )
                    why = self._transport.problems[lacking[0]] if lacking else "a value is missing"
                    raise RefusedError(f"{name} cannot be worked out ({why})")
                if name in self._stored and name != renewed:
                    if self._holds(name, value, present.get(name)):
                        del values[name]
                    present[name] = value
            changes += [values] * bool(values)
        return changes

    async def _write(self, values: Mapping[str, Any]) -> None:
        """A stored point is read back, so that no command follows a timer that is not armed."""
        if stored := [name for name in values if name in self._stored]:
            self._memory.count(len(stored))
        await self._transport.write(values)
        stored = [name for name in stored if name not in self._services]
        for wait_s in _READ_BACK_S if stored else ():
            await asyncio.sleep(wait_s)
            self._present |= await self._transport.read(stored)
            stored = [n for n in stored if not self._holds(n, values[n], self._present[n])]
            if not stored:
                return
        for name in stored:
            raise RefusedError(f"{name} was set to {values[name]}, but shows {self._present[name]}")

"""One device: it is read at a steady pace, follows what it is told, and is released otherwise."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from statistics import fmean
from typing import NamedTuple

from adapters.clocks import run_together
from adapters.devices.control import CappedError, Control
from adapters.devices.formula import Value, is_known
from adapters.devices.memory import Memory
from adapters.devices.pace import Pace
from adapters.devices.profile import BATTERY_READINGS, Profile
from adapters.devices.settings import Device
from adapters.devices.transport import RefusedError, Transport, UnreachableError
from trader.arrays import clip
from trader.site import Site
from trader.site.names import PV

log = logging.getLogger(__name__)

BATTERY = "battery"
NOT_YET = "it has not been reached yet"
_LONGEST_RECONNECT_S = 10.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 30.0, 3600.0
_LEAST_SHARE = 0.005  # of the rating; a battery that is asked for less rests
_TIMER_ERROR_S = 0.001
_STEADIED = 3  # readings; meters of different age would make a command that rests on them swing
_EASING_S = 8.0
_NO_CEILING = 100.0  # times the rating
_ASTRAY_SHARE, _ASTRAY_S = 0.1, 30.0


class Wish(NamedTuple):
    power_w: float
    until_s: float  # on the event loop's clock, which is never set
    is_urgent: bool = False


@dataclass
class Channel:
    """The battery or the PV of a device, as far as it takes commands."""

    control: Control
    wish: Wish | None = None
    applied: Wish | None = None  # the last wish that the device has been written to for
    refusal: str | None = None
    retry_s: float = -math.inf
    wait_s: float = _FIRST_RETRY_S
    followed_s: float = math.inf  # when it was last seen to do as it was told
    is_astray: bool = False


class Driver:
    def __init__(
        self,
        site: Site,
        device: Device,
        profile: Profile,
        transport: Transport,
        memory: Memory,
        now: Callable[[], datetime],
    ) -> None:
        self.device, self.profile, self.transport, self.memory = device, profile, transport, memory
        self.battery = next((b for b in site.batteries if b.name == device.battery), None)
        self.label = f"{profile.title} at {device.url}"
        sizes_kw = {
            "most_charge_w": self.battery and self.battery.charge_kw,
            "most_discharge_w": self.battery and self.battery.discharge_kw,
            "inverter_w": site.pv and (site.pv.inverter_kw or site.pv.peak_kw),
        }
        self._sizes_w = {name: 1000 * kw for name, kw in sizes_kw.items() if kw}
        self.channels: dict[str, Channel] = {}
        for name, asset, commands in (
            (BATTERY, device.battery, profile.battery),
            (PV, PV if site.pv and PV in device.reports else None, profile.pv),
        ):
            # What an earlier bridge had taken is released, even if it is no longer in the site.
            if commands and (asset or name in memory.taken):
                rating_w = 1000 * site.rating_kw(asset) if asset else 1.0
                cap = device.max_stored_writes_per_day
                parts = transport, memory, rating_w, cap, Pace(site.calendar, now, memory, cap)
                self.channels[name] = Channel(Control(name, commands, profile, *parts))
        formulas = [*profile.readings.values(), *profile.conflicts.values(), profile.identify]
        self._surveyed = profile.names_in(formulas) & profile.points.keys()
        self._polled = profile.names_in(profile.readings.values()) & profile.points.keys()
        self._known: dict[str, Value] = {}
        self.readings: dict[str, float] = {}  # those that have a value
        self._recent: deque[dict[str, float]] = deque(maxlen=_STEADIED)
        self._battery_course = -math.inf, 0.0  # when it was last worked out, and the power
        self.read_s, self.most_pv_w = -math.inf, 1.0
        self.problem: str | None = NOT_YET
        self.conflicts: list[str] = []
        self.on_reading: Callable[[], None] = lambda: None
        self.on_applied: Callable[[], None] = lambda: None
        self._wake, self._is_stopping = asyncio.Event(), False

    def tell(self, name: str, wish: Wish) -> None:
        channel = self.channels[name]
        is_waiting = channel.wish and channel.wish.is_urgent and channel.wish is not channel.applied
        channel.wish = wish._replace(is_urgent=True) if is_waiting else wish
        self._wake.set()

    def end(self, name: str, within_s: float = 0.0) -> None:
        """Lets what it was told expire."""
        until_s, wish = asyncio.get_running_loop().time() + within_s, self.channels[name].wish
        if wish and wish.until_s > until_s:
            self.tell(name, wish._replace(until_s=until_s))

    def obstacle(self, name: str) -> str | None:
        """Why it cannot be commanded at present."""
        channel = self.channels[name]
        is_barred = (
            asyncio.get_running_loop().time() < channel.retry_s or channel.control.is_capped()
        )
        if name == BATTERY and not any(own.keys() >= BATTERY_READINGS for own in self._recent):
            return self.problem or f"its battery cannot be read ({self.lack(*BATTERY_READINGS)})"
        return self.problem or (channel.refusal if is_barred else None)

    def lack(self, *readings: str) -> str:
        """Why one of these has no value."""
        formulas = (self.profile.readings.get(n) for n in readings if n not in self.readings)
        names = sorted(self.profile.names_in(formulas) & self.transport.problems.keys())
        return self.transport.problems[names[0]] if names else "the profile gives no value for it"

    def is_identified(self) -> bool:
        return bool(self.profile.value(self.profile.identify, self._known) == 1)

    async def connect(self) -> None:
        written = (name for channel in self.channels.values() for name in channel.control.points)
        await self.transport.open({*self._surveyed, *written})
        for channel in self.channels.values():
            channel.control.forget()
        self._known = await self.transport.read(self._surveyed)
        self._recent.clear()
        self._work_out()
        conflicts = self.profile.conflicts.items()
        self.conflicts = [
            text for text, sign in conflicts if self.profile.value(sign, self._known) == 1
        ]

    async def run(self) -> None:
        """Until `stop`. It is not cancelled, so that no list of writes is cut short."""
        delay_s = 0.0
        while not self._is_stopping:
            try:
                await self.connect()
                self._note(None)
                delay_s = 0.0
                await self._attend()
            except UnreachableError as error:
                self._note(str(error))
                self.on_applied()
                delay_s = clip(2 * delay_s, 0.5, _LONGEST_RECONNECT_S)
                until_s = asyncio.get_running_loop().time() + delay_s
                while not self._is_stopping and asyncio.get_running_loop().time() < until_s:
                    await self._sleep_until(until_s)

    def stop(self) -> None:
        self._is_stopping = True
        self._wake.set()

    async def _attend(self) -> None:
        loop = asyncio.get_running_loop()
        poll_s = loop.time()
        while not self._is_stopping:
            if loop.time() >= poll_s:
                poll_s = loop.time() + self.device.poll_seconds
                self._known |= await self.transport.read(self._polled)
                self._work_out()
                self.on_reading()
            self._wake.clear()
            for name, channel in self.channels.items():
                await self._apply(name, channel)
            self.on_applied()
            refreshes_s = (channel.control.due_s() for channel in self.channels.values())
            await self._sleep_until(min([poll_s, *refreshes_s]))

    async def _sleep_until(self, until_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout_at(until_s + _TIMER_ERROR_S):
                await self._wake.wait()
        self._wake.clear()

    def _work_out(self) -> None:
        values = self.profile.value(self.profile.readings, self._known)
        self.readings = {n: v for n, v in values.items() if isinstance(v, float) and is_known(v)}
        self.read_s = asyncio.get_running_loop().time()
        self._recent.append(self.readings)
        self.most_pv_w = max(self.most_pv_w, self.readings.get("pv_w", 0.0))

    def _steadied(self) -> dict[str, Value]:
        """What is known, with each reading as its recent mean."""
        names = {name for own in self._recent for name in own}
        return self._known | {n: fmean(own[n] for own in self._recent if n in own) for n in names}

    def _wanted(self, name: str, now_s: float) -> Wish | None:
        """Once its setpoint has ended, it rests for a while, as releasing it costs writes."""
        channel = self.channels[name]
        if not (wish := channel.wish) or self.obstacle(name):
            return None
        if now_s >= wish.until_s:
            is_resting = (
                channel.control.is_taken and now_s < wish.until_s + 60 * self.device.rest_minutes
            )
            resting_w = _NO_CEILING * channel.control.rating_w if name == PV else 0.0
            return Wish(resting_w, math.inf, is_urgent=True) if is_resting else None
        if name == PV or not self.battery:
            return wish
        most_w, battery = self.readings.get("available_w", math.inf), self.battery
        power_w = clip(wish.power_w, -1000 * battery.charge_kw, 1000 * battery.discharge_kw)
        return self._eased(wish._replace(power_w=clip(power_w, -most_w, most_w)), now_s)

    async def _apply(self, name: str, channel: Channel) -> None:
        now_s, control = asyncio.get_running_loop().time(), channel.control
        channel.applied = channel.wish
        try:
            if wish := self._wanted(name, now_s):
                inputs = self._inputs(name, wish.power_w)
                await control.hold(wish.power_w, self._steadied(), inputs, wish.is_urgent)
                channel.refusal, channel.wait_s = None, _FIRST_RETRY_S
            elif control.is_taken and (control.held_w is not None or now_s >= channel.retry_s):
                await self._release(name)
        except RefusedError as error:
            log.warning("%s: its %s is not commanded: %s", self.label, name, error)
            channel.refusal = str(error)
            if not isinstance(error, CappedError):
                channel.retry_s = now_s + channel.wait_s
                channel.wait_s = min(2 * channel.wait_s, _LONGEST_RETRY_S)
            if wish and control.is_taken:
                with suppress(RefusedError):
                    await self._release(name)
        self._read_back(name, channel, now_s)

    def _inputs(self, name: str, power_w: float) -> dict[str, float]:
        if name == PV:
            held_w = self.channels[BATTERY].control.held_w if BATTERY in self.channels else None
            return self._sizes_w | {"ceiling_w": power_w, "power_w": held_w or 0.0}
        parts_w = {"charge_w": max(0.0, -power_w), "discharge_w": max(0.0, power_w)}
        return self._sizes_w | {"power_w": power_w, **parts_w}

    def _eased(self, wish: Wish, now_s: float) -> Wish:
        """Under a hybrid's limit, a sudden move of the battery jolts the PV. The agent would chase
        that, and swing.
        """
        (then_s, before_w), limit = self._battery_course, self.channels.get(PV)
        is_limited = limit and limit.wish and now_s < limit.wish.until_s
        control = self.channels[BATTERY].control
        is_eased = is_limited and not (wish.is_urgent or control.stores_its_power)
        kept = math.exp((then_s - now_s) / _EASING_S) if is_eased else 0.0
        self._battery_course = now_s, wish.power_w + kept * (before_w - wish.power_w)
        power_w = self._battery_course[1]
        is_slight = abs(power_w) < _LEAST_SHARE * control.rating_w
        return wish._replace(power_w=0.0 if is_slight else float(round(power_w)))

    async def _release(self, name: str) -> None:
        await self.channels[name].control.release(self._steadied() | self._inputs(name, 0.0))
        log.info("%s: its %s is back under its own control", self.label, name)

    def _read_back(self, name: str, channel: Channel, now_s: float) -> None:
        """An accepted write proves nothing. Only the measured power does."""
        held_w, measured_w = channel.control.held_w, self.readings.get(f"{name}_w")
        if held_w is None or measured_w is None:
            channel.followed_s, channel.is_astray = math.inf, False
            return
        excess_w = measured_w - held_w if name == PV else abs(measured_w - held_w)
        if excess_w <= _ASTRAY_SHARE * channel.control.rating_w or channel.followed_s > now_s:
            channel.followed_s, channel.is_astray = now_s, False
        elif now_s - channel.followed_s > _ASTRAY_S and not channel.is_astray:
            channel.is_astray = True
            log.warning(
                "%s: its %s is set to %.0f W, but gives %.0f W",
                self.label,
                name,
                held_w,
                measured_w,
            )

    def _note(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.warning("%s: %s", self.label, problem)
        elif not problem:
            log.info("%s: connected", self.label)
            for conflict in self.conflicts:
                log.warning("%s: %s", self.label, conflict)
        self.problem = problem

    async def leave(self) -> None:
        """A connection may have died unnoticed, so a second attempt starts with a new one."""
        for is_second in (False, True):
            for name in [name for name, own in self.channels.items() if own.control.is_taken]:
                try:
                    if is_second or self.problem:
                        await self.connect()
                        self.problem = None
                    await self._release(name)
                except (UnreachableError, RefusedError) as error:
                    if is_second:
                        log.error("%s: its %s could not be released: %s", self.label, name, error)


@asynccontextmanager
async def driving(drivers: Sequence[Driver]) -> AsyncIterator[list[asyncio.Task[None]]]:
    """Runs them, and yields their tasks. Whatever happens inside, the devices are released."""
    tasks = [asyncio.create_task(driver.run()) for driver in drivers]
    try:
        yield tasks
    finally:
        for driver in drivers:
            driver.stop()
        await asyncio.wait(tasks)
        await run_together(driver.leave() for driver in drivers)

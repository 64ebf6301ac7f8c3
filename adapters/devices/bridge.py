"""The plant's side of the MQTT contract, for real devices."""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from typing import Literal

from pydantic import ValidationError

from adapters.clocks import run_until_first
from adapters.devices.driver import BATTERY, NOT_YET, Driver, Wish, driving
from adapters.devices.meters import Meters
from adapters.devices.profile import BATTERY_READINGS
from adapters.mqtt.contract import Ack, SetpointMessage, TelemetryMessage, Topics, first_problem
from adapters.mqtt.link import Incoming, Link, Outgoing
from adapters.mqtt.settings import Mqtt
from trader.site import Site
from trader.site.names import PV

log = logging.getLogger(__name__)

_WITHOUT_A_BROKER_S = 10.0  # for which a setpoint outlasts it, so that a blink costs no writes
_CLOSE_SHARE = 0.05  # of the rating; a setpoint that is held less closely counts as limited
_TALLY_EVERY_S = 6 * 3600.0


def _course(setpoint: SetpointMessage) -> tuple[str, float | None]:
    """A new one, such as a pause or the operator's own power, never waits to spare the flash."""
    reason = setpoint.reason.partition(";")[0]
    return reason, setpoint.power_kw if setpoint.reason == "manual override" else None


class Bridge:
    def __init__(
        self,
        site: Site,
        settings: Mqtt,
        drivers: Sequence[Driver],
        link: Link,
        now: Callable[[], datetime],
        read_only: bool = False,
    ) -> None:
        self._site, self._drivers, self._link, self._now = site, drivers, link, now
        self._topics, self._read_only = Topics(site.name, settings.prefix), read_only
        self.meters = Meters(site, drivers, settings.derive)
        self._served = {d.device.battery: [d] for d in drivers if d.device.battery}
        with_pv = [d for d in drivers if PV in d.device.reports and "pv_w" in d.profile.readings]
        self._served |= {PV: with_pv} if with_pv and PV in site.controlled_names else {}
        self._newest: dict[str, SetpointMessage] = {}
        self._unanswered: dict[str, SetpointMessage] = {}
        self._complaints: dict[str, str | None] = {}
        link.on_problem = self._on_broker_problem
        link.on_refusal = partial(self._complain, "permissions")
        for name in self._served:
            link.subscribe(self._topics.of(name, "setpoint"), partial(self._on_setpoint, name))
        for driver in drivers:
            driver.on_reading = partial(self._report, driver)
            driver.on_applied = partial(self._answer, driver)
            # What a killed bridge has left forced rests first, as a setpoint is likely to come.
            for name in driver.channels.keys() & driver.memory.taken if not read_only else ():
                driver.tell(name, Wish(0.0, asyncio.get_running_loop().time()))

    async def run(self, stop: asyncio.Event) -> bool:
        """Returns whether every device is back under its own control."""
        try:
            async with driving(self._drivers) as tasks:
                await run_until_first([stop.wait(), self._tally(), *map(asyncio.shield, tasks)])
        finally:
            self._log_writes()
        return not any(driver.memory.taken for driver in self._drivers)

    def _on_broker_problem(self, problem: str | None) -> None:
        self._complain("broker", problem)
        if not problem:
            log.info("connected to the broker")
            return
        for driver in self._drivers:
            for name in driver.channels:
                driver.end(name, _WITHOUT_A_BROKER_S)

    def _report(self, driver: Driver) -> None:
        for name, values in self.meters.telemetry(driver):
            try:
                message = TelemetryMessage(time=self._now(), **values)
            except ValidationError as error:
                self._complain(f"{name} reading", f"{name} is not reported: {first_problem(error)}")
            else:
                self._link.send(Outgoing(self._topics.of(name, "telemetry"), message.encode()))
        if driver.device.battery and not driver.readings.keys() >= BATTERY_READINGS:
            lack = driver.lack(*BATTERY_READINGS)
            self._complain(driver.label, f"{driver.label}: its battery cannot be read ({lack})")

    def _on_setpoint(self, name: str, incoming: Incoming) -> None:
        try:
            setpoint = SetpointMessage.model_validate_json(incoming.payload)
        except ValidationError as error:
            self._complain(
                name, f"ignored a malformed setpoint for {name} ({first_problem(error)})"
            )
            return
        now, newest = self._now(), self._newest.get(name)
        if incoming.retained or setpoint.valid_until <= now:
            self._reject(name, setpoint, "it is retained, or has expired; check the clocks")
        elif newest and newest.valid_until > now and setpoint.issued_at < newest.issued_at:
            self._reject(name, setpoint, "a later one is in force")
        elif self._read_only:
            self._reject(name, setpoint, "the bridge runs with --read-only")
        elif any(driver.problem != NOT_YET for driver in self._served[name]):  # or it comes again
            self._newest[name] = setpoint
            self._unanswered.pop(name, None)
            is_new = not newest or newest.valid_until <= now or _course(newest) != _course(setpoint)
            self._take(name, setpoint, (setpoint.valid_until - now).total_seconds(), is_new)

    def _take(self, name: str, setpoint: SetpointMessage, life_s: float, is_new: bool) -> None:
        kind, drivers = PV if name == PV else BATTERY, self._served[name]
        wish = Wish(1000 * setpoint.power_kw, asyncio.get_running_loop().time() + life_s, is_new)
        able = [driver for driver in drivers if kind in driver.channels]
        if kind == PV and setpoint.power_kw >= self._site.rating_kw(PV):
            for driver in able:
                driver.end(PV)
            self._acknowledge(name, setpoint, "accepted")
            return
        ready = [d for d in able if not d.obstacle(kind) and (kind != PV or "pv_w" in d.readings)]
        powers_w = self._ceilings_w(ready, wish.power_w) if kind == PV else {}
        for driver in able:
            if driver in ready:
                driver.tell(kind, wish._replace(power_w=powers_w.get(driver, wish.power_w)))
            else:
                driver.end(kind)
        if ready:
            self._unanswered[name] = setpoint
        elif kind == PV and sum(d.readings.get("pv_w", 0.0) for d in drivers) <= wish.power_w:
            self._acknowledge(name, setpoint, "limited")
        else:
            obstacle = next((why for driver in able if (why := driver.obstacle(kind))), None)
            self._reject(name, setpoint, obstacle or "its profile has no commands for that")

    def _ceilings_w(self, ready: Sequence[Driver], ceiling_w: float) -> dict[Driver, float]:
        """What the others leave of it, shared by the most that each has been seen to give."""
        others = (driver for driver in self._served[PV] if driver not in ready)
        left_w = max(ceiling_w - sum(driver.readings.get("pv_w", 0.0) for driver in others), 0.0)
        whole_w = sum(driver.most_pv_w for driver in ready)
        return {driver: round(left_w * driver.most_pv_w / whole_w) for driver in ready}

    def _answer(self, driver: Driver) -> None:
        """Once the device has been written to."""
        for name in [name for name in self._unanswered if driver in self._served[name]]:
            kind = PV if name == PV else BATTERY
            channel = driver.channels.get(kind)
            if not (
                channel and channel.wish and (channel.wish is channel.applied or driver.problem)
            ):
                continue
            setpoint, control = self._unanswered.pop(name), channel.control
            if control.held_w is None or driver.problem:
                self._reject(name, setpoint, driver.obstacle(kind) or "it expired on its way")
                continue
            is_close = abs(control.held_w - channel.wish.power_w) <= _CLOSE_SHARE * control.rating_w
            is_followed = is_close and not channel.is_astray
            self._acknowledge(name, setpoint, "accepted" if is_followed else "limited")

    def _reject(self, name: str, setpoint: SetpointMessage, why: str) -> None:
        self._complain(name, f"a setpoint for {name} is rejected: {why}")
        self._acknowledge(name, setpoint, "rejected")

    def _acknowledge(
        self,
        name: str,
        setpoint: SetpointMessage,
        status: Literal["accepted", "limited", "rejected"],
    ) -> None:
        if status != "rejected":
            self._complain(name, None)
        key = "pv_w" if name == PV else "battery_w"
        power_w = sum(driver.readings.get(key, math.nan) for driver in self._served[name])
        power_kw = round(power_w / 1000, 4) if math.isfinite(power_w) else None
        ack = Ack(id=setpoint.id[:200], status=status, power_kw=power_kw)
        self._link.send(Outgoing(self._topics.of(name, "ack"), ack.encode()))

    def _complain(self, subject: str, problem: str | None) -> None:
        if problem and problem != self._complaints.get(subject):
            log.warning("%s", problem)
        self._complaints[subject] = problem

    async def _tally(self) -> None:
        while True:
            await asyncio.sleep(_TALLY_EVERY_S)
            self._log_writes()

    def _log_writes(self) -> None:
        for driver in (driver for driver in self._drivers if driver.channels):
            memory, cap = driver.memory, driver.device.max_stored_writes_per_day
            log.info(
                "%s: %d of %d stored writes in the last day, and %d in all",
                *(driver.label, memory.writes_within(), cap, memory.all_writes),
            )

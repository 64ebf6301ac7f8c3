"""The plant port over MQTT."""

import asyncio
import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial

from pydantic import ValidationError

from adapters.mqtt.contract import Ack, SetpointMessage, Topics
from adapters.mqtt.link import Incoming, Link, Outgoing
from adapters.mqtt.mapping import StoredWrites, mapped_commands
from adapters.mqtt.settings import AssetMapping, Mqtt
from adapters.mqtt.skew import MAX_SKEW_S, NOTABLE_SKEW_S
from adapters.mqtt.telemetry import TelemetryInbox
from trader.alarms import Alarms
from trader.arrays import clip
from trader.ports import Clock, Contact
from trader.site import Site
from trader.site.names import GRID, PV, WIND
from trader.site.readings import Reading, Sample, Setpoint, Telemetry

_STORED_APART = timedelta(minutes=15)
_REMEMBERED_IDS = 100
_SAVE_EVERY_S = 20.0


class MqttPlant:
    streams = True

    def __init__(
        self,
        site: Site,
        settings: Mqtt,
        link: Link,
        clock: Clock,
        alarms: Alarms,
        max_age: timedelta | None = None,
    ) -> None:
        self._site, self._settings, self._link = site, settings, link
        self._clock, self._alarms = clock, alarms
        self._topics = Topics(site.name, settings.prefix)
        max_age = max_age or timedelta(seconds=site.control.stale_seconds)
        self.inbox = TelemetryInbox(site, settings, link, clock.now, max_age)
        self.inbox.complete = self._infer_available
        destinations = (mapping.setpoint for mapping in settings.assets.values())
        self.takes_grid_kw = any(to and to.of == "grid" for to in destinations)
        self._stored = {
            name: StoredWrites(site.rating_kw(name), _STORED_APART)
            for name, mapping in settings.assets.items()
            if mapping.setpoint and mapping.setpoint.is_stored
        }
        self.unanswered_since: dict[str, datetime] = {}
        self._sent: dict[str, dict[str, Setpoint]] = {name: {} for name in site.controlled_names}
        self._contacts: dict[str, Contact] = {}
        self._acknowledging: set[str] = set()
        self._stamped: dict[str, tuple[datetime, float]] = {}  # the last issue time, and its skew
        self._powers_kw: dict[str, float] = {}
        self._waiting = {flow.name for flow in site.waiting_flows}
        self._ratings_kw = {flow.name: flow.rating_kw for flow in site.flows}
        self._limits_kw = dict(self._ratings_kw)
        for name in site.controlled_names:
            link.subscribe(self._topics.of(name, "ack"), partial(self._on_ack, name))

    async def news(self, timeout_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self.inbox.arrived.wait()
        self.inbox.arrived.clear()

    async def observe(self) -> Telemetry:
        self._follow_skews()
        problems = self.inbox.problems()
        for name, problem in problems.items():
            message = problem and f"telemetry of {name} is not trusted: {problem}"
            self._alarms.set(f"telemetry:{name}", message)
        patience = timedelta(seconds=self._site.control.valid_seconds)
        for name, since in self.unanswered_since.items():
            if self._clock.now() - since > patience:
                self._alarms.set(f"ack:{name}", f"{name} does not acknowledge its setpoints")
        samples = self.inbox.samples(problems)
        if self.streams and not self.inbox.read_stamp:
            return samples  # control in real time works out the offers for itself
        return {name: s and self._infer_available(name, s) for name, s in samples.items()}

    async def command(self, setpoints: Sequence[Setpoint]) -> None:
        for setpoint in setpoints:
            name, mapping = setpoint.asset, self._settings.assets.get(setpoint.asset)
            if name in self._limits_kw:
                self._limits_kw[name] = abs(setpoint.power_kw)
            change_kw = setpoint.power_kw - self._powers_kw.get(name, 0.0)
            self._powers_kw[name] = setpoint.power_kw
            self.inbox.silences.told(name, change_kw, setpoint.issued_at)
            if mapping and mapping.setpoint:
                self._send_mapped(mapping, setpoint)
                continue
            sent = self._sent[name]
            sent[setpoint.id] = setpoint
            if len(sent) > _REMEMBERED_IDS:
                del sent[next(iter(sent))]
            self.unanswered_since.setdefault(name, setpoint.issued_at)
            self._publish(setpoint)

    def _send_mapped(self, mapping: AssetMapping, setpoint: Setpoint) -> None:
        assert mapping.setpoint
        grid_kw, writes = self._grid_kw_under(setpoint), self._stored.get(setpoint.asset)
        power_kw = (grid_kw or 0.0) if mapping.setpoint.of == "grid" else setpoint.power_kw
        for message in mapped_commands(mapping, setpoint, grid_kw):
            is_stored = writes and message.topic == mapping.setpoint.topic
            if writes and is_stored and not writes.is_due(setpoint, power_kw):
                self._reached(setpoint)  # a stored setting holds without being repeated
                continue
            taken = self._link.send(message)
            taken.add_done_callback(partial(self._on_taken, setpoint))
            if writes and is_stored and not (taken.done() and not taken.result()):
                writes.written(setpoint, power_kw)

    async def meter(self, start: datetime) -> Reading:
        reading = self.inbox.reading(start)
        self.inbox.bank.save()
        return reading

    def contact(self, asset: str) -> Contact | None:
        return self._contacts.get(asset)

    def skew_s(self) -> float | None:
        """How far the plant's clock is ahead of the agent's, if its telemetry tells."""
        return self.inbox.skews.of_plant(self._clock.now())

    def shift(self, step: timedelta) -> None:
        """The agent's clock has been set."""
        self.inbox.shift(step)
        self.unanswered_since.clear()
        self._contacts = {
            name: Contact(c.since + step, c.latest + step, c.lost_at and c.lost_at + step)
            for name, c in self._contacts.items()
        }
        for sent in self._sent.values():
            sent.clear()

    async def attend(self) -> None:
        """On a real clock: excuse silences, follow the plant's clock, and save the meters."""
        loop, saved_s = asyncio.get_running_loop(), -math.inf
        while True:
            self._note_lapses()
            self.inbox.excuse_silences()
            self._follow_skews()
            self._check_clock()
            if loop.time() - saved_s >= _SAVE_EVERY_S:
                self.inbox.bank.save()
                saved_s = loop.time()
            await asyncio.sleep(min(1.0, self._site.control.stale_seconds / 10))

    def _note_lapses(self) -> None:
        life = timedelta(seconds=self._site.control.valid_seconds)
        for name, contact in self._contacts.items():
            if self._clock.now() > contact.latest + life:
                self.inbox.silences.lapsed(name, contact.latest + life)

    def _follow_skews(self) -> None:
        """After a device's clock steps, its setpoint is stamped anew, unless that restarts it."""
        now = self._clock.now()
        for name, (issued_at, skew_s) in list(self._stamped.items()):
            last = next(reversed(self._sent[name].values()), None)
            step = timedelta(seconds=self.inbox.skews.of(name) - skew_s)
            if not (step and last and last.valid_until > now):
                continue
            if last.on and last.valid_until - now <= step:
                self._stamped[name] = issued_at, self.inbox.skews.of(name)
                self._lose(name)
            else:
                self._publish(last)

    def _lose(self, name: str) -> None:
        if contact := self._contacts.get(name):
            self._contacts[name] = contact._replace(lost_at=self._clock.now())

    def _check_clock(self) -> None:
        if (plant_s := self.skew_s()) is None:
            return
        problem = None
        if abs(plant_s) > NOTABLE_SKEW_S:
            way = "ahead of" if plant_s > 0 else "behind"
            problem = (
                f"the plant's clock is {abs(plant_s):.0f} s {way} "
                f"the agent's; up to {MAX_SKEW_S:.0f} s are allowed for, but put both on NTP"
            )
        self._alarms.set("skew", problem)

    def _publish(self, setpoint: Setpoint) -> None:
        """Its end is given on the device's own clock.

        A controller ignores what was issued before its last setpoint, so that time only ever rises.
        """
        name, skew_s = setpoint.asset, self.inbox.skews.of(setpoint.asset)
        issued_at = setpoint.issued_at
        if name in self._stamped and not self.inbox.read_stamp:
            issued_at = max(issued_at, self._stamped[name][0])
        self._stamped[name] = issued_at, skew_s
        shift_s = clip(skew_s, -setpoint.valid_until.timestamp(), MAX_SKEW_S)  # to 1970 at the most
        valid_until = setpoint.valid_until + timedelta(seconds=shift_s)
        times = {"issued_at": issued_at, "valid_until": valid_until}
        message = Outgoing(
            self._topics.of(name, "setpoint"),
            SetpointMessage.of(setpoint).model_copy(update=times).encode(),
            qos=1,
            expiry_s=(setpoint.valid_until - setpoint.issued_at).total_seconds(),
        )
        taken = self._link.send(message)
        if name not in self._acknowledging:
            taken.add_done_callback(partial(self._on_taken, setpoint))

    def _on_taken(self, setpoint: Setpoint, taken: asyncio.Future[bool]) -> None:
        """For a controller that does not acknowledge, the broker's word must do."""
        if not taken.cancelled() and taken.result():
            self._reached(setpoint)

    def _reached(self, setpoint: Setpoint) -> None:
        contact, time = self._contacts.get(setpoint.asset), setpoint.issued_at
        if not contact or time - contact.latest > setpoint.valid_until - time:
            contact = Contact(time, time)
        lost_at = contact.lost_at if contact.lost_at and contact.lost_at > time else None
        self._contacts[setpoint.asset] = Contact(contact.since, max(contact.latest, time), lost_at)

    def _grid_kw_under(self, setpoint: Setpoint) -> float | None:
        if setpoint.grid_kw is not None:
            return setpoint.grid_kw
        samples = self.inbox.samples(self.inbox.problems())
        grid, own = samples.get(GRID), samples.get(setpoint.asset)
        return grid.power_kw + own.power_kw - setpoint.power_kw if grid and own else None

    def _infer_available(self, name: str, sample: Sample) -> Sample:
        """A flow that is clearly within its limit gives all it can, even if it does not say so."""
        is_waiting = name in self._waiting  # what it takes may have been asked for earlier
        if name not in self._limits_kw or sample.available_kw is not None or is_waiting:
            return sample
        rating_kw, limit_kw = self._ratings_kw[name], self._limits_kw[name]
        size_kw = sample.power_kw if name in (PV, WIND) else -sample.power_kw
        is_free = limit_kw >= rating_kw or size_kw < limit_kw - 0.02 * rating_kw
        return sample._replace(available_kw=size_kw) if is_free else sample

    def _on_ack(self, name: str, message: Incoming) -> None:
        try:
            ack = Ack.model_validate_json(message.payload)
        except ValidationError:
            return  # it stays unanswered, which raises the alarm
        if setpoint := self._sent[name].get(ack.id):
            self._acknowledging.add(name)
            self._reached(setpoint)
            self.unanswered_since.pop(name, None)
            problem = f"{name} rejects its setpoints" if ack.status == "rejected" else None
            self._alarms.set(f"ack:{name}", problem)
            if problem:
                self._lose(name)
            if self.inbox.read_stamp:  # only a replay waits for acknowledgements
                self.inbox.arrived.set()


class ShadowPlant(MqttPlant):
    """Listens to a real plant and commands nothing."""

    streams = False

    async def command(self, setpoints: Sequence[Setpoint]) -> None:
        """The setpoints go no further than the ledger."""

"""The plant port over MQTT."""

import asyncio
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial

from pydantic import ValidationError

from adapters.mqtt.contract import Ack, SetpointMessage, Topics
from adapters.mqtt.link import Incoming, Link, Outgoing
from adapters.mqtt.mapping import mapped_commands
from adapters.mqtt.settings import Mqtt
from adapters.mqtt.telemetry import TelemetryInbox
from trader.alarms import Alarms
from trader.assets import EV, GRID
from trader.ports import Clock
from trader.readings import Reading, Sample, Setpoint, Telemetry
from trader.site import Site

_REMEMBERED_IDS = 100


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
        self.unanswered_since: dict[str, datetime] = {}
        self._sent_ids = {
            name: deque[str](maxlen=_REMEMBERED_IDS) for name in site.controlled_names
        }
        self._limits_kw = {flow.name: flow.rating_kw for flow in site.flows}
        for name in site.controlled_names:
            link.subscribe(self._topics.of(name, "ack"), partial(self._on_ack, name))

    async def news(self, timeout_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self.inbox.arrived.wait()
        self.inbox.arrived.clear()

    async def observe(self) -> Telemetry:
        problems = self.inbox.problems()
        for name, problem in problems.items():
            message = problem and f"telemetry of {name} is not trusted: {problem}"
            self._alarms.set(f"telemetry:{name}", message)
        patience = timedelta(seconds=self._site.control.valid_seconds)
        for name, since in self.unanswered_since.items():
            if self._clock.now() - since > patience:
                self._alarms.set(f"ack:{name}", f"{name} does not acknowledge its setpoints")
        return self.inbox.samples(problems)

    async def command(self, setpoints: Sequence[Setpoint]) -> None:
        for setpoint in setpoints:
            name, mapping = setpoint.asset, self._settings.assets.get(setpoint.asset)
            if name in self._limits_kw:
                self._limits_kw[name] = abs(setpoint.power_kw)
            if mapping and mapping.setpoint:
                for message in mapped_commands(mapping, setpoint, self._grid_kw_under(setpoint)):
                    self._link.send(message)
                continue
            self._sent_ids[name].append(setpoint.id)
            self.unanswered_since.setdefault(name, setpoint.issued_at)
            self._link.send(
                Outgoing(
                    self._topics.of(name, "setpoint"),
                    SetpointMessage.of(setpoint).encode(),
                    qos=1,
                    expiry_s=(setpoint.valid_until - setpoint.issued_at).total_seconds(),
                )
            )

    async def meter(self, start: datetime) -> Reading:
        return self.inbox.reading(start)

    def _grid_kw_under(self, setpoint: Setpoint) -> float | None:
        samples = self.inbox.samples(self.inbox.problems())
        grid, own = samples.get(GRID), samples.get(setpoint.asset)
        return grid.power_kw + own.power_kw - setpoint.power_kw if grid and own else None

    def _infer_available(self, name: str, sample: Sample) -> Sample:
        """A flow that is clearly within its limit gives all it can, even if it does not say so."""
        if name not in self._limits_kw or sample.available_kw is not None:
            return sample
        rating_kw, limit_kw = self._site.rating_kw(name), self._limits_kw[name]
        size_kw = -sample.power_kw if name == EV else sample.power_kw
        is_free = limit_kw >= rating_kw or size_kw < limit_kw - 0.02 * rating_kw
        return sample._replace(available_kw=size_kw) if is_free else sample

    def _on_ack(self, name: str, message: Incoming) -> None:
        try:
            ack = Ack.model_validate_json(message.payload)
        except ValidationError:
            return  # it stays unanswered, which raises the alarm
        if ack.id in self._sent_ids[name]:
            self.unanswered_since.pop(name, None)
            problem = f"{name} rejects its setpoints" if ack.status == "rejected" else None
            self._alarms.set(f"ack:{name}", problem)
            self.inbox.arrived.set()


class ShadowPlant(MqttPlant):
    """Listens to a real plant and commands nothing."""

    streams = False

    async def command(self, setpoints: Sequence[Setpoint]) -> None:
        """The setpoints go no further than the ledger."""

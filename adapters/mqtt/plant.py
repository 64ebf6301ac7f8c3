"""The plant port over MQTT, in step with a simulated controller that follows a replay's clock."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from functools import partial
from typing import Self

from adapters.mqtt.contract import Ack, SetpointMessage, TelemetryMessage, Tick, Topics
from adapters.mqtt.link import Handler, connect
from adapters.mqtt.metering import Meter
from trader.ports import Clock
from trader.readings import Reading, Setpoint, Telemetry
from trader.site import Site

_PATIENCE_S = 30.0


class MqttPlant:
    def __init__(self, site: Site, clock: Clock) -> None:
        self._site, self._clock, self._topics = site, clock, Topics(site.name)
        self._meters = {name: Meter() for name in site.metered_names}
        self._unacknowledged: set[str] = set()
        self._news = asyncio.Event()

    @asynccontextmanager
    async def connected(self, host: str, port: int) -> AsyncIterator[Self]:
        handlers: dict[str, Handler] = {}
        for name in self._meters:
            handlers[self._topics.of(name, "telemetry")] = partial(self._on_telemetry, name)
            handlers[self._topics.of(name, "ack")] = self._on_ack
        async with connect(host, port, handlers, self._topics.of("agent", "status")) as self._link:
            yield self

    async def observe(self) -> Telemetry:
        now = self._clock.now()

        def caught_up() -> bool:
            return all(m.latest and m.latest[0] >= now for m in self._meters.values())

        if not caught_up():
            await self._link.publish(
                self._topics.of("agent", "clock"), Tick(time=now).encode(), qos=0
            )
            await self._until(caught_up)
        return {name: meter.latest[1] for name, meter in self._meters.items() if meter.latest}

    async def command(self, setpoints: Sequence[Setpoint]) -> None:
        self._unacknowledged = {setpoint.id for setpoint in setpoints}
        for setpoint in setpoints:
            topic = self._topics.of(setpoint.asset, "setpoint")
            await self._link.publish(topic, SetpointMessage.of(setpoint).encode(), qos=1)
        await self._until(lambda: not self._unacknowledged)

    async def meter(self, start: datetime) -> Reading:
        await self.observe()
        end = start + self._site.calendar.step
        return Reading(
            start, {name: meter.close(start, end) for name, meter in self._meters.items()}
        )

    async def _until(self, done: Callable[[], bool]) -> None:
        async with asyncio.timeout(_PATIENCE_S):
            while not done():
                self._news.clear()
                await self._news.wait()

    async def _on_telemetry(self, name: str, payload: bytes) -> None:
        message = TelemetryMessage.model_validate_json(payload)
        self._meters[name].add(message.time, message.sample())
        self._news.set()

    async def _on_ack(self, payload: bytes) -> None:
        self._unacknowledged.discard(Ack.model_validate_json(payload).id)
        self._news.set()

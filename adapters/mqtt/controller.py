"""A simulated plant controller: the plant's side of the MQTT contract."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from functools import partial
from typing import Literal

from adapters.mqtt.contract import Ack, SetpointMessage, TelemetryMessage, Tick, Topics
from adapters.mqtt.link import Handler, connect
from adapters.simulation.machines import Machines
from trader.assets import PV
from trader.readings import Sample
from trader.site import Site


class SimulatedController:
    def __init__(self, site: Site, machines: Machines) -> None:
        self._site, self._machines, self._topics = site, machines, Topics(site.name)

    @asynccontextmanager
    async def connected(self, host: str, port: int) -> AsyncIterator[None]:
        handlers: dict[str, Handler] = {self._topics.of("agent", "clock"): self._on_tick}
        for name in self._site.machine_names + [PV] * self._site.can_curtail:
            handlers[self._topics.of(name, "setpoint")] = partial(self._on_setpoint, name)
        async with connect(host, port, handlers) as self._link:
            yield

    async def _on_tick(self, payload: bytes) -> None:
        self._machines.advance(Tick.model_validate_json(payload).time)
        await self._report(unchanged={})

    async def _on_setpoint(self, name: str, payload: bytes) -> None:
        message = SetpointMessage.model_validate_json(payload)
        before = self._machines.samples
        status: Literal["accepted", "limited", "rejected"] = "rejected"
        if message.valid_until > self._machines.now:
            self._machines.accept(message.setpoint(name))
            miss_kw = abs(self._machines.samples[name].power_kw - message.power_kw)
            status = "accepted" if name == PV or miss_kw < 1e-3 else "limited"
        await self._report(unchanged=before)
        ack = Ack(id=message.id, status=status, power_kw=self._machines.samples[name].power_kw)
        await self._link.publish(self._topics.of(name, "ack"), ack.encode(), qos=0)

    async def _report(self, unchanged: Mapping[str, Sample]) -> None:
        for name, sample in self._machines.samples.items():
            if sample != unchanged.get(name):
                message = TelemetryMessage(time=self._machines.now, **sample._asdict())
                await self._link.publish(
                    self._topics.of(name, "telemetry"), message.encode(), qos=0
                )

"""A simulated plant controller: the plant's side of the MQTT contract."""

import asyncio
import logging
from collections.abc import Callable, Collection, Mapping
from datetime import datetime, timedelta
from functools import partial
from typing import Literal

from pydantic import ValidationError

from adapters.mqtt.contract import (
    Ack,
    SetpointMessage,
    TelemetryMessage,
    Tick,
    Topics,
    first_problem,
)
from adapters.mqtt.link import Incoming, Link, Outgoing
from adapters.simulation.machines import Conditions, Faults, Machines
from trader.inputs.timeline import AMBIENT
from trader.site import Site
from trader.site.readings import Sample
from trader.site.state import PlantState

log = logging.getLogger(__name__)


class SimulatedController:
    """Keeps real time under `run`, until a replay's clock takes it over."""

    def __init__(self, site: Site, prefix: str, link: Link) -> None:
        self._site, self._link, self._topics = site, link, Topics(site.name, prefix)
        self.faults = Faults()
        self.machines: Machines | None = None
        self._now: Callable[[], datetime] | None = None
        self._tick: Tick | None = None
        self._silent: Collection[str] = ()
        self._newest: dict[str, datetime] = {}
        link.subscribe(self._topics.of("agent", "clock"), self._on_tick)
        for name in site.controlled_names:
            link.subscribe(self._topics.of(name, "setpoint"), partial(self._on_setpoint, name))

    async def run(
        self,
        now: Callable[[], datetime],
        conditions: Conditions,
        state: PlantState,
        period_s: float,
        look: Callable[[], Collection[str]] = tuple,
    ) -> None:
        """`look` renews the conditions. It returns the meters that must stay silent."""
        self._now = now
        own = Machines(self._site, conditions, state, now(), self.faults)
        while True:
            if self._tick is None:
                self.machines, self._silent = own, look()
                self.machines.advance(now())
                self._report(self.machines, unchanged={})
            await asyncio.sleep(period_s)

    def _replayed_conditions(self, _: datetime) -> list[float]:
        assert self._tick
        return [getattr(self._tick, series) for series in AMBIENT]

    def _on_tick(self, message: Incoming) -> None:
        tick = Tick.model_validate_json(message.payload)
        if message.retained or not (tick.restore or self._tick):
            return
        self._tick = tick
        if tick.restore:
            state = tick.restore.state()
            self.machines = Machines(
                self._site, self._replayed_conditions, state, tick.time, self.faults
            )
            self._newest.clear()
            self._link.send(
                Outgoing(self._topics.of("simulator", "restored"), tick.restore.id.encode())
            )
        assert self.machines
        self.machines.advance(tick.time)
        self._report(self.machines, unchanged={})

    def _on_setpoint(self, name: str, incoming: Incoming) -> None:
        try:
            message = SetpointMessage.model_validate_json(incoming.payload)
        except ValidationError as error:
            log.warning("ignored a malformed setpoint for %s (%s)", name, first_problem(error))
            return
        if self._tick and self._now and abs(self._now() - message.issued_at) < timedelta(minutes=1):
            self._tick = self.machines = None  # the agent has left the replay for real time
        if (machines := self.machines) is None:
            return
        before = machines.samples
        if self._tick is None and self._now:
            machines.advance(self._now())
        status: Literal["accepted", "limited", "rejected"] = "rejected"
        is_newest = message.issued_at >= self._newest.get(name, message.issued_at)
        if is_newest and message.valid_until > machines.now and not incoming.retained:
            self._newest[name] = message.issued_at
            machines.accept(message.setpoint(name))
            standby_kw = sum(
                b.standby_at_kw(message.power_kw) for b in self._site.batteries if b.name == name
            )
            miss_kw = abs(machines.samples[name].power_kw + standby_kw - message.power_kw)
            status = (
                "accepted" if name not in self._site.machine_names or miss_kw < 1e-3 else "limited"
            )
        self._report(machines, unchanged=before)
        ack = Ack(id=message.id, status=status, power_kw=machines.samples[name].power_kw)
        self._link.send(Outgoing(self._topics.of(name, "ack"), ack.encode()))

    def _report(self, machines: Machines, unchanged: Mapping[str, Sample]) -> None:
        for name, sample in machines.samples.items():
            if name in self._silent:
                continue
            if name not in unchanged or sample._replace(soc=None) != unchanged[name]._replace(
                soc=None
            ):
                message = TelemetryMessage(time=machines.now, **sample._asdict())
                self._link.send(Outgoing(self._topics.of(name, "telemetry"), message.encode()))

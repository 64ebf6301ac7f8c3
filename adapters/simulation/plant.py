"""The plant port for backtests: simulated machines, reached in memory."""

from collections.abc import Sequence
from datetime import datetime

from adapters.simulation.calls import recorded_calls
from adapters.simulation.machines import Machines
from trader.agent import Agent
from trader.errors import InputError
from trader.inputs.history import History
from trader.ports import Clock, Plant
from trader.site import Site
from trader.site.readings import Metered, Reading, Setpoint, Telemetry


class SteppedPlant:
    """A plant of a replay, in which nothing happens between the starts of intervals."""

    streams = False

    async def news(self, timeout_s: float) -> None:
        raise TypeError("a stepped plant has no news to wait for")


class InMemoryPlant(SteppedPlant):
    def __init__(self, machines: Machines, clock: Clock) -> None:
        self._machines, self._clock = machines, clock
        self._commanded = self._before = machines.samples
        self._cycled_kw = machines.cycled_kw
        self.answer = machines.answer

    async def observe(self) -> Telemetry:
        self._machines.advance(self._clock.now())
        return self._machines.samples

    async def command(self, setpoints: Sequence[Setpoint]) -> None:
        self._machines.accept(*setpoints)
        self._before, self._commanded = self._commanded, self._machines.samples
        self._cycled_kw = self._machines.cycled_kw

    async def meter(self, start: datetime) -> Reading:
        self._machines.advance(self._clock.now())
        ended = self._machines.samples
        return Reading(
            start,
            {
                name: Metered(
                    power_kw=sample.power_kw,
                    soc=ended[name].soc,
                    on=sample.on,
                    available_kw=sample.available_kw,
                    running_share=float(bool(sample.on)),
                    starts=int(bool(sample.on) and not self._before[name].on),
                    activated_kw=sample.activated_kw,
                    heat_kw=sample.heat_kw,
                    cycled_kw=self._cycled_kw.get(name),
                )
                for name, sample in self._commanded.items()
            },
        )


def give_calls(plant: Plant, history: History, agent: Agent) -> None:
    """Has a replay's plant answer the recorded calls, if the site asks for that."""
    if calls := recorded_calls(history, agent):
        if not isinstance(plant, InMemoryPlant):
            raise InputError(
                "recorded calls cannot be sent through a broker; leave out the broker or the calls"
            )
        plant.answer(calls)


class LaggedMetering(SteppedPlant):
    """Hides the running interval's load and PV, which on history are that interval's means."""

    def __init__(self, plant: Plant, site: Site) -> None:
        self._plant, self._shown = plant, [*site.machine_names, *site.passive_heat_names]

    async def observe(self) -> Telemetry:
        telemetry = await self._plant.observe()
        return {name: sample for name, sample in telemetry.items() if name in self._shown}

    async def command(self, setpoints: Sequence[Setpoint]) -> None:
        await self._plant.command(setpoints)

    async def meter(self, start: datetime) -> Reading:
        return await self._plant.meter(start)

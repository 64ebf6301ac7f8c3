"""Keeps a controller behind a broker in step with a replay's clock.

Every interval can be played again from its opening state, so an outage or a restart on either
side changes no result.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from datetime import datetime, timedelta
from uuid import uuid4

from adapters.clocks import WallClock
from adapters.mqtt.contract import Snapshot, Tick, Topics
from adapters.mqtt.link import Incoming, Link, Outgoing
from adapters.mqtt.plant import MqttPlant
from adapters.mqtt.settings import Mqtt
from adapters.simulation.machines import Conditions
from adapters.simulation.plant import SteppedPlant
from trader.alarms import Alarms
from trader.inputs.timeline import AMBIENT
from trader.ports import Clock
from trader.site import Site
from trader.site.readings import Reading, Setpoint, Telemetry
from trader.site.state import PlantState

_PATIENCE_S = 2.0


class LockstepPlant(SteppedPlant):
    """Waits as long as it takes for a simulated controller, once one has answered.

    If none does in the first `attempts`, the replay runs on with whatever telemetry comes.
    """

    def __init__(
        self,
        site: Site,
        settings: Mqtt,
        link: Link,
        clock: Clock,
        alarms: Alarms,
        conditions: Conditions,
        state: PlantState,
        attempts: float = float("inf"),
    ) -> None:
        self._site, self._link, self._clock, self._alarms = site, link, clock, alarms
        self._conditions, self._state, self._attempts = conditions, state, attempts
        self._topics = Topics(site.name, settings.prefix)
        self._plant = MqttPlant(site, settings, link, clock, alarms, site.calendar.step)
        self._plant.inbox.read_stamp = self._on_replay_time
        self._opened_at: datetime | None = None
        self._setpoints: Sequence[Setpoint] = ()
        self._awaited_restore: str | None = None
        link.subscribe(self._topics.of("simulator", "restored"), self._on_restored)

    async def observe(self) -> Telemetry:
        if self._opened_at is None:
            self._opened_at = self._clock.now()
            await self._recover(self._restore)
        return await self._plant.observe()

    async def command(self, setpoints: Sequence[Setpoint]) -> None:
        self._setpoints = setpoints
        await self._plant.command(setpoints)

    async def meter(self, start: datetime) -> Reading:
        async def play_again() -> bool:
            if not await self._restore():
                return False
            await self._plant.command(self._setpoints)
            return await self._finish()

        if self._attempts and not await self._finish():
            await self._recover(play_again)
        reading = await self._plant.meter(start)
        self._state = self._state.after(reading, self._site.market.interval_minutes)
        self._opened_at = self._clock.now()
        return reading

    async def _recover(self, attempt: Callable[[], Awaitable[bool]]) -> None:
        while self._attempts and not await attempt():
            self._attempts -= 1
            self._alarms.set("simulator", "no simulated controller answers the replay's clock")
        if self._attempts:
            self._alarms.set("simulator", None)

    async def _restore(self) -> bool:
        assert self._opened_at
        opened_at = self._opened_at
        self._awaited_restore = uuid4().hex
        self._tick(opened_at, Snapshot.of(self._awaited_restore, self._state))
        inbox = self._plant.inbox
        return await self._until(
            lambda: not self._awaited_restore and inbox.has_heard_all_since(opened_at)
        )

    async def _finish(self) -> bool:
        if not await self._until(lambda: not self._plant.unanswered_since):
            return False
        now = self._clock.now()
        self._tick(now)
        return await self._until(lambda: self._plant.inbox.has_heard_all_since(now))

    def _tick(self, time: datetime, restore: Snapshot | None = None) -> None:
        ambient = dict(zip(AMBIENT, self._conditions(time), strict=False))
        tick = Tick.model_validate(
            {"time": time, "restore": restore} | {s.value: kw for s, kw in ambient.items()}
        )
        self._link.send(Outgoing(self._topics.of("agent", "clock"), tick.encode()))

    async def _until(self, done: Callable[[], bool]) -> bool:
        loop = asyncio.get_running_loop()
        give_up_s = loop.time() + _PATIENCE_S
        while not done() and loop.time() < give_up_s:
            await self._plant.news(give_up_s - loop.time())
        return done()

    def _on_restored(self, message: Incoming) -> None:
        """Whatever came before this answer belongs to an attempt that was given up."""
        if self._attempts and message.payload.decode() == self._awaited_restore:
            self._plant.inbox.forget()
            self._awaited_restore, self._attempts = None, float("inf")

    def _on_replay_time(self, stamp: datetime) -> datetime:
        """A controller that keeps real time is taken to speak of the replay's present."""
        fresh = timedelta(seconds=self._site.control.stale_seconds)
        keeps_real_time = not self._attempts and abs(WallClock().now() - stamp) <= fresh
        return self._clock.now() if keeps_real_time else stamp

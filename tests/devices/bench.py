"""The bridge between the agent and a simulated inverter. Modbus is real, and time is virtual."""

import asyncio
import json
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import time, timedelta
from unittest.mock import AsyncMock

from adapters.devices.bridge import Bridge
from adapters.devices.opening import open_drivers
from adapters.mqtt.contract import SetpointMessage
from adapters.mqtt.embedded_broker import LOOPBACK, free_port
from adapters.mqtt.link import LocalLink, Outgoing
from adapters.simulation.inverters.vendors import INVERTERS
from adapters.simulation.realistic.plant import RealisticPlant
from tests.field.bench import Bench
from tests.field.virtual import MemoryLink

HOME = {
    "grid": {"import_limit_kw": 22, "export_limit_kw": 22},
    "pv": {"peak_kw": 8},
    "engines": [],
    "gas": None,
    "batteries": [{"name": "bess", "capacity_kwh": 15, "charge_kw": 5, "discharge_kw": 5}],
}


class DeviceBench(Bench):
    """Without the agent, a script is the agent: it calls `tell` and reads `heard`."""

    def __init__(self, folder, kind, start=time(12), device=None, **changes):
        self.kind, self.port = kind, free_port()
        own = {"profile": kind, "url": f"modbus://{LOOPBACK}:{self.port}", "battery": "bess"}
        self.device = own | (device or {})
        super().__init__(folder, start, **HOME | {"devices": [self.device]} | changes)
        self.load_kw, self.sun_kw, self.read_only = 1.0, 3.0, False
        self.heard, self.bridge, self.with_bridge = defaultdict(list), None, True

    def patience_s(self):
        return 0.0

    def play(self, script):
        return self.run(script, with_agent=False)

    def tell(self, name, power_kw, seconds=60, reason="recourse", ago_s=0):
        issued_at = self.now() - timedelta(seconds=ago_s)
        until = self.now() + timedelta(seconds=seconds)
        times = {"issued_at": issued_at, "valid_until": until}
        message = SetpointMessage(id=str(self.second), power_kw=power_kw, reason=reason, **times)
        self._operator.send(Outgoing(f"plant/test/{name}/setpoint", message.encode()))

    async def hold(self, seconds, **powers_kw):
        """Repeats the setpoints as the agent does. Returns the battery's power at the end."""
        end_s = self.second + seconds
        while self.second < end_s:
            for name, power_kw in powers_kw.items():
                self.tell(name, power_kw)
            await asyncio.sleep(min(20, end_s - self.second))
        return self.power_kw()

    def power_kw(self, name="bess"):
        return self.plant.devices[name].power_kw

    def last(self, topic):
        return self.heard[topic][-1]

    def stored_writes(self):
        return self.inverter.stored_writes.total()

    def settings_of_the_inverter(self):
        words = self.inverter.words.items()
        return {key[2]: r.value for key, (r, n) in words if r.access == "stored" and not n}

    async def start_bridge(self):
        site, self._bridging = self._site_file(), AsyncExitStack()
        self.drivers = await self._bridging.enter_async_context(
            open_drivers(site, site.devices, self.folder / "state", self.now)
        )
        link, self._stop_bridge = self._bridges_link(), asyncio.Event()
        self.bridge = Bridge(site, site.mqtt, self.drivers, link, self.now, self.read_only)
        await self._bridging.enter_async_context(link.running())
        self._bridge_runs = asyncio.create_task(self.bridge.run(self._stop_bridge))

    async def stop_bridge(self):
        if self.bridge:
            self.bridge = None
            self._stop_bridge.set()
            async with self._bridging:
                return await self._bridge_runs
        return None

    async def kill_bridge(self):
        """As by SIGKILL: it gets to release nothing."""
        for driver in self.drivers:
            driver.leave = AsyncMock()
        await self.stop_bridge()

    def _bridges_link(self):
        return MemoryLink(self.broker)

    async def _open_inverter(self, stack):
        self.inverter = INVERTERS[self.kind](self.site, self.plant)
        await stack.enter_async_context(self.inverter.listening(LOOPBACK, self.port))

    @asynccontextmanager
    async def _making_the_plant(self):
        unmetered = {name: {"absent": True} for name in self.site.metered_names}
        behaviour = self.behaviour.model_validate({"meters": unmetered})
        self.plant = RealisticPlant(self.site, behaviour, self.ambient, LocalLink(), self.now)
        self._operator = MemoryLink(self.broker)
        for topic in (
            f"{n}/{kind}" for n in self.site.metered_names for kind in ("ack", "telemetry")
        ):
            self._operator.subscribe(
                f"plant/test/{topic}",
                lambda m, t=topic: self.heard[t].append(json.loads(m.payload)),
            )
        async with AsyncExitStack() as stack:
            await self._open_inverter(stack)
            await stack.enter_async_context(self._operator.running())
            stack.push_async_callback(self.stop_bridge)
            if self.with_bridge:
                await self.start_bridge()
            yield

"""Makes a driver for each of a site's devices."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime
from hashlib import sha256
from pathlib import Path

from yarl import URL

from adapters.devices.driver import Driver
from adapters.devices.home_assistant import HomeAssistant
from adapters.devices.memory import Memory
from adapters.devices.modbus import ModbusTransport
from adapters.devices.modbus_line import ModbusLine
from adapters.devices.profile import profile_of
from adapters.devices.settings import Device
from adapters.devices.transport import Transport
from adapters.settings import revealed
from trader.site import Site


@asynccontextmanager
async def open_drivers(
    site: Site, devices: Sequence[Device], folder: Path, now: Callable[[], datetime]
) -> AsyncIterator[list[Driver]]:
    """None is connected yet. `folder` keeps their memories."""
    lines: dict[tuple[str, int], ModbusLine] = {}
    drivers: list[Driver] = []
    transport: Transport
    async with AsyncExitStack() as stack:
        for device in devices:
            profile, url = profile_of(device), URL(device.url)
            place = url.host or "", url.port or profile.port
            if device.is_modbus:
                unit = profile.unit if device.unit is None else device.unit
                lines[place] = lines.get(place) or ModbusLine(*place)
                transport, key = ModbusTransport(lines[place], profile, unit), str(unit)
            else:
                transport = HomeAssistant(device.url, revealed(device.token) or "", profile)
                key = " ".join(sorted(str(p.entity or p.service) for p in profile.points.values()))
            stack.push_async_callback(transport.close)
            digest = sha256(f"{place} {key}".encode()).hexdigest()[:12]
            memory = Memory(folder / f"device-{digest}.json", now)
            stack.callback(memory.close)
            drivers.append(Driver(site, device, profile, transport, memory, now))
        yield drivers

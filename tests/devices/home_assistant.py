"""Home Assistant with a plant behind it: the real program if one is named, and else a stand-in."""

import asyncio
import os
import socket
import subprocess
from contextlib import asynccontextmanager, contextmanager
from itertools import count
from pathlib import Path

import aiohttp
from aiohttp import web

from adapters.mqtt.embedded_broker import LOOPBACK, free_port
from adapters.simulation.inverters.inverter import Hybrid
from tests.devices.bench import DeviceBench

REAL = os.environ.get("HOME_ASSISTANT_PYTHON")
SETPOINT, MODE = "input_number.setpoint", "input_select.mode"


@contextmanager
def real_program(folder, port):
    """Yields its token."""
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "run it under `unshare -n`"
    command = [REAL, "-I", Path(__file__).with_name("home_assistant_host.py"), folder, str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.stdout.readline().decode().strip()
        finally:
            process.kill()


class StandIn:
    """What the real one is seen to do with the entities and services of `home_assistant_host`."""

    token = "made-up-token"

    def __init__(self):
        number = {"min": -5.0, "max": 5.0, "step": 0.01, "unit_of_measurement": "kW"}
        options = {"options": ["Own control", "Forced"]}
        self._states = {
            SETPOINT: {"s": "0.0", "a": number},
            MODE: {"s": "Own control", "a": options},
        }
        self._listeners = {}

    @asynccontextmanager
    async def running(self, port):
        runner = web.ServerRunner(web.Server(self._serve), shutdown_timeout=0.1)
        await runner.setup()
        await web.TCPSite(runner, LOOPBACK, port).start()
        yield
        await runner.cleanup()

    async def _serve(self, request):
        await (client := web.WebSocketResponse()).prepare(request)
        await client.send_json({"type": "auth_required"})
        is_known = (await client.receive_json())["access_token"] == self.token
        await client.send_json({"type": "auth_ok" if is_known else "auth_invalid"})
        async for frame in client:
            message = frame.json()
            problem = message["type"] == "call_service" and await self._call(message)
            result = {"success": not problem, "error": {"message": problem}}
            await client.send_json({"id": message["id"], "type": "result", **result})
            if wanted := message.get("entity_ids"):
                self._listeners[client] = message["id"], wanted
                await self._tell(client, "a", self._states)
        self._listeners.pop(client, None)
        return client

    async def _call(self, message):
        data, service = message["service_data"], message["service"]
        entity, value = data.get("entity_id"), data.get("value", data.get("option"))
        if service == "report":
            for name, (state, unit) in data.items():
                await self._set(name, state, {"unit_of_measurement": unit})
        elif service == "force":
            await self._set("sensor.forced", repr(data["power"]))
        elif service == "select_option" and value not in self._states[MODE]["a"]["options"]:
            return f"Invalid option: {value}"
        elif service in ("set_value", "select_option"):
            if entity in self._states:  # a call to any other is reported as a success
                await self._set(entity, value)
        else:
            return f"Service {message['domain']}.{service} not found."
        return None

    async def _set(self, name, state, attributes=None):
        known = self._states.get(name)
        if known and known["s"] == str(state):
            return
        self._states[name] = whole = (known or {"a": attributes or {}}) | {"s": str(state)}
        for client in list(self._listeners):
            await self._tell(
                client,
                *(("c", {name: {"+": {"s": str(state)}}}) if known else ("a", {name: whole})),
            )

    async def _tell(self, client, kind, states):
        number, wanted = self._listeners[client]
        own = {name: state for name, state in states.items() if name in wanted}
        if not client.closed and (own or states is self._states):
            await client.send_json({"id": number, "type": "event", "event": {kind: own}})


class Integration(Hybrid):
    """Shows the plant as sensors in kW and kWh, and holds the battery at an `input_number`."""

    def __init__(self, site, plant):
        super().__init__(site, plant)
        self.states, self.replaced, self.setpoint_changes = {}, {}, 0
        self.is_reachable, self._clients = True, set()

    def battery_window_w(self):
        return (1000 * float(self.states.get(SETPOINT, 0)),) * 2

    def restart(self):
        for client in self._clients:
            client.transport.abort()

    async def relay(self, port, reader, writer):
        """The bridge's way to Home Assistant, which can be cut."""

        async def pass_on(source, sink):
            while (data := await source.read(1 << 16)) and self.is_reachable:
                sink.write(data)
            sink.close()

        self._clients.add(writer)
        back, onward = await asyncio.open_connection(LOOPBACK, port)
        await asyncio.gather(pass_on(reader, onward), pass_on(back, writer), return_exceptions=True)

    async def run(self, port, token):
        async with aiohttp.ClientSession() as session:
            client = await session.ws_connect(f"http://{LOOPBACK}:{port}/api/websocket")
            await client.send_json({"type": "auth", "access_token": token})
            wanted = [SETPOINT, MODE, "sensor.forced"]
            await client.send_json({"id": 1, "type": "subscribe_entities", "entity_ids": wanted})
            await asyncio.gather(self._report(client), self._listen(client))

    async def _report(self, client):
        for number in count(2):
            sensors = {
                "sensor.grid_power": (round(self.grid_w / 1000, 3), "kW"),
                "sensor.grid_import_energy": (round(self.import_wh / 1000, 3), "kWh"),
                "sensor.grid_export_energy": (round(self.export_wh / 1000, 3), "kWh"),
                "sensor.pv_power": (round(self.pv_w), "W"),
                "sensor.battery_power": (round(self.battery_w), "W"),
                "sensor.battery_soc": (round(100 * self.soc, 1), "%"),
            }
            call = {"domain": "plant", "service": "report", "service_data": sensors | self.replaced}
            await client.send_json({"id": number, "type": "call_service", **call})
            await asyncio.sleep(2)

    async def _listen(self, client):
        async for frame in client:
            event = frame.json().get("event", {})
            self.states |= {name: whole["s"] for name, whole in event.get("a", {}).items()}
            changed = {name: part["+"] for name, part in event.get("c", {}).items()}
            self.states |= {name: part["s"] for name, part in changed.items() if "s" in part}
            self.setpoint_changes += SETPOINT in changed


class HomeAssistantBench(DeviceBench):
    def __init__(self, folder, *arguments, device=None, **changes):
        self._own_port, port = free_port(), free_port()
        own = {"url": f"http://{LOOPBACK}:{port}", "token": {"file": str(folder / "ha-token")}}
        own |= {"entities": {"setpoint": SETPOINT}} | (device or {})
        super().__init__(folder, "home-assistant", *arguments, device=own, **changes)
        self.port = port

    def patience_s(self):
        return 0.005 if REAL else 0.0

    def stored_writes(self):
        return self.inverter.setpoint_changes

    async def _open_inverter(self, stack):
        if REAL:
            token = stack.enter_context(real_program(self.folder, self._own_port))
        else:
            token = StandIn.token
            await stack.enter_async_context(StandIn().running(self._own_port))
        if not (self.folder / "ha-token").exists():
            (self.folder / "ha-token").write_text(token)
        self.inverter = inverter = Integration(self.site, self.plant)
        reporting = asyncio.create_task(inverter.run(self._own_port, token))
        stack.push_async_callback(asyncio.wait, [reporting])
        stack.callback(reporting.cancel)
        relay = await asyncio.start_server(
            lambda *ends: inverter.relay(self._own_port, *ends), LOOPBACK, self.port
        )
        stack.callback(relay.close)

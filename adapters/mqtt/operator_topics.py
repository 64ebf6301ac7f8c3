"""The operator's topics: state, alarms, the pause switch, and Home Assistant discovery."""

import asyncio
import json
import re
from hashlib import sha256

from adapters.mqtt.contract import Topics, agent_level
from adapters.mqtt.link import Incoming, Link, Outgoing
from adapters.mqtt.settings import Keepalive, Mqtt
from adapters.status import alarm_object, state_object
from trader.agent import Agent
from trader.entries import Event
from trader.site import Site

_STATE_EVERY_S = 10.0


class OperatorTopics:
    def __init__(self, agent: Agent, mode: str, settings: Mqtt, link: Link) -> None:
        self._agent, self._mode, self._settings, self._link = agent, mode, settings, link
        self._topics = Topics(agent.site.name, settings.prefix)
        self._switches: asyncio.Queue[bool] = asyncio.Queue()
        self._changed = asyncio.Event()
        agent.ports.alarms.listeners.append(self._on_alarm)
        link.subscribe(self._topics.of(agent_level(self._mode), "pause"), self._on_pause)
        link.on_connect.append(self._changed.set)
        if settings.home_assistant and mode != "shadow":
            link.on_connect.append(self._announce)
            link.subscribe(f"{settings.discovery_prefix}/status", self._on_home_assistant)

    async def publish_state(self) -> None:
        while True:
            self._changed.clear()
            state = json.dumps(state_object(self._agent, self._mode)).encode()
            self._link.send(
                Outgoing(
                    self._topics.of(agent_level(self._mode), "state"), state, qos=1, retain=True
                )
            )
            timer = asyncio.get_running_loop().call_later(_STATE_EVERY_S, self._changed.set)
            await self._changed.wait()
            timer.cancel()

    async def obey_pause(self) -> None:
        while True:
            await self._agent.set_paused(await self._switches.get(), by="MQTT")
            self._changed.set()

    def _on_alarm(self, event: Event) -> None:
        payload = json.dumps(alarm_object(self._agent.site, event)).encode()
        self._link.send(Outgoing(self._topics.of(agent_level(self._mode), "alarm"), payload, qos=1))
        self._changed.set()

    def _on_pause(self, message: Incoming) -> None:
        word = message.payload.strip().lower()
        # A retained command would undo the operator's later choice at every reconnect.
        if word in (b"on", b"off") and not message.retained:
            self._switches.put_nowait(word == b"on")

    def _on_home_assistant(self, message: Incoming) -> None:
        if message.payload == b"online":
            self._announce()

    def _announce(self) -> None:
        site = self._agent.site
        topic = f"{self._settings.discovery_prefix}/device/{_identifier(site.name)}/config"
        self._link.send(
            Outgoing(topic, json.dumps(discovery(site, self._topics)).encode(), 1, True)
        )


async def keep_alive(keepalive: Keepalive, link: Link) -> None:
    """For a controller that reports only while it is being asked to."""
    while True:
        link.send(Outgoing(keepalive.topic, keepalive.payload.encode()))
        await asyncio.sleep(keepalive.seconds)


def _identifier(name: str) -> str:
    """Home Assistant allows fewer characters than a name may hold, so a digest tells them apart."""
    return (
        f"plant_trader_{re.sub('[^a-zA-Z0-9]', '_', name)}_{sha256(name.encode()).hexdigest()[:6]}"
    )


def discovery(site: Site, topics: Topics) -> dict[str, object]:
    components: dict[str, dict[str, object]] = {}

    def add(platform: str, name: str, template: str, **more: object) -> None:
        key = _identifier(f"{site.name} {name}")
        components[key] = {
            "platform": platform,
            "unique_id": key,
            "name": name,
            "state_topic": topics.of("agent", "state"),
            "value_template": f"{{{{ {template} }}}}",
            **more,
        }

    def on_off(condition: str) -> str:
        return f"'ON' if {condition} else 'OFF'"

    power = {"unit_of_measurement": "kW", "device_class": "power", "state_class": "measurement"}
    add("switch", "Paused", on_off("value_json.paused"), command_topic=topics.of("agent", "pause"))
    add("binary_sensor", "Alarm", on_off("value_json.alarms"), device_class="problem")
    add("sensor", "Mode", "value_json.mode")
    add("sensor", "Position", "value_json.position_kw", **power)
    add("sensor", "Price", "value_json.da_price_eur_mwh", unit_of_measurement="EUR/MWh")
    add("sensor", "Cost today", "value_json.realized_today_eur", unit_of_measurement="EUR")
    for name in site.controlled_names:
        add("sensor", f"{name} setpoint", f"value_json.setpoints_kw.get('{name}')", **power)
    return {
        "device": {
            "identifiers": [_identifier(site.name)],
            "name": site.name,
            "model": "plant-trader",
        },
        "origin": {"name": "plant-trader"},
        "availability_topic": topics.of("agent", "status"),
        "components": components,
    }

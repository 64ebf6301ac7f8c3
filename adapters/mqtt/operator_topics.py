"""The operator's topics: state, alarms and the pause switch."""

import asyncio
import json

from adapters.mqtt.contract import Topics, agent_level
from adapters.mqtt.home_assistant import Announcer, discovery
from adapters.mqtt.link import Incoming, Link, Outgoing
from adapters.mqtt.settings import Keepalive, Mqtt
from adapters.status import alarm_object, state_object
from trader.accounting.entries import Event
from trader.agent import Agent

__all__ = ["OperatorTopics", "discovery", "keep_alive"]

_STATE_EVERY_S = 10.0


class OperatorTopics:
    def __init__(self, agent: Agent, mode: str, settings: Mqtt, link: Link) -> None:
        self._agent, self._mode, self._link = agent, mode, link
        self._topics = Topics(agent.site.name, settings.prefix)
        self._switches: asyncio.Queue[bool] = asyncio.Queue()
        self._changed = asyncio.Event()
        agent.ports.alarms.listeners.append(self._on_alarm)
        link.subscribe(self._topics.of(agent_level(self._mode), "pause"), self._on_pause)
        link.on_connect.append(self._changed.set)
        if settings.home_assistant and agent_level(mode) == "agent":
            Announcer(agent.site, self._topics, settings.discovery_prefix, link)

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


async def keep_alive(keepalive: Keepalive, link: Link) -> None:
    """For a controller that reports only while it is being asked to."""
    while True:
        link.send(Outgoing(keepalive.topic, keepalive.payload.encode()))
        await asyncio.sleep(keepalive.seconds)

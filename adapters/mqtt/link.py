"""A connection to the broker. The only module that knows aiomqtt."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager

import aiomqtt

log = logging.getLogger(__name__)

Handler = Callable[[bytes], Awaitable[None]]


class Link:
    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client

    async def publish(self, topic: str, payload: bytes, *, qos: int, retain: bool = False) -> None:
        await self._client.publish(topic, payload, qos, retain)


@asynccontextmanager
async def connect(
    host: str, port: int, handlers: Mapping[str, Handler], status_topic: str | None = None
) -> AsyncIterator[Link]:
    """Delivers each message to its topic's handler, in order of arrival."""
    will = aiomqtt.Will(status_topic, b"offline", qos=1, retain=True) if status_topic else None
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]

    async def deliver(client: aiomqtt.Client) -> None:
        async for message in client.messages:
            # Some brokers also send topics that were never subscribed to.
            if handler := handlers.get(message.topic.value):
                await handler(message.payload)

    async with (
        aiomqtt.Client(host, port, will=will, socket_options=no_delay) as client,
        asyncio.TaskGroup() as tasks,
    ):
        await client.subscribe([(topic, 1) for topic in handlers])
        delivery = tasks.create_task(deliver(client))
        if status_topic:
            await client.publish(status_topic, b"online", 1, retain=True)
        yield Link(client)
        if status_topic:
            await client.publish(status_topic, b"offline", 1, retain=True)
        delivery.cancel()

"""Publishing and subscribing, with or without a broker in between."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

log = logging.getLogger(__name__)


class Incoming(NamedTuple):
    payload: bytes
    retained: bool = False


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False
    expiry_s: float | None = None


class Link(ABC):
    """Subscribe before connecting. Nothing is ever queued for later, so nothing goes stale."""

    # Under MQTT 3.1.1, a broker acknowledges even a message that it drops.
    reports_refusals = False

    def __init__(self) -> None:
        self.on_problem: Callable[[str | None], None] = lambda _: None  # with the connection
        self.on_refusal: Callable[[str | None], None] = lambda _: None
        self.handlers: dict[str, list[Callable[[Incoming], None]]] = defaultdict(list)
        self.on_connect: list[Callable[[], None]] = []
        self.may_speak: Callable[[], bool] = lambda: True  # a shard may only while its lease holds

    def subscribe(self, topic: str, handler: Callable[[Incoming], None]) -> None:
        self.handlers[topic].append(handler)

    @abstractmethod
    def send(self, message: Outgoing) -> asyncio.Future[bool]:
        """Returns at once. The future says whether the message was taken.

        Without a connection, it is done already.
        """

    def refuses(self, topic: str) -> bool:
        """Whether the broker has said that it dropped the last message on this topic."""
        return False

    def deliver(self, topic: str, message: Incoming) -> None:
        # Some brokers also send topics that were never subscribed to.
        for handler in self.handlers.get(topic, ()):
            try:
                handler(message)
            except Exception:
                log.exception("a message on %s could not be handled", topic)


def settled(taken: bool) -> asyncio.Future[bool]:
    future: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
    future.set_result(taken)
    return future


class LocalLink(Link):
    """Joins an agent and a simulated controller in one process, where no broker is wanted."""

    def send(self, message: Outgoing) -> asyncio.Future[bool]:
        asyncio.get_running_loop().call_soon(self.deliver, message.topic, Incoming(message.payload))
        return settled(True)

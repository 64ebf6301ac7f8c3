"""An event loop whose time jumps to the next timer, and a broker that lives on it."""

import asyncio
import selectors
from contextlib import asynccontextmanager

from adapters.mqtt.link import Incoming, Link, Outgoing, settled


class _Skipper(selectors.SelectSelector):
    now_s = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "everything waits, and no timer is set"
        self.now_s += timeout
        return []


class _SkipperWithSockets(selectors.SelectSelector):
    """After any traffic, another process has `patience_s()` of real time to answer."""

    now_s, _is_quiet = 0.0, True

    def __init__(self, patience_s):
        super().__init__()
        self._patience_s = patience_s

    def select(self, timeout=None):
        may_wait = timeout != 0 and not self._is_quiet
        if events := super().select(5.0 if timeout is None else self._patience_s() * may_wait):
            self._is_quiet = False
        elif timeout != 0:
            assert timeout is not None, "everything waits, and no timer is set"
            self.now_s, self._is_quiet = self.now_s + timeout, True
        return events


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self, patience_s=None):
        self._skipper = _Skipper() if patience_s is None else _SkipperWithSockets(patience_s)
        super().__init__(self._skipper)

    def time(self):
        return self._skipper.now_s

    def run_in_executor(self, _, function, *arguments):
        """On the spot, since time would run on while a thread worked."""
        future = self.create_future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:  # noqa: BLE001
            future.set_exception(error)
        return future


def run_virtually(coroutine, patience_s=None):
    """Given a function for its patience, even of 0, real sockets work too."""
    loop = VirtualLoop(patience_s)
    try:
        return loop.run_until_complete(coroutine)
    finally:
        loop.close()


class MemoryBroker:
    def __init__(self):
        self.links, self.is_up = [], True
        self.denied = set()  # topics that it drops without a word, as under MQTT 3.1.1
        self.unechoed = set()  # topics that it passes on, but not back to their sender

    def set_up(self, is_up):
        self.is_up = is_up
        for link in self.links:
            link.on_broker_change()


class MemoryLink(Link):
    def __init__(self, broker, status_topic=None, on_problem=lambda _: None):
        super().__init__()
        self._broker, self._status_topic, self.on_problem = broker, status_topic, on_problem

    @asynccontextmanager
    async def running(self):
        self._broker.links.append(self)
        self.on_broker_change()
        try:
            yield self
        finally:
            self.cut()

    def cut(self):
        if self in self._broker.links:
            self._broker.links.remove(self)

    def on_broker_change(self):
        self.on_problem(None if self._broker.is_up else "no connection to the broker")
        if self._broker.is_up:
            if self._status_topic:
                self.send(Outgoing(self._status_topic, b"online"))
            for callback in self.on_connect:
                callback()

    def send(self, message):
        broker = self._broker
        if not (broker.is_up and self in broker.links and self.may_speak()):
            return settled(False)
        for link in broker.links:
            if link is self and message.topic in broker.unechoed:
                continue
            if message.topic in link.handlers and message.topic not in broker.denied:
                incoming = Incoming(message.payload)
                asyncio.get_running_loop().call_soon(link.deliver, message.topic, incoming)
        return settled(True)

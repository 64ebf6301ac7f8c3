"""A connection to a broker that mends itself. The only module that knows aiomqtt."""

import asyncio
import logging
import math
import socket
import ssl
import struct
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from hashlib import sha256
from typing import Any, Self
from urllib.parse import unquote, urlsplit

import aiomqtt
from paho.mqtt.client import Client
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from adapters.mqtt.link import Incoming, Link, Outgoing, settled
from adapters.mqtt.settings import Mqtt
from adapters.settings import revealed
from trader.errors import InputError

log = logging.getLogger(__name__)

_TIMEOUT_S = 5.0
_KEEPALIVE_S = 15
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 10.0
_MAX_QUEUED = 10_000
_SOCKET_OPTIONS: list[tuple[int, int, int | bytes]] = [
    (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
    # Closing discards what is unsent, which the kernel would otherwise deliver minutes later.
    (socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)),
]


def client_id(site_name: str, prefix: str, role: str) -> str:
    """A broker drops the older of two clients with one id, so the prefix is part of it."""
    suffix = "" if prefix == Mqtt().prefix else f"-{sha256(prefix.encode()).hexdigest()[:8]}"
    return f"trader-{site_name}-{role}{suffix}"


class _Client(aiomqtt.Client):
    """Keeps the reason code of each acknowledgement, which aiomqtt drops."""

    def __init__(self, *arguments: Any, **options: Any) -> None:  # noqa: ANN401
        super().__init__(*arguments, **options)
        self._answers: dict[int, asyncio.Future[ReasonCode]] = {}

    async def refusal_of(self, message: Outgoing, properties: Properties | None) -> str | None:
        """Publishes it, and returns why the broker did not take it, if it says so."""
        if not message.qos:
            await self.publish(*message[:4], properties)
            return None
        sent = self._client.publish(*message[:4], properties)
        if sent.rc:
            raise aiomqtt.MqttCodeError(sent.rc)
        answer = self._answers[sent.mid] = asyncio.get_running_loop().create_future()
        try:
            reason = await asyncio.wait_for(answer, _TIMEOUT_S)
        except TimeoutError:
            raise aiomqtt.MqttError("no acknowledgement") from None
        finally:
            del self._answers[sent.mid]
        return str(reason) if reason.is_failure else None

    def _on_publish(
        self,
        client: Client,
        userdata: object,
        mid: int,
        reason_code: ReasonCode,
        properties: Properties,
    ) -> None:
        if (answer := self._answers.get(mid)) and not answer.done():
            answer.set_result(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)


class BrokerLink(Link):
    def __init__(
        self,
        url: str,
        settings: Mqtt,
        client_id: str,
        status_topic: str | None = None,
        on_problem: Callable[[str | None], None] = lambda _: None,
    ) -> None:
        super().__init__()
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = parts.port or {"mqtt": 1883, "tcp": 1883, "mqtts": 8883}[parts.scheme]
        except (ValueError, KeyError):
            parts = urlsplit("")
        if parts.scheme not in ("mqtt", "tcp", "mqtts") or not parts.hostname:
            raise InputError(
                "the broker's address must look like mqtt://host:1883 or mqtts://host:8883"
            )
        if parts.scheme != "mqtts" and (settings.ca_file or settings.cert_file):
            raise InputError("mqtt: certificates are set, so the address must start with mqtts://")
        self._host, self._port, self._settings = parts.hostname, port, settings
        self._tls = _tls_context(settings) if parts.scheme == "mqtts" else None
        self._username = unquote(parts.username) if parts.username else settings.username
        self._password = unquote(parts.password or "") or revealed(settings.password)
        self._client_id, self._status_topic, self.on_problem = client_id, status_topic, on_problem
        self.reports_refusals = settings.protocol == "5"
        self.refused: dict[str, str] = {}  # what the broker does not allow, and why
        self._client: _Client | None = None
        self._broken = asyncio.Event()
        self._sending: set[asyncio.Task[bool]] = set()
        self.tried = asyncio.Event()
        self.problem: str | None = None

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        """Yields after the first attempt to connect, whether that worked or not."""
        task = asyncio.create_task(self._stay_connected())
        try:
            await self.tried.wait()
            yield self
        finally:
            if self._status_topic:
                self.send(Outgoing(self._status_topic, b"offline", qos=1, retain=True))
            await asyncio.gather(*self._sending, return_exceptions=True)
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    def send(self, message: Outgoing) -> asyncio.Future[bool]:
        if self._client is None or not self.may_speak():
            return settled(False)
        task = asyncio.create_task(self._publish(self._client, message))
        self._sending.add(task)
        task.add_done_callback(self._sending.discard)
        return task

    def refuses(self, topic: str) -> bool:
        return self._client is not None and f"writing {topic}" in self.refused

    async def _publish(self, client: _Client, message: Outgoing) -> bool:
        if not self.may_speak():
            return False
        properties = None
        if message.expiry_s and self._settings.protocol == "5":
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = math.ceil(message.expiry_s)
        try:
            refusal = await client.refusal_of(message, properties)
        except aiomqtt.MqttError:
            if client is self._client:
                self._broken.set()
            return False
        if message.qos:
            self._note_refusal(f"writing {message.topic}", refusal)
        return refusal is None

    def _note_refusal(self, action: str, reason: str | None) -> None:
        if reason:
            self.refused[action] = reason
        elif self.refused.pop(action, None) is None:
            return
        listed = "; ".join(f"{what} ({why})" for what, why in self.refused.items())
        self.on_refusal(f"the broker refuses {listed}; mend its permissions" if listed else None)

    async def _stay_connected(self) -> None:
        delay_s = _FIRST_RETRY_S
        while True:
            began_s = asyncio.get_running_loop().time()
            try:
                await self._session()
            except (aiomqtt.MqttError, OSError, ValueError) as error:
                self.problem = f"no connection to the broker at {self._host}:{self._port} ({error})"
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError  # a failed goodbye has taken the cancellation's place
            self.on_problem(self.problem)
            self.tried.set()
            if asyncio.get_running_loop().time() - began_s > _LONGEST_RETRY_S:
                delay_s = _FIRST_RETRY_S
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, _LONGEST_RETRY_S)

    async def _session(self) -> None:
        if not self.may_speak():  # connecting would throw the site's new master off the broker
            raise aiomqtt.MqttError("its lease has run out")
        # A new client each time: an old one would resend what it could not deliver.
        status, version_5 = self._status_topic, self._settings.protocol == "5"
        client = _Client(
            self._host,
            self._port,
            username=self._username,
            password=self._password,
            identifier=self._client_id,
            protocol=aiomqtt.ProtocolVersion.V5 if version_5 else aiomqtt.ProtocolVersion.V311,
            will=aiomqtt.Will(status, b"offline", qos=1, retain=True) if status else None,
            timeout=_TIMEOUT_S,
            keepalive=_KEEPALIVE_S,
            max_queued_incoming_messages=_MAX_QUEUED,
            tls_context=self._tls,
            socket_options=_SOCKET_OPTIONS,
        )
        client.pending_calls_threshold = _MAX_QUEUED
        async with client:
            if self.handlers:
                codes = await client.subscribe([(topic, 1) for topic in self.handlers])
                for topic, code in zip(self.handlers, codes, strict=False):
                    is_refused = isinstance(code, ReasonCode) and code.is_failure
                    self._note_refusal(f"reading {topic}", str(code) if is_refused else None)
            self._client, self.problem = client, None
            self._broken.clear()
            reader = asyncio.create_task(self._read(client))
            try:
                if status:
                    self.send(Outgoing(status, b"online", qos=1, retain=True))
                self.on_problem(None)
                self.tried.set()
                for callback in self.on_connect:
                    callback()
                await self._broken.wait()
            finally:
                self._client = None
                reader.cancel()
            raise aiomqtt.MqttError("the connection was lost")

    async def _read(self, client: aiomqtt.Client) -> None:
        with suppress(aiomqtt.MqttError):
            async for message in client.messages:
                self.deliver(message.topic.value, Incoming(message.payload, message.retain))
        self._broken.set()


def _tls_context(settings: Mqtt) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise InputError(
            f"mqtt: ca_file, cert_file or key_file cannot be loaded ({error}); "
            "they must be readable PEM files, and the key must have no password"
        ) from None
    return context

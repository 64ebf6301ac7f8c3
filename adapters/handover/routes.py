"""The ways that a bid can leave. Its trades come back unasked, to `Agent.confirm`."""

import asyncio
import json
from collections.abc import Sequence
from functools import partial
from http import HTTPStatus

import aiohttp

from adapters.handover.messages import bid_json, parse_answer, take_answer
from adapters.mqtt.contract import Topics
from adapters.mqtt.link import Incoming, Link, Outgoing
from adapters.web.client import post_json
from trader.agent import Agent
from trader.errors import InputError
from trader.markets.bids import Bid, Trade
from trader.markets.timetable import gate_time
from trader.ports import BidRejectedError, NotDeliveredError
from trader.site import Site

_REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY)
_ECHO_S = 5.0


class Route:
    async def submit(self, bid: Bid) -> None:
        raise NotImplementedError

    async def trades(self, bid: Bid) -> Sequence[Trade] | None:
        return None

    async def listen(self, agent: Agent) -> None:
        """Pass answers to the agent, unless something else does."""


class WebhookRoute(Route):
    """Its answers arrive at the service's own `/trades`."""

    def __init__(
        self, site: Site, session: aiohttp.ClientSession, url: str, token: str | None
    ) -> None:
        self._site, self._session, self._url, self._token = site, session, url, token

    async def submit(self, bid: Bid) -> None:
        try:
            status, text = await post_json(
                self._session, self._url, bid_json(self._site, bid), self._token, bid.id
            )
        except ConnectionError as error:
            raise NotDeliveredError(str(error)) from None
        if status in _REFUSALS:
            raise BidRejectedError(f"HTTP {status}: {text}")
        if not HTTPStatus.OK <= status < HTTPStatus.MULTIPLE_CHOICES:
            raise NotDeliveredError(f"the webhook answered HTTP {status}")


class MqttRoute(Route):
    def __init__(self, site: Site, topics: Topics, link: Link) -> None:
        self._site, self._topics, self._link = site, topics, link
        self._answers: asyncio.Queue[bytes] = asyncio.Queue(maxsize=1000)
        link.subscribe(topics.of("market", "trades"), lambda m: self._answers.put_nowait(m.payload))
        self._bid: tuple[Bid, Outgoing] | None = None
        self._echoed = asyncio.Event()
        link.subscribe(topics.of("market", "bid"), self._on_echo)

    async def submit(self, bid: Bid) -> None:
        # Retained, so that a party that is briefly away still finds it. It names its own gate.
        message = Outgoing(
            self._topics.of("market", "bid"), bid_json(self._site, bid), 1, retain=True
        )
        self._bid = bid, message
        self._echoed.clear()
        if not await self._link.send(message):
            raise NotDeliveredError(
                "the broker did not take it; check the connection and the agent's permissions"
            )
        if self._link.reports_refusals:
            return
        try:
            async with asyncio.timeout(_ECHO_S):
                await self._echoed.wait()
        except TimeoutError:
            raise NotDeliveredError(
                f"the broker did not pass it on; the agent needs permissions to write and to read "
                f"{message.topic}"
            ) from None

    def _on_echo(self, message: Incoming) -> None:
        if self._bid and message.payload == self._bid[1].payload:
            self._echoed.set()

    def _publish_again(self, agent: Agent) -> None:
        """A broker that was restarted may have lost what it retained."""
        if self._bid:
            bid, message = self._bid
            is_open = agent.book.record(bid.day).statuses.keys() == {"sent"}
            if is_open and agent.ports.clock.now() < gate_time(self._site, bid.day):
                self._link.send(message)

    async def listen(self, agent: Agent) -> None:
        self._link.on_connect.append(partial(self._publish_again, agent))
        while True:
            if not (payload := await self._answers.get()):
                continue  # a retained answer was cleared
            bid_id, problem, stored = None, None, False
            try:
                answer = parse_answer(payload)
                bid_id = answer.bid_id
                stored = await take_answer(agent, answer)
            except InputError as error:
                problem = str(error)
            agent.ports.alarms.set(
                "trades", problem and f"an answer to a bid was refused: {problem}"
            )
            receipt = json.dumps({"bid_id": bid_id, "stored": stored, "error": problem}).encode()
            self._link.send(Outgoing(self._topics.of("market", "receipt"), receipt, qos=1))

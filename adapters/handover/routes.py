"""The ways that a bid can leave. Its trades come back unasked, to `Agent.confirm`."""

import asyncio
import json
from collections.abc import Sequence
from http import HTTPStatus

import aiohttp

from adapters.handover.messages import bid_json, parse_answer, take_answer
from adapters.mqtt.contract import Topics
from adapters.mqtt.link import Link, Outgoing
from adapters.web.client import post_json
from trader.agent import Agent
from trader.bids import Bid, Trade
from trader.errors import InputError
from trader.ports import BidRejectedError, NotDeliveredError
from trader.site import Site

_REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY)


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

    async def submit(self, bid: Bid) -> None:
        # Retained, so that a party that is briefly away still finds it. It names its own gate.
        message = Outgoing(
            self._topics.of("market", "bid"), bid_json(self._site, bid), 1, retain=True
        )
        if not await self._link.send(message):
            raise NotDeliveredError("the broker did not take it")

    async def listen(self, agent: Agent) -> None:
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

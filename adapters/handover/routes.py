"""The ways that a bid can leave. Its trades come back unasked, to `Agent.confirm`."""

import asyncio
import json
from collections.abc import Sequence
from datetime import date
from functools import partial
from http import HTTPStatus

import aiohttp

from adapters.handover.messages import (
    MAX_ANSWER_BYTES,
    bid_json,
    notice_json,
    parse_answer,
    schedule_json,
    take_answer,
)
from adapters.handover.schedule import ScheduleFile, schedule_of
from adapters.handover.settings import ScheduleSettings
from adapters.mqtt.contract import Topics
from adapters.mqtt.link import Incoming, Link, Outgoing
from adapters.web.client import post_json
from trader.accounting.entries import Event
from trader.agent import Agent
from trader.errors import InputError
from trader.inputs.market_time import DAY, iso
from trader.markets.bids import Bid, Notice, Trade
from trader.markets.timetable import gate_of
from trader.markets.venues import DAY_AHEAD
from trader.ports import BidRejectedError, NotDeliveredError, NotSentError
from trader.site import Site

_REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY)
# These turn a request away unread. Any other failure may come after the party has acted on it.
_TURNED_AWAY = (401, 403, 404, 405, 407, 413, 415, 429)
_MOST_WAITING_BYTES = 50 * MAX_ANSWER_BYTES
_ECHO_S = 5.0
_SCHEDULE_S = 5.0


class Route:
    async def submit(self, bid: Bid) -> None:
        raise NotImplementedError

    async def trades(self, bid: Bid) -> Sequence[Trade] | None:
        return None

    async def listen(self, agent: Agent) -> None:
        """Pass answers to the agent, unless something else does."""

    async def notify(self, notice: Notice) -> None:
        raise NotImplementedError

    async def send_schedule(self, schedule: ScheduleFile) -> None:
        raise NotImplementedError

    async def send_schedules(self, agent: Agent, settings: ScheduleSettings) -> None:
        """Today's and tomorrow's, whenever trades have changed them, and again after a start."""
        site, sent, noted = agent.site, dict[date, int](), set[date]()
        while True:
            today, problem = site.calendar.day_of(agent.ports.clock.now()), None
            for day in (today, today + DAY):
                trades = list(agent.book.record(day).trades.values())
                if len(trades) == sent.get(day) or not (
                    schedule := schedule_of(site, day, trades, settings)
                ):
                    continue
                try:
                    await self.send_schedule(schedule)
                    for note in () if day in noted else schedule.notes:
                        agent.book.enter(Event(agent.ports.clock.now(), "note", note))
                        noted.add(day)
                    sent[day] = len(trades)
                except NotDeliveredError as error:
                    problem = f"the schedule for {day} is held up: {error}"
            sent.pop(today - DAY, None)
            noted.discard(today - DAY)
            agent.ports.alarms.set("schedule", problem)
            await asyncio.sleep(_SCHEDULE_S)


class WebhookRoute(Route):
    """Its answers arrive at the service's own `/trades`."""

    def __init__(
        self, site: Site, session: aiohttp.ClientSession, url: str, token: str | None
    ) -> None:
        self._site, self._session, self._url, self._token = site, session, url, token

    async def submit(self, bid: Bid) -> None:
        await self._post(bid_json(self._site, bid), bid.id, can_be_refused=True)

    async def notify(self, notice: Notice) -> None:
        await self._post(notice_json(self._site, notice), f"{self._site.name}@{iso(notice.time)}")

    async def send_schedule(self, schedule: ScheduleFile) -> None:
        key = f"{self._site.name}@{schedule.day}.schedule-{schedule.version}"
        await self._post(schedule_json(self._site, schedule), key)

    async def _post(self, body: bytes, key: str, can_be_refused: bool = False) -> None:
        try:
            status, text = await post_json(self._session, self._url, body, self._token, key)
        except ConnectionRefusedError as error:
            raise NotSentError(str(error)) from None
        except ConnectionError as error:
            raise NotDeliveredError(str(error)) from None
        if can_be_refused and status in _REFUSALS:
            raise BidRejectedError(f"HTTP {status}: {text}")
        if not HTTPStatus.OK <= status < HTTPStatus.MULTIPLE_CHOICES:
            kind = NotSentError if status in _TURNED_AWAY else NotDeliveredError
            raise kind(f"the webhook answered HTTP {status}")


class MqttRoute(Route):
    """All is retained, so that a party that is briefly away still finds it."""

    def __init__(self, site: Site, topics: Topics, link: Link, has_schedules: bool = False) -> None:
        self._site, self._topics, self._link = site, topics, link
        self._answers: asyncio.Queue[bytes] = asyncio.Queue()
        self._waiting_bytes = self._dropped = 0
        link.subscribe(topics.of("market", "trades"), self._on_answer)
        self._last: dict[str, tuple[Outgoing, Bid | None]] = {}
        kinds = [*map(_kind_of, site.venues), *["schedule"] * has_schedules]
        self._echoed = {
            kind: asyncio.Event() for kind in kinds + ["availability"] * bool(site.reserve_names)
        }
        for kind in self._echoed:
            link.subscribe(topics.of("market", kind), partial(self._on_echo, kind))

    async def submit(self, bid: Bid) -> None:
        await self._publish(_kind_of(bid.market), bid_json(self._site, bid), bid)

    async def notify(self, notice: Notice) -> None:
        await self._publish("availability", notice_json(self._site, notice))

    async def send_schedule(self, schedule: ScheduleFile) -> None:
        await self._publish("schedule", schedule_json(self._site, schedule))

    async def _publish(self, kind: str, payload: bytes, bid: Bid | None = None) -> None:
        message = Outgoing(self._topics.of("market", kind), payload, 1, retain=True)
        self._last[kind], echoed = (message, bid), self._echoed.get(kind)
        if echoed:
            echoed.clear()
        is_unconnected = (taken := self._link.send(message)).done()
        if not await taken:
            is_unsent = is_unconnected or self._link.refuses(message.topic)
            raise (NotSentError if is_unsent else NotDeliveredError)(
                "the broker did not take it; check the connection and the agent's permissions"
            )
        if self._link.reports_refusals or not echoed:
            return
        try:
            async with asyncio.timeout(_ECHO_S):
                await echoed.wait()
        except TimeoutError:
            raise NotDeliveredError(
                f"the broker did not pass it on; the agent needs permissions to write and to read "
                f"{message.topic}"
            ) from None

    def _on_answer(self, message: Incoming) -> None:
        payload = message.payload[: MAX_ANSWER_BYTES + 1]  # enough to be refused
        if self._waiting_bytes > _MOST_WAITING_BYTES:
            self._dropped += 1
        elif payload:  # or else a retained answer was cleared
            self._waiting_bytes += len(payload)
            self._answers.put_nowait(payload)

    def _on_echo(self, kind: str, message: Incoming) -> None:
        if kind in self._last and message.payload == self._last[kind][0].payload:
            self._echoed[kind].set()

    def _publish_again(self, agent: Agent) -> None:
        """A broker that was restarted may have lost what it retained."""
        for message, bid in self._last.values():
            # One that is still being handed over is sent by that, and must not leave unnoticed.
            is_sent = bid and "sent" in agent.book.record(bid.day).statuses_of(bid)
            is_open = bid and is_sent and bid.id in agent.book.awaited
            if not bid or (is_open and agent.ports.clock.now() < gate_of(self._site, bid)):
                self._link.send(message)

    async def listen(self, agent: Agent) -> None:
        self._link.on_connect.append(partial(self._publish_again, agent))
        while True:
            payload = await self._answers.get()
            self._waiting_bytes -= len(payload)
            bid_id, problem, stored = None, None, False
            try:
                answer = parse_answer(payload)
                bid_id = answer.bid_id
                stored = await take_answer(agent, answer)
            except InputError as error:
                problem = str(error)
            trouble = problem and f"an answer to a bid was refused: {problem}"
            if self._dropped:
                trouble = "answers came too fast, and some were dropped; have them sent again"
                self._dropped *= not self._answers.empty()
            agent.ports.alarms.set("trades", trouble)
            receipt = json.dumps({"bid_id": bid_id, "stored": stored, "error": problem}).encode()
            self._link.send(Outgoing(self._topics.of("market", "receipt"), receipt, qos=1))


def _kind_of(market: str) -> str:
    return "bid" if market == DAY_AHEAD else f"orders/{market}"

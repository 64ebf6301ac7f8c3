"""A trading party on the in-memory broker, which keeps books of its own and answers as it likes.

Its clearing shares no code with the agent's.
"""

import asyncio
import json
from collections import defaultdict
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from adapters.mqtt.link import Outgoing
from tests.field.virtual import MemoryLink
from trader.inputs.market_time import iso

MOODS = ("late", "silent", "in parts", "half", "repeating", "wrong", "excess", "rejects", "loses")
RESERVES = ("fcr", "afrr_up", "afrr_down")
TOPICS = ["bid", *(f"orders/{name}" for name in (*RESERVES, "ida1", "ida2", "ida3", "continuous"))]
_AGAIN_S = 20


@dataclass
class Taken:
    """An order, with what the party's earlier orders came to, or will in their auctions."""

    order: dict
    second: float
    mood: str
    position_kw: np.ndarray
    is_misled: np.ndarray  # by interval: whether the agent had cause to count on more than is true
    trades: list = field(default_factory=list)
    is_told: bool = False

    @property
    def market(self):
        return self.order.get("market", "da")


class Party:
    """Arrays cover today and tomorrow. `prices` are the true ones, by market."""

    def __init__(self, bench, prices, mood=lambda _: "prompt", says_final=True):
        self.bench, self.prices, self.mood, self.says_final = bench, prices, mood, says_final
        self.taken, self.notices, self.delay_s = {}, [], lambda: 1500
        self.volumes_kw = defaultdict(lambda: np.zeros(192))
        self.paid_eur = defaultdict(lambda: np.zeros(192))
        self.speaks_up = asyncio.Event()  # ends any silence
        self._pending_kw = {}  # by order: what its auction will bring
        self._receipts = defaultdict(asyncio.Queue)
        self.link = MemoryLink(bench.broker)
        for topic in TOPICS:
            self.link.subscribe(f"plant/test/market/{topic}", self._on_order)
        self.link.subscribe("plant/test/market/receipt", self._on_receipt)
        self.link.subscribe("plant/test/market/availability", self._on_notice)

    @asynccontextmanager
    async def running(self):
        self._tasks = []
        if self.bench.position_kw is not None:
            self.volumes_kw["da"][:96] = self.bench.position_kw
            self.paid_eur["da"][:] = self.volumes_kw["da"] * self.prices["da"] / 4000
        async with self.link.running():
            try:
                yield self
            finally:
                for task in self._tasks:
                    task.cancel()
                    with suppress(asyncio.CancelledError):
                        await task

    @property
    def position_kw(self):
        energy = (kw for market, kw in self.volumes_kw.items() if market not in RESERVES)
        return sum(energy, np.zeros(192))

    def cells(self, part, minutes=15):
        """Of a curve or a trade."""
        first = (datetime.fromisoformat(part["start"]) - self.bench.midnight) // timedelta(
            minutes=15
        )
        return slice(first, first + part.get("minutes", minutes) // 15)

    def publish(self, answer):
        payload = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
        self.link.send(Outgoing("plant/test/market/trades", payload))

    async def tell(self, taken, **answer):
        """Again and again, until it is stored."""
        receipts = self._receipts[taken.order["id"]] = asyncio.Queue()
        while True:
            self.publish({"bid_id": taken.order["id"], **answer})
            with suppress(TimeoutError):
                async with asyncio.timeout(_AGAIN_S):
                    while not await receipts.get():
                        pass
                return

    def _on_receipt(self, message):
        receipt = json.loads(message.payload)
        self._receipts[receipt["bid_id"]].put_nowait(receipt["stored"])

    def _on_notice(self, message):
        self.notices.append((self.bench.second, json.loads(message.payload)["shortfalls"]))

    def _on_order(self, message):
        order = json.loads(message.payload)
        if order["id"] in self.taken:
            assert order == self.taken[order["id"]].order, "an order changed under its id"
            return
        is_misled = np.zeros(192, dtype=bool)
        for other in self.taken.values():
            if other.mood in ("half", "excess", "rejects", "loses") and not other.is_told:
                for curve in other.order["curves"] if other.market not in RESERVES else ():
                    is_misled[self.cells(curve)] = True
        held_kw = self.position_kw + sum(self._pending_kw.values())
        taken = Taken(order, self.bench.second, self.mood(order), held_kw, is_misled)
        self.taken[order["id"]] = taken
        self._tasks.append(asyncio.create_task(self._handle(taken)))

    async def _handle(self, taken):
        bench, venue = self.bench, self.bench.site.venue(taken.market)
        first = datetime.fromisoformat(taken.order["curves"][0]["start"])
        share = {"rejects": 0.0, "loses": 0.0, "half": 0.5}.get(taken.mood, 1.0)
        fills = list(self._fills(taken, share))
        if venue.is_auction:
            pending_kw = self._pending_kw[taken.order["id"]] = np.zeros(192)
            for curve, _, kw in () if venue.is_reserve else fills:
                pending_kw[self.cells(curve)] += kw
            await asyncio.sleep(
                (venue.results(bench.site.calendar, first) - bench.now()).total_seconds()
            )
            del self._pending_kw[taken.order["id"]]
        self._clear(taken, fills)
        await asyncio.sleep(3)
        await self._answer(taken)
        taken.is_told = True

    def _fills(self, taken, share):
        for curve in taken.order["curves"]:
            price = float(self.prices[taken.market][self.cells(curve).start])
            steps = list(zip(curve["prices_eur_mwh"], curve["volumes_kw"], strict=True))
            reached = [step for step in steps if step[0] <= price] or steps[:1]
            fills = [(price, reached[-1][1])]
            if taken.market.startswith("afrr"):
                more_kw = np.diff([kw for _, kw in reached], prepend=0.0).tolist()
                fills = [(ask, kw) for (ask, _), kw in zip(reached, more_kw, strict=True)]
            for paid, whole_kw in fills:
                if kw := round(share * whole_kw, 3):
                    yield curve, paid, kw

    def _clear(self, taken, fills):
        market, is_at_index = taken.market, taken.market == "continuous"
        for curve, paid, kw in fills:
            cells = self.cells(curve)
            terms = {"start": curve["start"], "minutes": 15 * (cells.stop - cells.start)}
            terms |= {"id": f"T{len(taken.trades)}", "volume_kw": kw}
            taken.trades.append(terms | ({} if is_at_index else {"price_eur_mwh": paid}))
            self.volumes_kw[market][cells] += kw
            self.paid_eur[market][cells] += (kw * paid + 5 * abs(kw) * is_at_index) / 4000

    async def _answer(self, taken):
        mood, trades = taken.mood, taken.trades
        final, more = ({"final": word} if self.says_final else {} for word in (True, False))
        if mood == "rejects":
            return await self.tell(taken, status="rejected", reason="no credit")
        if mood in ("silent", "loses"):
            await self.speaks_up.wait()
        elif mood == "late":
            await self._wait()
        elif mood == "in parts" and len(trades) > 1:
            await self.tell(taken, trades=trades[: 1 + len(trades) // 24], **more)
            await self._wait()
        elif mood == "wrong":
            self._publish_wrong(taken)
            await self._wait()
        elif mood == "excess" and trades:
            await self.tell(taken, trades=[*trades, trades[0] | {"id": "X"}], **more)
            await self._wait()
            trades = [trades[0] | {"id": "-X", "volume_kw": -trades[0]["volume_kw"]}]
        for _ in range(3 if mood == "repeating" else 1):
            await self.tell(taken, trades=trades, **final)
        if mood == "half" and not final:
            await self._wait()
            await self.tell(taken, trades=[])
        return None

    async def _wait(self):
        with suppress(TimeoutError):
            async with asyncio.timeout(self.delay_s()):
                await self.speaks_up.wait()

    def _publish_wrong(self, taken):
        about, start = {"bid_id": taken.order["id"]}, iso(self.bench.midnight - timedelta(days=3))
        self.publish(b'{"bid_id": ')
        self.publish({"bid_id": "test@1999-01-01", "trades": taken.trades})
        for change in ({"volume_kw": 1e6}, {"price_eur_mwh": 1e6}, {"start": start}):
            for trade in taken.trades[:1]:
                self.publish(about | {"trades": [trade | change]})

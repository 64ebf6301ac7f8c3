"""A day of every market in real time, by each route, with a party that answers as people do."""

from contextlib import AsyncExitStack
from datetime import timedelta
from itertools import groupby

import pandas as pd
import pytest

from tests.plant_trader.service.test_live_trading import LIVE, webhook
from tests.rig import eventually
from tests.support import ALL_MARKETS, FIRST_DAY, data_frame, make_history, make_site
from trader.inputs.market_time import DAY, iso

DAY_ID = "test@2025-06-03"
# So that the clock is set less often, which takes seconds each time.
CLOSE_GATES = {
    "reserves": {"fcr": {"max_kw": 12, "gate_time": "11:58", "results_time": "11:59"}},
    "intraday": {
        "auctions": ["ida1", "ida2"],
        "continuous": True,
        "ida1": {"gate_time": "23:10", "results_time": "23:11"},
        "ida2": {"gate_time": "23:12", "results_time": "23:20"},
    },
}


class MqttParty:
    def __init__(self, rig):
        self.rig = rig

    async def open(self, _):
        self.kinds = ["bid", *(f"orders/{name}" for name in make_site(market=ALL_MARKETS).venues)]
        self.kinds += ["schedule", "availability"]
        self.rig.hear(*(f"plant/test/market/{kind}" for kind in self.kinds))
        return {"via": "mqtt"}

    def received(self):
        return [message for kind in self.kinds for message in self.rig.messages(f"market/{kind}")]

    def orders(self):
        return {message["id"]: message for message in self.received() if "curves" in message}

    def schedules(self):
        return [
            m["document"]
            for m in self.received()
            if m.get("day") == "2025-06-03" and "document" in m
        ]

    def shortfalls(self):
        notices = [m for m in self.received() if m.get("kind") == "availability"]
        return notices[-1]["shortfalls"] if notices else None

    async def answer(self, answer):
        await self.rig.publish("plant/test/market/trades", answer)


class WebhookParty(MqttParty):
    async def open(self, stack):
        url, self.posted = await stack.enter_async_context(webhook(200))
        return {"via": "webhook", "url": url}

    def received(self):
        return [body for _, body in self.posted]

    async def answer(self, answer):
        assert await self.rig.http("POST", "/trades", json=answer) == (200, '{"stored": true}')


class FolderParty(MqttParty):
    async def open(self, _):
        self.folder = self.rig.folder / "exchange"
        return {"via": "file", "folder": "exchange"}

    def orders(self):
        found = {}
        for path in (*self.folder.glob("bids/*.csv"), *self.folder.glob("orders/*.csv")):
            rows = pd.read_csv(path).to_dict("records")
            steps = [list(group) for _, group in groupby(rows, lambda row: row["start"])]
            curves = [s[0] | {"volumes_kw": [row["volume_kw"] for row in s]} for s in steps]
            found[path.stem] = {"curves": curves} | {
                k: rows[0][k] for k in rows[0] if k == "market"
            }
        return found

    def schedules(self):
        return [path.read_text() for path in sorted(self.folder.glob("schedules/2025-06-03_*"))]

    def shortfalls(self):
        path = self.folder / "availability.csv"
        if path.exists():
            return pd.read_csv(path).drop(columns=["time", "reason"]).to_dict("records")
        return None

    async def answer(self, answer):
        about = {"bid_id": answer["bid_id"], "status": answer.get("status", "confirmed")}
        about["final"] = answer.get("final")
        rows = [about | trade for trade in answer.get("trades") or [{}]]
        pd.DataFrame(rows).to_csv(self.folder / "trades" / f"{answer['bid_id']}.csv", index=False)


@pytest.mark.parametrize("kind", [MqttParty, WebhookParty, FolderParty])
async def test_orders_trades_schedules_and_notices_of_every_market(rig, kind, monkeypatch):
    for name in ("ordering._RETRY", "reserve_watch._LOOK_AGAIN"):
        monkeypatch.setattr(f"trader.markets.{name}", timedelta(seconds=0.2))
    monkeypatch.setattr("trader.markets.reserve_watch._LASTS", timedelta(seconds=2))
    party, sold = kind(rig), iso(rig.time(0, days=1))
    market = ALL_MARKETS | CLOSE_GATES
    rig.write_feed(data_frame(make_history(make_site(market=market), days=3)[0]))

    async def answer(order_id, **answer):
        order = await eventually(lambda: party.orders().get(order_id))
        await party.answer({"bid_id": order_id, "final": True} | answer)
        statuses = rig.agent.book.record(FIRST_DAY + DAY).statuses_of(rig.agent.order(order_id))
        await eventually(lambda: statuses.keys() - {"sent"})
        return order

    def fill(hour, volume_kw, minutes=60, **price):
        start = iso(rig.time(hour, days=1))
        return [{"id": "1", "start": start, "minutes": minutes, "volume_kw": volume_kw} | price]

    rig.at(11, 50)
    async with AsyncExitStack() as stack:
        handover = await party.open(stack) | {"schedule": {}}
        await stack.enter_async_context(rig.plant())
        await stack.enter_async_context(rig.service(LIVE, handover=handover, market=market))
        offer = await answer(f"{DAY_ID}.fcr", trades=fill(0, -10, 240, price_eur_mwh=20))
        assert (offer["market"], offer["curves"][0]["minutes"]) == ("fcr", 240)
        assert -12 <= min(min(curve["volumes_kw"]) for curve in offer["curves"]) < 0
        bid = await answer(DAY_ID, trades=fill(0, 150, price_eur_mwh=80))
        assert "market" not in bid
        rig.at(23)
        await answer(f"{DAY_ID}.ida1", trades=fill(0, -4, price_eur_mwh=90))
        await answer(f"{DAY_ID}.ida2", status="cancelled")
        assert "bid:ida2" not in rig.alarms
        await party.answer({"bid_id": f"{DAY_ID}.ida1", "status": "cancelled"})
        assert "trades still count" in await eventually(lambda: rig.alarms.get("bid:ida1"))
        rig.at(23, 31)
        change = await answer(f"{DAY_ID}.continuous-001", trades=fill(0, -30))
        assert change["curves"][0]["volumes_kw"][0] < 0, "the plant cannot take what was bought"
        await eventually(lambda: f"{sold},60,116.0,10.0" in "".join(party.schedules()[-1:]))

        await eventually(lambda: not party.shortfalls())
        rig.controller.faults.derated_kw["bess"] = 0
        (shortfall,) = await eventually(party.shortfalls)
        assert shortfall == {
            "market": "fcr",
            "start": sold,
            "minutes": 240,
            "sold_kw": 10,
            "available_kw": 0,
        }
        assert "bess has failed" in rig.alarms["reserve"]
    trades = {row.market: (row.volume_kw, row.at_index) for row in rig.rows("trades")}
    assert trades == {
        "fcr": (-10, False),
        "da": (150, False),
        "ida1": (-4, False),
        "continuous": (-30, True),
    }
    assert (f"{DAY_ID}.ida2", "cancelled") in {
        (r.bid_id, r.status) for r in rig.rows("bid_statuses")
    }

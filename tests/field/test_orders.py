"""Orders beside a party that answers late, twice, in parts or never. Nothing is bought twice."""

import asyncio
import json
from datetime import time

import pytest

from tests.field.trading import (
    BID_ID,
    BIG_BATTERY,
    DAY_AHEAD,
    KEEPING,
    NEED_KWH,
    party_of,
    sell_reserve,
    tomorrows_kwh,
    trading,
)
from tests.field.virtual import MemoryLink
from tests.support import FIRST_DAY
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Arrival, Series

BID_TOPIC, SETTLE = "plant/test/market/bid", "/api/v1/orders/settle"
ABOUT_THE_NEED = pytest.approx(NEED_KWH, abs=200)  # the battery may end fuller or emptier


def booked_kwh(bench):
    return tomorrows_kwh(bench.agent.book.record(FIRST_DAY + DAY).position_kw)


async def open_orders(bench):
    return {order["id"]: order for order in (await bench.get("/api/v1/orders"))[1]}


@pytest.mark.parametrize("is_killed", [False, True], ids=["no reply", "killed before the reply"])
def test_a_bid_that_may_have_arrived_is_open_until_the_party_speaks(tmp_path, is_killed):
    bench = trading(tmp_path, limits={"max_buy_kw": 160})
    bench.broker.unechoed.add(BID_TOPIC)
    party = party_of(bench, mood=lambda order: "prompt" if "market" in order else "silent")

    async def script():
        async with party.running():
            if is_killed:
                await bench.until(62)
                await bench.kill_agent()
                await bench.until(150)
                await bench.start_agent()
            await bench.until(500)
            assert list(party.taken) == [BID_ID]
            assert "may or may not have arrived" in bench.alarms["results"]
            assert "bid" not in bench.alarms
            order = (await open_orders(bench))[BID_ID]
            assert (order["confirmed_kwh"], order["open_buy_kwh"] > 1000) == (0, True)
            party.speaks_up.set()
            await bench.until(1000)
            assert "results" not in bench.alarms
            assert booked_kwh(bench) == pytest.approx(tomorrows_kwh(party.position_kw))

    bench.run(script)
    assert tomorrows_kwh(party.position_kw) == ABOUT_THE_NEED
    assert party.position_kw.max() <= 160


def test_a_bid_that_surely_never_left_is_made_up_for_intraday(tmp_path):
    bench = trading(tmp_path)
    party = party_of(bench)

    async def script():
        async with party.running():
            await bench.until(55)
            bench.broker.set_up(False)
            await bench.until(125)
            bench.broker.set_up(True)
            await bench.until(620)
            assert "no bid stands" in bench.alarms["bid"]

    bench.run(script)
    assert tomorrows_kwh(party.volumes_kw["ida1"]) == ABOUT_THE_NEED


@pytest.mark.parametrize("says_final", [False, True], ids=["unsaid", "said"])
def test_the_rest_of_an_answer_in_parts_is_not_bought_again(tmp_path, says_final):
    bench = trading(tmp_path)
    moods = {BID_ID: "in parts"}
    party = party_of(bench, mood=lambda o: moods.get(o["id"], "prompt"), says_final=says_final)

    async def script():
        async with party.running():
            await bench.until(900)
            assert booked_kwh(bench) < NEED_KWH / 4
            assert "confirmed only in part" in bench.alarms["results"]
            party.speaks_up.set()
            await bench.until(1000)
            assert not await open_orders(bench)
            assert booked_kwh(bench) == pytest.approx(tomorrows_kwh(party.position_kw))

    bench.run(script)
    assert tomorrows_kwh(party.position_kw) == ABOUT_THE_NEED


def test_a_final_answer_that_falls_short_is_made_up_for(tmp_path):
    bench = trading(tmp_path)
    party = party_of(bench, mood=lambda order: "prompt" if "market" in order else "half")

    async def script():
        async with party.running():
            await bench.until(620)

    bench.run(script)
    assert tomorrows_kwh(party.volumes_kw["da"]) < 0.6 * NEED_KWH
    assert tomorrows_kwh(party.position_kw) == ABOUT_THE_NEED
    assert "results" not in bench.raised()


def test_a_summed_position_beyond_the_limits_raises_an_alarm(tmp_path):
    bench = trading(tmp_path, DAY_AHEAD, limits={"max_buy_kw": 160})
    party = party_of(bench)

    async def script():
        async with party.running():
            await bench.until(260)
            taken, cell = party.taken[BID_ID], 96
            more_kw = round(200 - party.position_kw[cell], 3)
            more = taken.order["curves"][0] | {"minutes": 15, "price_eur_mwh": 80}
            await party.tell(taken, trades=[more | {"id": "X", "volume_kw": more_kw}])
            assert "200.0 kW from 2025-06-02T22:00:00Z" in bench.alarms["exposure"]
            await party.tell(taken, trades=[more | {"id": "-X", "volume_kw": -more_kw}])
            assert "exposure" not in bench.alarms

    bench.run(script)


def test_continuous_orders_that_are_never_confirmed_count(tmp_path):
    """80 kW of FCR keep 40 kWh stored, of which 10 are lacking."""
    market = KEEPING | {"intraday": {"continuous": True}, "reserves": {"fcr": {}}}
    behaviour, battery = {"activation": {"frequency_mhz": 0}}, BIG_BATTERY | {"initial_soc": 0.15}
    bench = trading(tmp_path, market, time(19, 58), behaviour, batteries=[battery])
    party = party_of(bench, mood=lambda _: "silent")

    async def script():
        sell_reserve(bench, 80.0)
        async with party.running():
            await bench.until(80 * 60)
            assert "has no answer" in bench.alarms["results"]

    bench.run(script)
    stored_kwh = (
        party.volumes_kw["continuous"].sum() / 4 * bench.site.batteries[0].charge_efficiency
    )
    assert 5 < stored_kwh <= 10.1


def test_the_opposite_of_a_continuous_trade_gives_its_spread_back(tmp_path):
    bench = trading(tmp_path, KEEPING | {"intraday": {"continuous": True}}, time(19, 59))
    bench.load_kw, party = 200.0, party_of(bench, mood=lambda _: "excess")
    party.delay_s = lambda: 5

    async def script():
        async with party.running():
            await bench.until(90)

    bench.run(script)
    trades = [row for row in bench.rows("trades") if row.market == "continuous"]
    assert {row.volume_kw > 0 for row in trades} == {True, False}
    assert {row.price_eur_mwh for row in trades} == {5}


@pytest.mark.parametrize("outcome", ["nothing", "as-ordered", "trades"])
def test_the_operator_settles_an_order_and_the_partys_own_word_replaces_that(tmp_path, outcome):
    bench = trading(tmp_path, DAY_AHEAD)
    party, word = party_of(bench, mood=lambda _: "silent"), {"bid_id": BID_ID, "outcome": outcome}
    if outcome == "trades":
        terms = {"start": "2025-06-02T22:00:00Z", "minutes": 60, "price_eur_mwh": 70}
        word["trades"] = [terms | {"id": "1", "volume_kw": 30}]

    async def script():
        async with party.running():
            await bench.until(260)
            true_kwh, prices = tomorrows_kwh(party.position_kw), party.prices["da"][96:].tolist()
            if outcome == "as-ordered":
                assert "is not known" in (await bench.post(SETTLE, word))[1]["error"]
            start = bench.midnight + DAY
            await bench.agent.learn([Arrival(Series.PRICE, start, tuple(prices), bench.now(), "x")])
            assert await bench.post(SETTLE, word) == (200, {"stored": True})
            right_kwh = {"nothing": 0, "as-ordered": true_kwh, "trades": 30}[outcome]
            assert booked_kwh(bench) == pytest.approx(right_kwh)
            await bench.stop_agent()
            await bench.start_agent()
            assert not await open_orders(bench)
            party.speaks_up.set()
            await bench.until(300)
            assert booked_kwh(bench) == pytest.approx(true_kwh)
            assert "is not open" in (await bench.post(SETTLE, word))[1]["error"]

    bench.run(script)


def test_a_mistake_by_hand_is_alarmed_through_a_restart_and_can_be_corrected(tmp_path):
    bench = trading(tmp_path, DAY_AHEAD, limits={"max_daily_buy_kwh": 1900})
    party = party_of(bench, mood=lambda _: "silent")
    terms = {"id": "1", "start": "2025-06-02T22:00:00Z", "minutes": 600, "price_eur_mwh": 70}

    async def settle(outcome, *volumes_kw):
        trades = [terms | {"volume_kw": kw} for kw in volumes_kw]
        return (await bench.post(SETTLE, {"bid_id": BID_ID, "outcome": outcome, "trades": trades}))[
            1
        ]

    async def script():
        async with party.running():
            await bench.until(260)
            assert "missing or empty" in (await settle("trades"))["error"]
            await settle("trades", 200)
            await bench.stop_agent()
            await bench.start_agent()
            await bench.until(280)
            assert "buy 2,000 kWh net, and max_daily_buy_kwh is 1,900" in bench.alarms["exposure"]
            assert "200 kW are confirmed" in bench.alarms["position"]
            assert "as nothing first" in (await settle("as-ordered"))["error"]
            await settle("trades", 0.8)
            assert booked_kwh(bench) == pytest.approx(8)
            assert not {"exposure", "position"} & bench.alarms.keys()
            await party.tell(
                party.taken[BID_ID], trades=[terms | {"minutes": 15, "volume_kw": 0.4}]
            )
            assert booked_kwh(bench) == pytest.approx(8 - 0.2 + 0.1)

    bench.run(script)


def test_1500_answers_at_once_are_all_stored(tmp_path):
    bench, receipts = trading(tmp_path, DAY_AHEAD), []
    party, listener = party_of(bench, mood=lambda _: "silent"), MemoryLink(bench.broker)
    listener.subscribe("plant/test/market/receipt", lambda m: receipts.append(m.payload))
    terms = {"start": "2025-06-02T22:00:00Z", "minutes": 15, "price_eur_mwh": 70, "volume_kw": 0.01}

    async def script():
        async with party.running(), listener.running():
            await bench.until(130)
            for number in range(1500):
                trades = [terms | {"id": str(number)}]
                party.publish({"bid_id": BID_ID, "trades": trades, "final": False})
            async with asyncio.timeout(3000):
                while len(receipts) < 1500:  # noqa: ASYNC110
                    await asyncio.sleep(1)

    bench.run(script)
    assert {json.loads(receipt)["stored"] for receipt in receipts} == {True}
    assert sum(row.bid_id == BID_ID for row in bench.rows("trades")) == 1500

"""Bids, trades and settlement in real time, and what happens when their sources fail."""

import asyncio
import json
import os
import time
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from aiohttp import web
from prometheus_client.parser import text_string_to_metric_families

from adapters.mqtt.embedded_broker import LOOPBACK, free_port
from adapters.mqtt.home_assistant import identifier
from adapters.processes.solvers import ProcessSolver
from adapters.web.server import serving
from plant_trader.service.modes import Choices
from strategies.catalogue import MEAN
from strategies.orders.bidders import idle_bid
from strategies.recourse.planner import recourse
from tests.rig import QUICK, eventually
from trader.errors import InputError
from trader.inputs.market_time import iso
from trader.inputs.timeline import Series
from trader.markets import ordering
from trader.site.readings import Metered, Reading

LIVE = Choices("mqtt", real_bids=True)
BID_ID = "test@2025-06-03"


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(ordering, "_RETRY", timedelta(seconds=0.2))


def trade(rig, trade_id, hour, volume_kw, price=80.0):
    start = iso(rig.time(hour, days=1))
    return {
        "id": trade_id,
        "start": start,
        "minutes": 60,
        "volume_kw": volume_kw,
        "price_eur_mwh": price,
    }


def position_kw(rig):
    return rig.agent.book.locate(rig.time(0, days=1))[0].position_kw.tolist()


def statuses(rig):
    return {row.status: row.reason for row in rig.rows("bid_statuses")}


@asynccontextmanager
async def webhook(*replies):
    """Answers with each status in turn, and then with the last for good."""
    received, address = [], f"{LOOPBACK}:{free_port()}"

    async def receive(request):
        received.append((dict(request.headers), await request.json()))
        return web.Response(
            status=replies[min(len(received), len(replies)) - 1], text="made-up reply"
        )

    application = web.Application()
    application.router.add_post("/hook", receive)
    async with serving(application, address):
        yield f"http://{address}/hook", received


async def test_handover_by_mqtt_with_partial_fills_and_resends(rig):
    rig.at(11, 50)
    rig.hear("plant/test/market/bid", "plant/test/market/receipt")
    first = {"bid_id": BID_ID, "trades": [trade(rig, "a", 1, 10.0)]}
    second = {"bid_id": BID_ID, "trades": [trade(rig, "a", 1, 10.0), trade(rig, "b", 1, 2.5)]}
    conflicting = {"bid_id": BID_ID, "trades": [trade(rig, "c", 2, 5.0), trade(rig, "a", 1, 11.0)]}
    async with rig.plant():
        async with rig.service(LIVE, handover={"via": "mqtt"}):
            (bid,) = await eventually(lambda: rig.messages("market/bid"))
            assert (bid["id"], len(bid["curves"]), bid["gate"]) == (BID_ID, 24, iso(rig.time(12)))
            assert not any(position_kw(rig))
            for answer in (first, first, second, conflicting):
                await rig.publish("plant/test/market/trades", answer)
            await eventually(lambda: len(rig.messages("market/receipt")) == 4)
            assert "other terms" in rig.alarms["trades"]
        async with rig.service(LIVE, handover={"via": "mqtt"}):
            await eventually(lambda: rig.agent.dispatcher.sender.sent)
            assert position_kw(rig) == [0, 12.5] + [0] * 22
    assert [receipt["stored"] for receipt in rig.messages("market/receipt")] == [
        True,
        True,
        True,
        False,
    ]
    assert len(rig.messages("market/bid")) == len(rig.rows("bids")) == 1


async def test_handover_by_webhook_retries_with_the_same_id(rig):
    rig.at(11, 50)
    async with rig.plant(), webhook(503, 401, 200) as (url, received):
        handover = {"via": "webhook", "url": url, "token": {"file": "token"}}
        async with rig.service(LIVE, handover=handover, limits={"max_sell_kw": 7}):
            await eventually(lambda: "sent" in statuses(rig))
            answer = {"bid_id": BID_ID, "trades": [trade(rig, "a", 0, -4.0)]}
            assert (await rig.http("POST", "/trades", json=answer, token="wrong"))[0] == 401
            assert (await rig.http("POST", "/trades", json=answer | {"bid_id": "x"}))[0] == 422
            assert await rig.http("POST", "/trades", json=answer) == (200, '{"stored": true}')
            assert position_kw(rig)[0] == -4
    assert received == [received[0]] * 3
    headers, bid = received[0]
    assert (headers["Idempotency-Key"], headers["Authorization"]) == (
        BID_ID,
        "Bearer made-up-token",
    )
    assert min(min(curve["volumes_kw"]) for curve in bid["curves"]) == -7


async def test_handover_by_file_settles_at_the_confirmed_price(rig):
    rig.at(11, 50)
    folder = rig.folder / "exchange"
    async with rig.plant(), rig.service(LIVE, handover={"via": "file", "folder": "exchange"}):
        await eventually((folder / "bids" / f"{BID_ID}.csv").exists)
        assert set(pd.read_csv(folder / "bids" / f"{BID_ID}.csv").bid_id) == {BID_ID}
        (folder / "trades" / "wrong.csv").write_text(f"bid_id,id\n{BID_ID},a\n")
        confirmed = pd.DataFrame([{"bid_id": BID_ID} | trade(rig, "a", 0, 12.5, price=200.0)])
        confirmed.to_csv(folder / "trades" / "1.csv", sep=";", decimal=",", index=False)
        await eventually(lambda: position_kw(rig)[0] == 12.5 and "trades:wrong.csv" in rig.alarms)
        rig.at(1, 0, 1, days=1)
        await eventually(
            lambda: rig.rows("settlements")[-1:] and rig.rows("settlements")[-1].position_kw
        )
    assert rig.rows("settlements")[-1].day_ahead_eur == 2.5


async def test_a_rejected_bid_leaves_no_position_and_raises_the_alarm_webhook(rig):
    rig.at(11, 50)
    async with rig.plant(), webhook(422) as (url, _), webhook(500, 200) as (alarm_url, posted):
        (rig.folder / "hook").write_text(alarm_url)
        routes = {
            "handover": {"via": "webhook", "url": url},
            "alarms": {"webhook_url": {"file": "hook"}},
        }
        async with rig.service(LIVE, **routes):
            await eventually(
                lambda: sum(body["key"] == "bid" for _, body in posted) and len(posted) > 1
            )
            assert "it was rejected (HTTP 422: made-up reply)" in rig.alarms["bid"]
            assert not any(position_kw(rig))
    assert list(statuses(rig)) == ["rejected"]


@pytest.mark.parametrize(
    ("reply", "status", "alarm", "words"),
    [(401, "missed", "bid", "no bid stands"), (504, "doubtful", "results", "may or may not have")],
)
async def test_at_the_gate_a_bid_is_missed_only_if_it_was_turned_away(
    rig, reply, status, alarm, words
):
    rig.at(11, 50)
    async with (
        rig.plant(),
        webhook(reply) as (url, _),
        rig.service(LIVE, handover={"via": "webhook", "url": url}),
    ):
        await eventually(lambda: "held up" in rig.alarms.get("bid", ""))
        rig.at(12)
        await eventually(lambda: words in rig.alarms.get(alarm, ""))
        assert (BID_ID in rig.agent.book.awaited) == (status == "doubtful")
    assert statuses(rig) == {status: f"the webhook answered HTTP {reply}"}


async def test_late_prices_and_meter_data_correct_the_ledger_by_new_entries(rig):
    rig.at(11, 50)
    tomorrow = rig.frame.time >= iso(rig.time(0, days=1))
    rig.write_feed(rig.frame[~tomorrow])
    market = {"interval_minutes": 60, "imbalance": {"rule": "recorded"}}
    async with rig.plant(), rig.service(market=market):
        await eventually(lambda: "sent" in statuses(rig))
        rig.at(14, 1)
        await eventually(lambda: "results" in rig.alarms)
        rig.at(1, 1, days=1)
        await eventually(lambda: "prices" in rig.alarms and len(rig.rows("settlements")) == 14)
        await eventually(lambda: rig.setpoint("bess")["reason"].startswith("recourse"))
        before = rig.rows("settlements")
        assert "da_price_eur_mwh" in before[-1].missing

        rig.write_feed(rig.frame.assign(grid_kw=30.0, imbalance_price_eur_mwh=100.0))
        await eventually(lambda: "prices" not in rig.alarms)
        rig.at(1, 3, days=1)
        await eventually(lambda: "cleared" in statuses(rig) and "results" not in rig.alarms)
    after = rig.rows("settlements")
    assert set(before) < set(after)
    last = after[-1]
    assert last.position_kw != 0
    assert last.imbalance_eur == pytest.approx((30 - last.position_kw) * 0.1)
    assert [(day.revision, round(day.realized_imbalance_eur)) for day in rig.rows("days")] == [
        (0, 0),
        (1, 39),
    ]


async def test_started_after_the_gate_with_no_history_it_says_what_it_does(rig):
    rig.write_feed(rig.frame[30 * 24 : 31 * 24][["time", "da_price_eur_mwh", "gas_price_eur_mwh"]])
    async with rig.plant(), rig.service():
        await eventually(rig.is_trading)
        assert (await rig.http("GET", "/readyz"))[0] == 200
        families = text_string_to_metric_families((await rig.http("GET", "/metrics"))[1])
        values = {family.name: [sample.value for sample in family.samples] for family in families}
    assert values["trader_da_price_eur_mwh"] == [900]
    assert len(values["trader_setpoint_kw"]) == 3
    assert "no bid for 2025-06-03, whose gate has closed" in " ".join(
        e.message for e in rig.rows("events")
    )


async def test_a_restart_needs_no_feed_and_loses_no_interval(rig):
    async with rig.plant():
        async with rig.service():
            await eventually(rig.is_trading)
            rig.at(21, 0, 1)
            await eventually(lambda: rig.rows("settlements"))
        (rig.folder / "feed.csv").unlink()
        rig.at(23, 30)
        async with rig.service():
            await eventually(lambda: rig.rows("settlements")[-1].start == rig.time(22))
            assert "feed:feed.csv" in rig.alarms
            assert "whose gate has closed" in await eventually(lambda: rig.alarms.get("bid"))
    last = rig.rows("settlements")[-1]
    assert (last.da_price_eur_mwh, last.missing) == (
        rig.frame.da_price_eur_mwh[30 * 24 + 22],
        "grid, bess, genset",
    )


async def test_while_the_database_is_away_control_goes_on_and_no_bid_leaves(rig, postgres):
    rig.ledger = postgres.new_database()
    rig.at(11, 40)
    rig.hear("plant/test/market/bid")
    async with rig.plant(), rig.service(LIVE, handover={"via": "mqtt"}):
        await asyncio.to_thread(postgres.stop)
        try:
            rig.at(11, 46)
            await eventually(
                lambda: "ledger" in rig.alarms and "cannot record" in rig.alarms.get("bid", "")
            )
            count = len(rig.messages("bess/setpoint"))
            await eventually(lambda: len(rig.messages("bess/setpoint")) > count + 3)
            assert not rig.messages("market/bid")
        finally:
            await asyncio.to_thread(postgres.start)
        await eventually(lambda: rig.messages("market/bid") and "ledger" not in rig.alarms)
    assert rig.all_stored
    assert [e.kind for e in rig.rows("events") if e.key == "ledger"] == ["alarm", "cleared"]


def hang(_):
    Path(os.environ["HUNG_PIDS"], str(os.getpid())).touch()
    time.sleep(600)


def any_alive(marks):
    return any(Path("/proc", mark.name).exists() for mark in marks.iterdir())


def crash(_):
    os.abort()


async def test_a_solver_that_hangs_or_crashes_is_replaced(rig, monkeypatch):
    (hung := rig.folder / "hung").mkdir()
    monkeypatch.setenv("HUNG_PIDS", str(hung))
    strategy = replace(MEAN, bidders=(hang, crash, idle_bid), planners=(hang, recourse))
    control = QUICK | {"bid_deadline_seconds": 5, "plan_deadline_seconds": 5, "stale_seconds": 60}
    rig.at(11, 45)
    async with rig.plant(), rig.service(strategy=strategy, processes=True, control=control):
        await eventually(lambda: "sent" in statuses(rig), 180)
        await eventually(lambda: rig.setpoint("bess")["reason"].startswith("recourse"), 180)
        assert {"solver:bid", "solver:plan"} <= rig.alarms.keys()
        assert not any_alive(hung)
    (bid,) = rig.rows("bids")
    assert bid.method == "idle_bid"
    failures = [event for event in rig.rows("events") if event.kind == "fallback"]
    assert {event.message for event in failures} == {
        "hang failed (SolverError: killed at its deadline of 5 s)",
        "crash failed (SolverError: its process crashed)",
    }
    issued = np.array(
        [datetime.fromisoformat(s["issued_at"]) for s in rig.messages("bess/setpoint")]
    )
    assert (issued < failures[0].time).sum() > 3, "setpoints went on while both solvers hung"


async def test_home_assistant_discovery(rig):
    topic = f"homeassistant/device/{identifier('test')}/config"
    rig.hear(topic)
    async with rig.plant(), rig.service(mqtt={"url": rig.broker.url, "home_assistant": True}):
        await eventually(lambda: rig.heard[topic] and rig.messages("agent/state"))
        await rig.publish("homeassistant/status", b"online")
        await eventually(lambda: len(rig.heard[topic]) == 2)
    config = json.loads(rig.heard[topic][0])
    assert config["device"]["identifiers"]
    assert config["origin"]["name"]
    for component in config["components"].values():
        key = component["value_template"].split("value_json.")[1].split()[0].split(".")[0]
        assert key in rig.messages("agent/state")[0]
        assert {"platform", "unique_id", "state_topic"} <= component.keys()


async def test_the_pause_and_the_meters_history_outlast_a_change_of_mode(rig):
    rig.write_feed(rig.frame.drop(columns=["load_kw", "pv_kw"]))
    live = {"handover": {"via": "file", "folder": "exchange"}}
    async with rig.plant():
        async with rig.service():
            await rig.http("POST", "/pause")
            rig.agent.book.enter(Reading(rig.time(18), {"load": Metered(33.0)}))
        async with rig.service(LIVE, **live):
            assert rig.agent.book.paused
            assert rig.agent.ports.timeline.value(Series.LOAD, rig.time(18), rig.clock.now()) == 33


async def test_answers_that_look_wrong_raise_alarms_and_real_trades_bar_paper_trading(rig):
    rig.at(11, 45)
    trades = rig.folder / "exchange" / "trades"

    def answer(name, bid_id, start, volume_kw):
        row = f"{bid_id},{name},{start},60,{volume_kw},70"
        (trades / f"{name}.csv").write_text(
            f"bid_id,id,start,minutes,volume_kw,price_eur_mwh\n{row}"
        )

    async with rig.plant(), rig.service(LIVE, handover={"via": "file", "folder": "exchange"}):
        await eventually(lambda: "sent" in statuses(rig))
        (trades / "broken.csv").symlink_to("gone")
        answer("unset", BID_ID, "0001-01-01T00:00:00+01:00", 5)
        answer("mistyped", "test@2024-06-03", iso(rig.time(9, days=1)), 5)
        answer("large", BID_ID, iso(rig.time(9, days=1)), 550)
        expected = {"position", *(f"trades:{name}.csv" for name in ("broken", "unset", "mistyped"))}
        await eventually(lambda: expected <= rig.alarms.keys())
        assert position_kw(rig)[9] == 550
    with pytest.raises(InputError, match="real trades stand for 2025-06-03"):
        async with rig.service():
            pass


async def test_a_rejection_that_comes_by_both_ways_is_entered_once(rig):
    rig.at(11, 50)
    received, address = [], f"{LOOPBACK}:{free_port()}"

    async def party(_):
        received.append(BID_ID)
        if len(received) == 1:
            return web.Response(status=503)
        rejection = {"bid_id": BID_ID, "status": "rejected", "reason": "no credit"}
        await rig.http("POST", "/trades", json=rejection)
        return web.Response(status=422)

    application = web.Application()
    application.router.add_post("/hook", party)
    handover = {"via": "webhook", "url": f"http://{address}/hook"}
    async with rig.plant(), serving(application, address), rig.service(LIVE, handover=handover):
        await eventually(lambda: len(received) == 2 and "no credit" in rig.alarms.get("bid", ""))
        count = len(rig.messages("bess/setpoint"))  # the refusal of the retry is taken meanwhile
        await eventually(lambda: len(rig.messages("bess/setpoint")) > count + 3)
    assert rig.all_stored
    assert statuses(rig) == {"rejected": "no credit"}
    assert "set-aside" not in rig.alarms


def echo(request):
    time.sleep(request[1])
    return request[0]


async def test_a_cancelled_solve_does_not_answer_the_next_call():
    async with ProcessSolver(str).running() as solver:
        await solver.call(echo, ("warm", 0), 60)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(solver.call(echo, ("old", 2), 60), 0.2)
        assert await solver.call(echo, ("new", 0), 60) == "new"

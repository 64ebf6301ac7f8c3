"""A pool of several members in a real shard, beside realistic plants and a trading party."""

import asyncio
from contextlib import AsyncExitStack
from datetime import time

import numpy as np
import pytest

import plant_trader as pt
from tests.field.pool_bench import PoolBench
from tests.field.trading import BID_ID, DAY_AHEAD, LOAD_KW, PAST, party_of, tomorrows_kwh, trading
from tests.pool.test_statement import cents, check_sums
from trader.inputs.timeline import Series

NO_BATTERY = {"batteries": []}
AT_MIDNIGHT = DAY_AHEAD | {"gate_time": "23:57", "results_time": "23:58"}
LEAD = {"lead_minutes": 2, "lot_kw": 10}


def pooled(folder, others, market=DAY_AHEAD, start=time(11, 57), **changes):
    """Each member has a load of 50 kW, and has bought that for today."""
    return trading(folder, market, start, kind=PoolBench, others=others, bidding=LEAD, **changes)


def run(bench, script, without=(), **party):
    async def whole():
        async with AsyncExitStack() as stack:
            for name in bench.others.keys() - without:
                await stack.enter_async_context(bench.plant_of(name))
            bench.party = await stack.enter_async_context(party_of(bench, **party).running())
            await bench.start_agent()
            await script()

    return bench.run(whole, with_agent=False)


async def problems(bench):
    members = (await bench.get("/api/v1/pool"))[1]["members"]
    return {member["site"]: "; ".join(member["problems"]) for member in members}


def test_one_member_corrects_the_error_of_another_and_is_repaid(tmp_path):
    bench = pooled(tmp_path, {"works": NO_BATTERY}, start=time(13))
    bench.loads_kw["works"] = LOAD_KW + 30
    trace = run(bench, lambda: bench.until(1860))
    assert trace["bess"][1000:1700] == pytest.approx(30, abs=2)
    assert bench.rows("settlements", 1)[-1].imbalance_kw == pytest.approx(0, abs=0.5)
    assert bench.rows("corrections")[-1].power_kw == pytest.approx(-30, abs=0.5)
    check_sums(pt.open_ledger(bench.ledger).statement().summary)


def test_a_silent_member_is_bid_for_and_stops_nobody(tmp_path):
    bench = pooled(tmp_path, {"works": NO_BATTERY, "silent": NO_BATTERY})

    async def script():
        await bench.until(400)
        found = await problems(bench)
        assert [name for name, problem in found.items() if problem] == ["silent"]
        assert (await bench.get("/readyz"))[0] == 200

    run(bench, script, without={"silent"})
    assert list(bench.party.taken) == [BID_ID]
    bought_kw = bench.party.volumes_kw["da"]
    assert not (bought_kw % 10).any()
    assert tomorrows_kwh(bought_kw) == pytest.approx(3 * 24 * LOAD_KW, abs=150)
    shares = [row for row in bench.rows("trades") if row.run_id > 1 and row.start > bench.start]
    shared_kwh = sum(row.volume_kw * row.minutes / 60 for row in shares if "06-03" in row.bid_id)
    assert shared_kwh == pytest.approx(tomorrows_kwh(bought_kw), abs=0.01)


def test_members_join_change_break_and_leave_while_the_others_run_on(tmp_path):
    bench = pooled(tmp_path, {"works": NO_BATTERY}, start=time(13))

    async def edit(**others):
        bench.others = others
        bench.write_files()
        await asyncio.sleep(30)

    async def script():
        first, smaller = bench.agent, {"grid": {"import_limit_kw": 99, "export_limit_kw": 0}}
        await edit(works=smaller, new=NO_BATTERY, broken={"pv": {"peak_kw": -1}})
        assert bench.agent_of("works").site.grid.import_limit_kw == 99
        assert bench.agent_of("new")
        assert "pv.peak_kw" in (await problems(bench))["broken"]

        await edit(works={"grid": {}})
        assert list(await problems(bench)) == ["member", "works"]
        assert bench.agent_of("works").site.grid.import_limit_kw == 99
        assert not bench.agent_of("new")

        (tmp_path / "pool.toml").write_text("name =")
        await asyncio.sleep(30)
        assert "the pool goes on as it was" in bench.alarms["pool-file"]
        assert bench.agent is first

    trace = run(bench, script)
    assert not np.isnan(trace["bess.set"][20:]).any()


def test_a_member_that_crashes_is_started_again_and_stops_nobody(tmp_path):
    bench = pooled(tmp_path, {"other": {}}, start=time(13))

    async def script():
        first, doomed = bench.agent, bench.agent_of("other")
        doomed.control.standing = lambda: 1 / 0
        await asyncio.sleep(3.5)
        assert "ZeroDivisionError" in (await problems(bench))["other"]
        await asyncio.sleep(60)
        assert bench.agent_of("other") not in (None, doomed)
        assert bench.agent is first
        assert await problems(bench) == {"member": "", "other": ""}

    run(bench, script)


def test_a_pause_of_the_pool_holds_every_member_and_an_owners_pause_outlasts_it(tmp_path):
    bench = pooled(tmp_path, {"other": {}}, start=time(13))

    async def paused_after(path):
        assert (await bench.post(path))[0] == 200
        await asyncio.sleep(10)
        return [bench.agent_of(name).book.paused for name in ("member", "other")]

    async def script():
        assert await paused_after("/pause") == [True, True]
        assert bench.plant.setpoints["bess"].reason.startswith("safe")
        await paused_after("/members/other/api/v1/pause")
        assert await paused_after("/resume") == [False, True]
        await paused_after("/pause")
        assert (await bench.post("/members/other/api/v1/resume"))[1]["paused"]
        assert await paused_after("/resume") == [False, False]

    run(bench, script)


def test_a_reserve_is_moved_when_its_holder_fails_and_only_then_is_the_party_told(tmp_path):
    times = {"gate_time": "23:54", "results_time": "23:55", "lead_minutes": 2}
    market = AT_MIDNIGHT | {"reserves": {"fcr": times | {"lot_kw": 50, "max_kw": 50}}}
    past = {Series.FCR: np.full(PAST + 96, 90.0)}
    bench = pooled(tmp_path, {"other": {}}, market, time(23, 51), past=past)

    async def holders():
        await asyncio.sleep(150)
        members = (await bench.get("/api/v1/pool"))[1]["members"]
        return {m["site"]: m["reserves_kw"]["fcr"] for m in members if m["reserves_kw"]}

    async def script():
        await bench.until(540)
        before = await holders()
        assert sum(before.values()) == pytest.approx(50)
        largest = max(before, key=before.get)
        (left,) = {"member", "other"} - {largest}
        bench.befall("derated", "bess", size=0, plant=bench.plants.get(largest))
        assert await holders() == pytest.approx({left: 50})
        assert not any(shortfalls for _, shortfalls in bench.party.notices)
        bench.befall("derated", "bess", size=0, plant=bench.plants.get(left))
        assert await holders() == {}
        assert bench.party.notices[-1][1][0]["available_kw"] == 0

    run(bench, script)


def test_statements_equal_the_partys_bill_after_a_late_answer_and_late_meter_data(tmp_path):
    counting = {"meters": {"grid": {"counters": True}}}
    bench = pooled(tmp_path, {"works": NO_BATTERY}, AT_MIDNIGHT, time(23, 54), behaviour=counting)
    bench.loads_kw["works"] = LOAD_KW + 10

    async def script():
        await bench.until(700)
        bench.befall("silent", "grid", 700)
        bench.befall("silent", "load", 700)
        await bench.until(1350)
        assert pt.open_ledger(bench.ledger).statement().summary["provisional_intervals"]
        bench.party.speaks_up.set()
        await bench.until(2300)

    trace = run(bench, script, mood=lambda _: "silent")
    result = pt.open_ledger(bench.ledger).run(site="test")
    check_sums(statement := result.statement().summary)
    pool, members = result.intervals[-2:], result.member_intervals.groupby(level=0)
    true_kw = trace["grid"][360:2160].reshape(2, 900).mean(axis=1) + LOAD_KW + 10
    assert pool.grid_kw.to_numpy() == pytest.approx(true_kw, abs=1.5)
    assert pool.position_kw.tolist() == bench.party.position_kw[96:98].tolist()
    for column in ("grid_kw", "position_kw"):
        assert members[column].sum()[-2:].to_numpy() == pytest.approx(pool[column], abs=1e-4)
    party_eur = result.intervals[["day_ahead_eur", "imbalance_eur"]].sum().sum()
    assert sum(cents(line["cost_eur"]) for line in statement["party_lines"]) == cents(party_eur)
    assert cents(statement["cost_eur"]) == cents(result.summary["realized_cost_eur"])


def test_a_day_that_the_pool_has_not_bid_for_gets_no_trades_after_a_restart(tmp_path):
    bench = pooled(tmp_path, {"works": NO_BATTERY})
    bench.position_kw = None

    async def script():
        await bench.until(100)
        await bench.stop_agent()
        await bench.start_agent()
        await bench.until(330)

    run(bench, script)
    assert {row.bid_id.partition("@")[2] for row in bench.rows("trades")} == {"2025-06-03"}

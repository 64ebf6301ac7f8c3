"""Two shards on a real PostgreSQL and on virtual time. Every setpoint is traced to its shard."""

import asyncio
import sqlite3
from collections import defaultdict
from contextlib import AsyncExitStack, ExitStack
from datetime import time
from itertools import pairwise

import pytest
import sqlalchemy as sa

import plant_trader as pt
from adapters.ledger.database import open_database
from adapters.processes.solvers import InlineSolver
from plant_trader.inputs.site_file import load_site_file
from plant_trader.service.shard import Shard
from tests.field.pool_bench import PoolBench
from tests.field.trading import BID_ID, DAY_AHEAD, party_of, tomorrows_kwh, trading

NAMES = "member", "b", "c"


class TwoShards:
    def __init__(self, folder, ledger):
        others, lead = {name: {} for name in NAMES[1:]}, {"lead_minutes": 2, "lot_kw": 10}
        self.bench = trading(
            folder, DAY_AHEAD, time(11, 57), kind=PoolBench, others=others, bidding=lead
        )
        self.bench.ledger, self.bench._links = ledger, []
        self.shards, self.cut_off, self.commands = [], set(), defaultdict(list)
        self._stops, self._tasks, self._stack = [], [], ExitStack()
        make_link = self.bench._link
        self.bench._link = lambda *arguments: self._traced(make_link(*arguments))

    def _traced(self, link):
        send = link.send

        def tracing(message):
            if message.topic.endswith("setpoint") and link.may_speak():
                shard = self.shards.index(link.may_speak.func.__self__)
                self.commands[message.topic.split("/")[1]].append(
                    (self.bench.second, shard, message)
                )
            return send(message)

        link.send = tracing
        return link

    def start(self):
        bench, number = self.bench, len(self.shards)
        database = self._stack.enter_context(open_database(bench.ledger, create=True))

        @sa.event.listens_for(database, "before_cursor_execute")
        def fail(*_):
            if number in self.cut_off:
                raise sqlite3.OperationalError("made-up outage")

        pool, solvers = load_site_file(bench.write_files()), [InlineSolver()] * 2
        shard = Shard(database, pool, bench.strategy, bench.choices, bench.clock, solvers)
        self.shards.append(bench.with_the_past(shard))
        self._stops.append(asyncio.Event())
        self._tasks.append(asyncio.create_task(shard.run(self._stops[-1])))

    async def stop(self, number):
        self._stops[number].set()
        await self._tasks[number]

    def run(self, script):
        async def whole():
            async with AsyncExitStack() as stack:
                for name in NAMES[1:]:
                    await stack.enter_async_context(self.bench.plant_of(name))
                self.party = await stack.enter_async_context(party_of(self.bench).running())
                self.start()
                await asyncio.sleep(10)
                self.start()
                await asyncio.sleep(20)
                assert [len(shard.services) for shard in self.shards] == [2, 2]
                try:
                    await script()
                finally:
                    self.cut_off.clear()
                    for number in range(len(self.shards)):
                        await self.stop(number)

        with self._stack:
            self.bench.run(whole, with_agent=False)

    def check_one_master(self, most_gap_s):
        for name in NAMES:
            for (earlier_s, one, _), (later_s, other, _) in pairwise(self.commands[name]):
                assert later_s - earlier_s < most_gap_s
                assert one == other or later_s > earlier_s


@pytest.fixture
def two(tmp_path, postgres):
    return TwoShards(tmp_path, postgres.new_database())


@pytest.mark.parametrize("second", [55, 62, 85, 295])
def test_a_shard_that_is_cut_off_falls_silent_before_the_other_takes_over(two, second):
    """It runs the pool's agent. The members bid at 60 s, and the party answers at 303 s."""

    async def script():
        await two.bench.until(second)
        two.cut_off.add(0)
        await asyncio.sleep(30)
        assert len(two.shards[1].services) == 4
        for commands in two.commands.values():
            assert max(s for s, shard, _ in commands if shard == 0) < second + 10
            assert commands[-1][1] == 1
        two.cut_off.clear()
        await two.bench.until(400)
        assert [len(shard.services) for shard in two.shards] == [2, 2]

    two.run(script)
    two.check_one_master(most_gap_s=40)
    assert list(two.party.taken) == [BID_ID]
    bought_kwh = defaultdict(float)
    for row in (row for row in two.bench.rows("trades") if "06-03" in row.bid_id):
        bought_kwh[row.run_id == 1] += row.volume_kw * row.minutes / 60
    true_kwh = tomorrows_kwh(two.party.volumes_kw["da"])
    assert bought_kwh == pytest.approx({True: true_kwh, False: true_kwh}, abs=0.01)
    assert true_kwh == pytest.approx(3600, abs=450)


def test_a_shard_that_is_stopped_hands_over_without_a_safe_setpoint_or_a_lost_interval(two):
    async def script():
        await two.bench.until(170)
        await two.stop(0)
        await two.bench.until(230)
        sent = [m for own in two.commands.values() for second, _, m in own if second > 160]
        assert not [message for message in sent if b"safe" in message.payload]

    two.run(script)
    two.check_one_master(most_gap_s=30)
    settled = (
        pt.open_ledger(two.bench.ledger).run(site="test").member_intervals.loc["2025-06-02 09:45Z"]
    )
    assert sorted(settled.site) == sorted(NAMES)

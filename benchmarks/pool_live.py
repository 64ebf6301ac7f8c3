"""Runs a pool in real time across a gate, in two shards on Mosquitto and PostgreSQL.

This script is every plant and the trading party. With --kill, it kills the shard that runs the
pool's own agent while the members are bidding.
"""

import argparse
import asyncio
import re
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp
import numpy as np
import pandas as pd
import sqlalchemy as sa

import plant_trader as pt
from adapters.ledger import schema
from adapters.ledger.database import open_database
from adapters.mqtt.broker_link import BrokerLink
from adapters.mqtt.embedded_broker import LOOPBACK, free_port
from adapters.mqtt.settings import Mqtt
from benchmarks.pool_plants import RESULTS_AFTER, Party, Plant, write_pool
from benchmarks.timing import process_tree, usage
from plant_trader.service.run import allow_many_connections
from tests.servers import Mosquitto, Postgres

REPORT_S = 5


def row_counts(database: sa.Engine) -> Counter[str]:
    with database.connect() as connection:
        count = sa.select(sa.func.count())
        tables = schema.metadata.tables.values()
        return Counter({t.name: connection.scalar(count.select_from(t)) for t in tables})


def start_shard(stack: ExitStack, command: list, port: int, logs: Path) -> subprocess.Popen:
    log = stack.enter_context((logs / f"{port}.log").open("w"))
    shard = subprocess.Popen([*command, "--listen", f"{LOOPBACK}:{port}"], stderr=log)
    stack.callback(shard.wait)
    stack.callback(shard.terminate)
    return shard


async def report_regularly(plants: list[Plant]) -> None:
    """Each plant at its own moment."""
    began_s = time.monotonic()
    for turn in range(10**9):
        await asyncio.sleep(began_s + turn * REPORT_S / len(plants) - time.monotonic())
        plants[turn % len(plants)].report()


async def until_ready(ports: list[int], plants: list[Plant]) -> None:
    async with aiohttp.ClientSession() as session, asyncio.timeout(600):
        for port in ports:
            while True:
                await asyncio.sleep(1)
                try:
                    async with session.get(f"http://{LOOPBACK}:{port}/readyz") as reply:
                        is_starting = "starting" in await reply.text()
                except aiohttp.ClientError:
                    continue
                if not is_starting and all(plant.is_commanded for plant in plants):
                    break


async def kill_the_leader(
    database: sa.Engine, shards: dict[int, subprocess.Popen], plants: list[Plant]
) -> None:
    with database.connect() as connection:
        leases = dict(connection.execute(sa.select(schema.leases.c["site", "shard"])).all())
        addresses = dict(connection.execute(sa.select(schema.shards.c["id", "address"])).all())
    victim = shards.pop(int(addresses[leases["pool"]].rpartition(":")[2]))
    for process in process_tree(victim.pid):
        process.kill()
    killed_s = time.time()
    own = [p for p in plants if leases[p.name] == leases["pool"] and p.valid_until_s]
    for plant in plants:
        plant.is_probed, plant.probed_s = False, None
    await asyncio.sleep(1)  # for what was on its way
    waits_s, waiting = [], {plant: plant.setpoints for plant in own}
    while waiting and time.time() < killed_s + 300:
        await asyncio.sleep(0.1)
        for plant in [plant for plant, count in waiting.items() if plant.setpoints > count]:
            waits_s.append(time.time() - killed_s)
            del waiting[plant]
    print(
        f"killed the shard of {len(own)} commanded members and of the pool's agent: "
        f"{len(waits_s)} were commanded again, after {min(waits_s):.1f} to {max(waits_s):.1f} s"
    )


async def measure(folder: Path, broker: str, ledger: str, options: argparse.Namespace) -> None:
    lead = timedelta(minutes=options.lead_minutes)
    gate = datetime.now(UTC) + timedelta(minutes=options.start_minutes + 1) + lead
    gate = gate.replace(second=0, microsecond=0)
    path, prices = write_pool(folder, options.members, gate, options.lead_minutes)
    pool, link = pt.load_site(path), BrokerLink(broker, Mqtt(), "plants")
    plants = [Plant(own[0].settings, link) for own in pool.members.values()]
    party, shards = Party(link, prices, folder / "prices.csv"), {}
    command = [sys.executable, "-m", "plant_trader", "run", path, "--plant", "mqtt"]
    command += ["--bids", "real", "--broker", broker, "--ledger", ledger, "--spool", folder]
    with ExitStack() as stack:
        database, began_s = stack.enter_context(open_database(ledger, create=True)), time.time()
        for port in (free_port() for _ in range(options.shards)):
            shards[port] = start_shard(stack, command, port, options.logs or folder)
        async with link.running(), asyncio.TaskGroup() as tasks:
            reporting = tasks.create_task(report_regularly(plants))
            answering = tasks.create_task(party.answer_at(gate + RESULTS_AFTER))
            await until_ready(list(shards), plants)
            print(f"{len(plants)} members were running after {time.time() - began_s:.0f} s")
            for plant in plants:
                plant.is_probed, plant.expiries = True, 0
            pids = [shard.pid for shard in shards.values()]
            (cpu_s, _), rows, began_s = usage(pids), row_counts(database), time.time()
            if options.kill:
                await asyncio.sleep((gate - lead).timestamp() + 5 - time.time())
                await kill_the_leader(database, shards, plants)
            await asyncio.sleep(began_s + 60 * options.minutes - time.time())
            if not options.kill:
                (now_s, megabytes), seconds = usage(pids), time.time() - began_s
                print(
                    f"the shards took {(now_s - cpu_s) / seconds:.2f} cores and {megabytes:.0f} MB"
                )
            print(f"new rows in {options.minutes:g} minutes: {dict(row_counts(database) - rows)}")
            print_control(plants)
            reporting.cancel()
            answering.cancel()
    print_books(pt.open_ledger(ledger).run(site="pool"), ledger, party, gate)


def print_control(plants: list[Plant]) -> None:
    latencies_ms = [1000 * seconds for plant in plants for seconds in plant.latencies_s]
    p50, p99, most = np.percentile(latencies_ms, [50, 99, 100])
    print(f"{len(latencies_ms)} steps of load: p50 {p50:.0f}, p99 {p99:.0f}, most {most:.0f} ms")
    expired = sum(plant.expiries + (not plant.is_commanded) for plant in plants)
    print(f"{sum(plant.setpoints for plant in plants)} setpoints, and {expired} expired")
    print(f"{sum(plant.out_of_order for plant in plants)} came from before the one in force")


def print_books(result: pt.Result, ledger: str, party: Party, gate: datetime) -> None:
    early_s = [(gate - time).total_seconds() for time in party.first_seen.values()]
    print(f"orders: {len(party.orders)} different, which came {early_s} s before the gate")
    trades, days = schema.trades.c, schema.expected_days.c
    with open_database(ledger, create=False) as database, database.connect() as connection:
        traded = pd.read_sql(
            sa.select(trades.run_id, trades.volume_kw * trades.minutes / 60), connection
        )
        bidders = connection.scalar(sa.select(sa.func.count(days.run_id.distinct()))) - 1
    kwh = traded.iloc[:, 1].groupby(traded.run_id == result.summary["run"]).sum()
    print(
        f"{bidders} members bid; kWh bought by the party's books {party.bought_kwh:.1f},", end=" "
    )
    print(f"by the pool's {kwh.get(True, 0):.1f}, and by its members' {kwh.get(False, 0):.1f}")
    if result.member_intervals.empty:
        sys.exit("no interval ended in the run; give it more --minutes")
    members = result.member_intervals.groupby(level=0)
    error_kw = (members.grid_kw.sum() - result.intervals.grid_kw).abs().max()
    print(f"members settled in each interval: {members.size().tolist()}", end="; ")
    print(f"provisional: {members.provisional.sum().tolist()}; off the pool's by {error_kw:.3f} kW")
    events = result.events.query("kind != 'cleared'").message
    for message, count in Counter(re.sub(r"\d+", "N", m) for m in events).most_common(10):
        print(f"  {count} x {message}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, usual in (
        ("members", 500),
        ("shards", 2),
        ("lead-minutes", 15),
        ("start-minutes", 4),
    ):
        parser.add_argument(f"--{name}", type=int, default=usual)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--kill", action="store_true")
    parser.add_argument("--logs", type=Path, help="a folder in which to keep the shards' logs")
    options = parser.parse_args()
    allow_many_connections()
    with TemporaryDirectory() as files, TemporaryDirectory() as data:
        (postgres := Postgres(Path(data))).start()
        try:
            with Mosquitto(Path(files)) as broker:
                asyncio.run(measure(Path(files), broker.url, postgres.new_database(), options))
        finally:
            postgres.stop()


if __name__ == "__main__":
    main()

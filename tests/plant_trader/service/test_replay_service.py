"""`trader run --replay` as a process: against the backtest, and through kills and outages."""

import json
import random
import resource
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, contextmanager
from datetime import date

import pytest
import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.database import open_database
from plant_trader import open_ledger
from tests.servers import wait_until
from tests.support import (
    ALL_MARKETS,
    BATTERY,
    ENGINE,
    HEAT_NETWORK,
    data_frame,
    forked,
    in_process,
    make_history,
    make_site,
    run_trader,
    trader_command,
    write_data,
    write_site,
)

COMPARED = ("bids", "bid_curves", "expected_days", "trades", "readings", "settlements", "days")
AUTUMN = date(2025, 10, 25)  # the clocks change on the next day


class Case:
    def __init__(self, folder, first_day, days, **changes):
        history, period = make_history(make_site(**changes), days, first_day=first_day)
        self.site = write_site(folder / "site.toml", **changes)
        self.data = write_data(folder / "data.csv", data_frame(history))
        self.days = "--from", period.first_day, "--to", period.last_day
        ledger = folder / "backtest.db"
        done = run_trader(
            "backtest", self.site, "--data", self.data, *self.days, "--ledger", ledger
        )
        assert done.returncode == 0, done.stderr
        self.backtest = contents(ledger)

    def arguments(self, ledger, *more):
        return "run", self.site, "--replay", self.data, *self.days, "--ledger", ledger, *more

    @contextmanager
    def replay(self, ledger, *more):
        command = trader_command(*self.arguments(ledger, *more))
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    def finish(self, process, ledger):
        _, errors = process.communicate(timeout=240)
        assert process.returncode == 0, errors
        assert contents(ledger) == self.backtest


def contents(ledger, tables=COMPARED):
    with open_database(str(ledger), create=False) as database, database.connect() as connection:
        selected = (schema.metadata.tables[name] for name in tables)
        return {
            t.name: connection.execute(t.select().order_by(*t.primary_key)).all() for t in selected
        }


def wait_for_log(process, text):
    assert any(text in json.loads(line)["message"] for line in process.stderr), text


@pytest.fixture(scope="module")
def autumn(tmp_path_factory):
    return Case(tmp_path_factory.mktemp("autumn"), AUTUMN, 3)


def test_kill_9_at_20_random_points(tmp_path, broker, postgres):
    engines = [ENGINE | {"min_up_minutes": 120}]
    autumn = Case(tmp_path, AUTUMN, 5, engines=engines, market=ALL_MARKETS)
    ledger, chance = postgres.new_database(), random.Random(3)
    with open_database(ledger, create=True) as database:

        def batches():
            with database.connect() as connection:
                return connection.scalar(sa.select(sa.func.max(schema.runs.c.batches))) or 0

        arguments = autumn.arguments(ledger, "--broker", broker.url, "--speed", 60_000)
        for _ in range(20):
            goal = batches() + chance.randint(1, 6)
            process = forked(in_process, *arguments)
            try:
                wait_until(
                    lambda goal=goal, p=process: batches() >= goal or not p.is_alive(), "progress"
                )
                time.sleep(chance.uniform(0, 0.06))
            finally:
                process.kill()
            process.join()
            assert process.exitcode == -signal.SIGKILL
    with autumn.replay(ledger, "--broker", broker.url) as process:
        autumn.finish(process, ledger)
    assert [day.intervals for day in autumn.backtest["days"]] == [24, 25, 24, 24, 24]
    assert len(contents(ledger, ["setpoints"])["setpoints"]) == 3 * 121


def test_the_spring_clock_change_with_an_outage_of_the_broker(tmp_path, broker):
    spring = Case(tmp_path, date(2025, 3, 29), 3, market={"interval_minutes": 15})
    with spring.replay(tmp_path / "run.db", "--broker", broker.url, "--speed", 80_000) as process:
        wait_for_log(process, "2025-03-29: realized")
        broker.stop()
        wait_for_log(process, "no simulated controller answers")
        broker.start()
        spring.finish(process, tmp_path / "run.db")
    assert [day.intervals for day in spring.backtest["days"]] == [96, 92, 96]


def test_heat_outages_and_a_demand_charge_replay_as_they_backtest(tmp_path, broker, postgres):
    outage = {"asset": "chp", "start": "2025-02-03T17:00", "end": "2025-02-03T20:00"}
    changes = HEAT_NETWORK | {"outages": [outage], "tariff": {"demand_eur_kw_month": 1}}
    winter, ledger = Case(tmp_path, date(2025, 2, 3), 1, **changes), postgres.new_database()
    with winter.replay(ledger, "--broker", broker.url) as process:
        winter.finish(process, ledger)
    replayed, traded = (open_ledger(x).run() for x in (ledger, tmp_path / "backtest.db"))
    assert replayed.intervals.equals(traded.intervals)
    assert replayed.summary["heat_supplied_kwh"]["chp"] > 0


def test_a_full_disk_stops_nothing_for_good(autumn, tmp_path):
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs Linux, to limit a running process's file size")
    with autumn.replay(tmp_path / "run.db", "--speed", 100_000) as process:
        wait_for_log(process, "2025-10-25: realized")
        limits = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
        wait_for_log(process, "the ledger cannot be written")
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, limits)
        autumn.finish(process, tmp_path / "run.db")


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_a_second_agent_is_refused_and_sigterm_is_clean(autumn, tmp_path, database, request):
    ledger = (
        request.getfixturevalue("postgres").new_database()
        if database == "postgres"
        else tmp_path / "run.db"
    )
    with autumn.replay(ledger, "--speed", 600) as first:
        wait_for_log(first, "replay mode")
        second = run_trader(*autumn.arguments(ledger))
        assert "another agent is running the site 'test'" in second.stderr
        assert second.returncode == 2
        other = write_site(tmp_path / "other.toml", name="other")
        day = autumn.days[1]
        done = run_trader(
            "run", other, "--replay", autumn.data, "--from", day, "--to", day, "--ledger", ledger
        )
        assert done.returncode == 0, done.stderr
        first.terminate()
        assert first.wait() == 0
    result = json.loads(run_trader(*autumn.arguments(ledger, "--json")).stdout)
    expected_eur = sum(day.realized_total_eur for day in autumn.backtest["days"])
    assert (result["run"], result["realized_cost_eur"]) == (
        1,
        pytest.approx(expected_eur, abs=1e-9),
    )


def test_sigterm_while_another_process_holds_the_write_lock_ends_without_a_crash(autumn, tmp_path):
    ledger = tmp_path / "run.db"
    with autumn.replay(ledger, "--speed", 3600) as process:
        wait_for_log(process, "replay mode")
        with closing(sqlite3.connect(ledger, timeout=30)) as other:
            other.execute("BEGIN IMMEDIATE")
            time.sleep(1.5)  # more than an interval, so that the writer has begun to wait
            process.terminate()
            wait_for_log(process, "for the next start")
            time.sleep(0.5)
        assert process.wait() in (0, 1)


def test_peaks_a_premium_and_a_years_cycles_are_the_same_after_a_kill(tmp_path):
    charge = {"eur_kw": 1, "peaks": 2, "ratchet_share": 0.9}
    tariff = {"demand_charges": [charge], "premium": {"eur_mwh": 40, "lost_after_hours": 2}}
    batteries = [BATTERY | {"max_cycles_per_year": 150}]
    june = Case(tmp_path, date(2025, 6, 30), 3, engines=[], batteries=batteries, tariff=tariff)
    with june.replay(ledger := tmp_path / "run.db", "--speed", 100_000) as process:
        wait_for_log(process, "2025-07-01: realized")
    assert process.returncode == -signal.SIGKILL
    in_process(*june.arguments(ledger))
    assert contents(ledger) == june.backtest

"""`trader run POOL --replay` against the backtest."""

import pandas as pd
import pytest
import sqlalchemy as sa

import plant_trader as pt
from adapters.ledger import schema
from adapters.ledger.database import open_database
from tests.pool.pools import MARKET, write_with_data
from tests.servers import wait_until
from tests.support import forked, in_process, run_trader


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pool")
    pool, data = write_with_data(folder, market=MARKET | {"reserves": {"fcr": {"lot_kw": 50}}})
    done = run_trader("backtest", pool, "--data", *data, "--ledger", folder / "backtest.db")
    assert done.returncode == 0, done.stderr
    return ("run", pool, "--replay", *data), pt.open_ledger(folder / "backtest.db").run()


def check_equal(ledger, backtest):
    replayed = pt.open_ledger(ledger).run()
    pd.testing.assert_frame_equal(replayed.intervals, backtest.intervals)
    pd.testing.assert_frame_equal(replayed.member_intervals, backtest.member_intervals)
    assert replayed.statement().lines.equals(backtest.statement().lines)


def test_a_replay_over_mqtt_is_the_backtest(tmp_path, case, broker):
    done = run_trader(*case[0], "--broker", broker.url, "--ledger", tmp_path / "ledger.db")
    assert done.returncode == 0, done.stderr
    check_equal(tmp_path / "ledger.db", case[1])


def test_a_replay_that_is_killed_resumes_to_the_same_result(case, postgres):
    ledger = postgres.new_database()
    with open_database(ledger, create=True) as database:

        def settled():
            with database.connect() as connection:
                return connection.scalar(sa.select(sa.func.count()).select_from(schema.settlements))

        for goal in (10, 45, 93, 130):
            process = forked(in_process, *case[0], "--ledger", ledger, "--speed", 100_000)
            try:
                wait_until(lambda g=goal, p=process: settled() >= g or not p.is_alive(), "progress")
            finally:
                process.kill()
            process.join()
    done = run_trader(*case[0], "--ledger", ledger)
    assert done.returncode == 0, done.stderr
    check_equal(ledger, case[1])

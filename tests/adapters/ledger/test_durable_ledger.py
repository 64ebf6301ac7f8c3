"""Entries that wait for a real database, and entries that it refuses."""

import asyncio
import sqlite3
import subprocess
from contextlib import asynccontextmanager, closing
from datetime import UTC, datetime
from random import Random
from re import search

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from adapters.ledger import schema
from adapters.ledger.database import ledger_url, open_database
from adapters.ledger.resuming import service_ledger
from adapters.ledger.rows import rows_of
from adapters.ledger.settings_history import settings_history
from adapters.ledger.spool import Batch, Spool
from adapters.ledger.writer import RunLabel
from tests.rig import eventually
from tests.servers import program
from tests.support import FIRST_DAY, ROOT, make_history, make_site, trade
from trader.accounting.costs import Settlement
from trader.accounting.entries import Event, Override
from trader.inputs.market_time import DAY
from trader.markets.bids import Bid, BidStatus, Curve, Trade
from trader.site.assumptions import warnings_for
from trader.site.readings import Metered, Reading

SITE = make_site()
NOW = datetime(2025, 6, 2, 10, tzinfo=UTC)


@pytest.fixture(params=["sqlite", "postgres"])
def location(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "ledger.db")
    return request.getfixturevalue("postgres").new_database()


@asynccontextmanager
async def opened(location, spool):
    """Leaving it writes nothing more, like a kill."""
    with (
        open_database(location, create=True) as database,
        service_ledger(database, RunLabel(SITE, "live", "mean", FIRST_DAY), spool) as ledger,
    ):
        ledger.problems, ledger.refusals = [], []
        ledger.on_problem, ledger.on_set_aside = ledger.problems.append, ledger.refusals.append
        writing = asyncio.create_task(ledger.keep_writing())
        try:
            yield ledger
        finally:
            writing.cancel()
            await asyncio.gather(writing, return_exceptions=True)


def messages(location):
    with open_database(location, create=False) as database, database.connect() as connection:
        return [row.message for row in connection.execute(schema.events.select().order_by("id"))]


async def test_a_days_entries_wait_on_disk_for_postgresql_and_are_stored_once(postgres, tmp_path):
    entries = await asyncio.to_thread(trade, *make_history(SITE, days=1))
    location = postgres.new_database()
    async with opened(location, tmp_path) as ledger:
        await asyncio.to_thread(postgres.stop)
        try:
            ledger.patience_s = 0.1
            for batch in (entries[:50], entries[50:], [Event(NOW, "note", "last")]):
                list(map(ledger.add, batch))
                assert not await ledger.commit()
            assert "wait on disk" in (await eventually(lambda: ledger.problems))[0]
        except BaseException:
            await asyncio.to_thread(postgres.start)
            raise
    await asyncio.to_thread(postgres.start)
    (path,) = await asyncio.to_thread(lambda: list(tmp_path.iterdir()))
    waiting = path.read_bytes()
    for _ in range(2):  # as if it had been killed again, before it could remove the file
        path.write_bytes(waiting + b'\n[1, 4, [[["events", {"ti')
        async with opened(location, tmp_path) as ledger:
            assert [e for e in ledger.recalled if isinstance(e, Settlement)] == entries.of(
                Settlement
            )
        assert not path.exists()
    assert messages(location).count("last") == 1


@pytest.mark.parametrize(
    "refused",
    [
        Event(NOW, "note", "half a character: \ud800"),
        Override(NOW, "bess", None, NOW),
        Reading(NOW, {"grid": Metered(1.0, starts=10**30)}),
    ],
)
async def test_no_entry_can_stop_the_ledger(location, tmp_path, refused):
    async with opened(location, tmp_path / "spool") as ledger:
        ledger.patience_s = 30
        for entry in (Event(NOW, "note", "before"), refused, Event(NOW, "note", "after")):
            ledger.add(entry)
        assert not await ledger.commit()
        assert "set-aside.jsonl" in ledger.refusals[-1]
        ledger.add(Event(NOW, "note", "later"))
        assert await ledger.commit()
    assert messages(location) == ["before", "after", "later"]


async def test_a_key_too_long_for_postgresql_is_set_aside(postgres, tmp_path):
    async with opened(postgres.new_database(), tmp_path) as ledger:
        ledger.patience_s = 30
        ledger.add(BidStatus(Random(1).randbytes(5000).hex(), "sent", NOW))
        assert not await ledger.commit()
        assert "set-aside.jsonl" in ledger.refusals[-1]


@pytest.mark.parametrize(("run_id", "number"), [(1, 5), (7, 1)])
async def test_waiting_entries_that_do_not_continue_the_ledger_are_set_aside(
    tmp_path, run_id, number
):
    location = str(tmp_path / "ledger.db")
    spool = Spool.of(ledger_url(location), SITE.name, tmp_path)
    async with opened(location, tmp_path):
        entry = list(rows_of(Event(NOW, "note", "orphan"), SITE.calendar))
        spool.keep([Batch(run_id, number, [entry])])
    async with opened(location, tmp_path):
        assert "orphan" in spool.set_aside_path.read_text()
    assert not messages(location)


async def test_without_a_disk_a_refused_entry_is_logged_and_the_rest_go_on(tmp_path, caplog):
    (tmp_path / "file").touch()
    async with opened(str(tmp_path / "ledger.db"), tmp_path / "file" / "spool") as ledger:
        ledger.patience_s = 30
        ledger.add(Override(NOW, "made-up", None, NOW))
        assert not await ledger.commit()
        assert "only in the log" in ledger.refusals[-1]
    assert "made-up" in caplog.text


def ledger_of_version(location, version):
    config, url = Config(), ledger_url(location)
    config.set_main_option("script_location", "adapters.ledger:migrations")
    engine = sa.create_engine(url.set(drivername="postgresql+psycopg") if url.host else url)
    with engine.begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, version)
    return engine


async def test_a_ledger_of_version_4_gains_the_table_of_outages(location, tmp_path):
    engine = ledger_of_version(location, "4")
    assert not sa.inspect(engine).has_table("outage_lists")
    async with opened(location, tmp_path):
        assert sa.inspect(engine).has_table("outage_lists")
    engine.dispose()


def test_a_run_of_version_5_keeps_the_one_hour_of_afrr_that_it_traded_with(location):
    site, engine = make_site(market={"reserves": {"afrr": {}}}), ledger_of_version(location, "5")
    with engine.begin() as connection:
        RunLabel(site, "backtest", "mean", FIRST_DAY).insert(connection, reportable=True)
    engine.dispose()
    with open_database(location, create=False) as database, database.connect() as connection:
        (change,) = settings_history(connection, connection.execute(schema.runs.select()).one())
    assert change.site.venues["afrr_up"].energy_hours == 1
    assert warnings_for(change.site)


@pytest.mark.parametrize("version", ["1", "2"])
async def test_an_older_ledger_is_resumed_whole(location, tmp_path, version):
    bid = Bid("test@2025-06-02", FIRST_DAY, NOW - DAY, "mean", 60, (Curve(NOW, (-600.0,), (5.0,)),))
    purchase = Trade("1", bid.id, NOW, 60, 5.0, 80.0, NOW - DAY)
    engine = ledger_of_version(location, version)
    with engine.begin() as connection:
        run_id = RunLabel(SITE, "live", "mean", FIRST_DAY).insert(connection, reportable=True)
        row = {"start": NOW, "asset": "grid", "power_kw": 7.0, "running_share": 0.0, "starts": 0}
        connection.execute(schema.readings.insert(), row | {"run_id": run_id})
        for table, row in (
            pair for entry in (bid, purchase) for pair in rows_of(entry, SITE.calendar)
        ):
            had = {column["name"] for column in sa.inspect(connection).get_columns(table.name)}
            old = {key: value for key, value in row.items() if key in had}
            assert old != row
            connection.execute(table.insert(), old | {"run_id": run_id})
    engine.dispose()
    async with opened(location, tmp_path) as ledger:
        assert ledger.run_id == run_id
        assert Reading(NOW, {"grid": Metered(7.0, coverage=1.0)}) in ledger.recalled
        assert bid in ledger.recalled
        assert purchase in ledger.recalled


async def test_the_manuals_backup_command_copies_a_running_ledger(tmp_path):
    program("sqlite3", "sqlite3")
    backup = search(r"sqlite3 ledger\.db [^`\n]*", (ROOT / "docs" / "ledger.md").read_text())[0]
    async with opened(str(tmp_path / "ledger.db"), tmp_path) as ledger:
        ledger.patience_s = 30
        ledger.add(Event(NOW, "note", "kept"))
        await ledger.commit()
        await asyncio.to_thread(subprocess.run, backup, shell=True, cwd=tmp_path, check=True)
    with closing(sqlite3.connect(tmp_path / "backup.db")) as copy:
        assert copy.execute("SELECT message FROM events").fetchall() == [("kept",)]

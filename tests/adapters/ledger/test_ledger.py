import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from adapters.ledger import schema
from adapters.ledger.database import open_database
from adapters.ledger.reader import RunReader
from adapters.ledger.writer import RunLabel, trial_run
from tests.support import FIRST_DAY, make_history, make_site, trade
from trader.errors import InputError
from trader.markets.bids import Bid

SITE = make_site()
LABEL = RunLabel(SITE, "backtest", "stochastic", FIRST_DAY)


@pytest.fixture(scope="module")
def entries():
    return trade(*make_history(SITE))


@pytest.fixture
def path(tmp_path, entries):
    path = tmp_path / "a ?#% ledger.db"
    with (
        open_database(str(path), create=True) as database,
        trial_run(database, LABEL) as run,
    ):
        run.write(entries)
        run.conclude(10.0, -90.0)
    return path


def dump(path):
    with closing(sqlite3.connect(path)) as connection:
        return list(connection.iterdump())


def test_migrations_build_the_schema_that_the_code_expects(path):
    with open_database(str(path), create=False) as database, database.connect() as connection:
        context = MigrationContext.configure(
            connection, opts={"version_table": schema.VERSION_TABLE}
        )
        assert compare_metadata(context, schema.metadata) == []


def test_everything_is_recorded(path, entries):
    with open_database(str(path), create=False) as database, database.connect() as connection:
        counts = {
            name: connection.scalar(
                sa.select(sa.func.count()).select_from(schema.metadata.tables[name])
            )
            for name in ("bids", "trades", "setpoints", "readings", "settlements", "days")
        }
        stored = connection.execute(schema.bid_curves.select()).first()
        summary = RunReader(connection).summary()
    assert list(counts.values()) == [2, 48, 3 * 48, 5 * 48, 48, 2]
    curve = entries.of(Bid)[0].curves[0]
    assert (stored.start, tuple(stored.volumes_kw)) == (curve.start, curve.volumes_kw)
    assert summary.site == SITE
    assert summary.capture == pytest.approx((10 - entries.cost_eur) / 100)


def test_a_failed_run_leaves_the_ledger_as_it_was(path, entries):
    def fail_half_way():
        with (
            open_database(str(path), create=True) as database,
            trial_run(database, LABEL) as run,
        ):
            run.write(entries[:100])
            raise KeyboardInterrupt

    before = dump(path)
    with pytest.raises(KeyboardInterrupt):
        fail_half_way()
    assert dump(path) == before


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (f"DROP TABLE {schema.VERSION_TABLE}", "is not a plant-trader ledger"),
        (f"UPDATE {schema.VERSION_TABLE} SET version_num = 'future'", "newer plant-trader"),
    ],
)
def test_a_database_that_is_not_ours_is_left_alone(path, statement, message):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message), open_database(str(path), create=True):
        pass
    assert path.read_bytes() == before

"""Opens a ledger's database and brings its tables up to date."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.exc import ArgumentError, DBAPIError

from adapters.ledger.schema import VERSION_TABLE, runs
from trader.errors import InputError

_MIGRATION_LOCK = 0x6C656467


def ledger_url(location: str) -> sa.URL:
    if "://" not in location:
        return sa.URL.create("sqlite", database=str(Path(location).expanduser().absolute()))
    try:
        return sa.make_url(location)
    except (ArgumentError, ValueError):
        raise InputError("the ledger's URL is malformed; give a path, or a database URL") from None


def describe(url: sa.URL) -> str:
    """The ledger's location, without any password."""
    if url.get_backend_name() == "sqlite":
        return url.database or "memory"
    return url.set(query={}).render_as_string(hide_password=True)


@contextmanager
def open_database(location: str, *, create: bool) -> Iterator[sa.Engine]:
    url = ledger_url(location)
    is_file = url.get_backend_name() == "sqlite"
    if is_file and not create and not Path(url.database or "").is_file():
        raise InputError(f"{describe(url)}: no such ledger; check the path")
    try:
        engine = _sqlite_engine(url) if is_file else _server_engine(url)
    except (ImportError, ArgumentError) as error:
        raise InputError(
            f"{describe(url)}: no driver for this database ({error}); "
            "for PostgreSQL, install the extra `postgres`"
        ) from None
    with in_use(engine):
        _upgrade(engine, create)
        yield engine


@contextmanager
def in_use(engine: sa.Engine) -> Iterator[sa.Engine]:
    """Explains the database's errors, and closes the connections after. It can be used again."""
    try:
        yield engine
    except DBAPIError as error:
        raise InputError(
            f"{describe(engine.url)}: cannot be used as a ledger ({str(error.orig).strip()}); "
            "check the location and its permissions"
        ) from None
    finally:
        engine.dispose()


def _server_engine(url: sa.URL) -> sa.Engine:
    if url.get_backend_name() not in ("postgres", "postgresql"):
        raise InputError(
            f"{describe(url)}: a ledger is kept in SQLite or PostgreSQL; name one of them"
        )
    # Both ends notice a dead peer within half a minute: the server then frees the site's lock.
    patience = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5}
    patience |= {"keepalives_count": 3, "tcp_user_timeout": 25_000}
    server = "-c tcp_keepalives_idle=10 -c tcp_keepalives_interval=5 -c tcp_keepalives_count=3"
    options = f"{server} {url.query.get('options', '')}"
    return sa.create_engine(
        url.set(drivername="postgresql+psycopg"), connect_args={**patience, "options": options}
    )


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    if url.database in (None, "", ":memory:"):
        raise InputError("a ledger must be a file; give its path")
    engine = sa.create_engine(url, connect_args={"timeout": 30})

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        # The driver would leave CREATE TABLE outside transactions, and a migration half done.
        connection.isolation_level = None
        connection.execute("PRAGMA foreign_keys = ON")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        options = connection.get_execution_options()
        if not options.get("brief"):  # a brief reader holds no lock between its statements
            connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("writing") else "BEGIN")

    return engine


@contextmanager
def transaction(engine: sa.Engine) -> Iterator[sa.Connection]:
    """A writing transaction. On SQLite it queues for the lock first, as it cannot wait later."""
    with engine.connect().execution_options(writing=True) as connection, connection.begin():
        yield connection


def probe(engine: sa.Engine) -> None:
    """Raises if the ledger cannot be written. Changes nothing."""
    with transaction(engine) as connection:
        connection.execute(runs.update().where(sa.false()).values(batches=0))


def _upgrade(engine: sa.Engine, create: bool) -> None:
    config = Config()
    config.set_main_option("script_location", "adapters.ledger:migrations")
    scripts = ScriptDirectory.from_config(config)
    with engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        version = context.get_current_revision()
        is_empty = not sa.inspect(connection).get_table_names()
    where = describe(engine.url)
    if version == scripts.get_current_head():
        return
    if version is None and not (create and (is_empty or engine.name != "sqlite")):
        raise InputError(f"{where}: is not a plant-trader ledger; name another")
    if version and version not in {script.revision for script in scripts.walk_revisions()}:
        raise InputError(f"{where}: was written by a newer plant-trader; upgrade to read it")
    with transaction(engine) as connection:
        if engine.name == "postgresql":  # the agents of many sites may start at once
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        config.attributes["connection"] = connection
        command.upgrade(config, "head")

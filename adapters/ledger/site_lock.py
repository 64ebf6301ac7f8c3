"""The right to write for a site. It ends with the process that holds it, however that ends."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from hashlib import sha256
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout
from sqlalchemy.exc import SQLAlchemyError

from adapters.ledger.database import describe
from trader.errors import InputError

_WAIT_S = 2  # for the lock of a process that has only just died

_FROZEN_S = 10


class SiteTakenError(InputError):
    """Another agent is running the same site."""


def _key(site_name: str) -> sa.ColumnElement[int]:
    digest = sha256(site_name.encode()).digest()
    return sa.literal(int.from_bytes(digest[:8], signed=True), sa.BigInteger)


def _lock_file(engine: sa.Engine, site_name: str) -> Path:
    digest = sha256(site_name.encode()).hexdigest()
    return Path(f"{Path(engine.url.database or '').resolve()}.{digest[:8]}.lock")


def is_running(connection: sa.Connection, site_name: str, is_pool: bool = False) -> bool:
    """Whether another process holds its lock."""
    if connection.engine.name != "sqlite":
        # Shards that ask after one site at once must not take each other for its agent.
        take = (
            sa.func.pg_try_advisory_xact_lock
            if is_pool
            else sa.func.pg_try_advisory_xact_lock_shared
        )
        return not connection.scalar(sa.select(take(_key(site_name))))
    path = _lock_file(connection.engine, site_name)
    try:
        with FileLock(path, timeout=0) if path.exists() else nullcontext():
            return False
    except Timeout:
        return True


def end_when_frozen(connection: sa.Connection) -> None:
    """Or a shard that stalls within a transaction would keep the others from taking over."""
    connection.exec_driver_sql(f"SET idle_in_transaction_session_timeout = '{_FROZEN_S}s'")


class SiteLock:
    """On PostgreSQL the lock belongs to a connection, so all writing goes through that one."""

    def __init__(self, engine: sa.Engine, site_name: str, for_shards: bool = False) -> None:
        """On PostgreSQL, a pool's shards hold its lock together, and leases part its members."""
        self._engine, self._site_name = engine, site_name
        self.url, self.is_shared = engine.url, for_shards and engine.name != "sqlite"
        self._connection: sa.Connection | None = None
        self._in_use = threading.RLock()
        self._file_lock = None
        if engine.name == "sqlite":
            path = _lock_file(engine, site_name)
            self._file_lock = FileLock(path, timeout=_WAIT_S, thread_local=False)

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        """Connects and takes the lock, if a failure has lost them."""
        with self._in_use:
            try:
                connection = self._connection or self._connect()
                with connection.begin():
                    yield connection
            except (SQLAlchemyError, SiteTakenError):
                self._disconnect()
                raise

    def release(self) -> None:
        """Waits for a thread that is still writing, which would crash on a closed connection."""
        with self._in_use:
            self._disconnect()
        if self._file_lock:
            self._file_lock.release(force=True)

    def _connect(self) -> sa.Connection:
        connection = self._connection = self._engine.connect().execution_options(writing=True)
        try:
            if self._file_lock:
                self._file_lock.acquire()
                # With a write-ahead log, a long report does not hold up the agent.
                connection.connection.cursor().execute("PRAGMA journal_mode = WAL")
            else:
                with connection.begin():
                    connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_WAIT_S}s'")
                    lock = sa.func.pg_advisory_lock
                    if self.is_shared:
                        lock = sa.func.pg_advisory_lock_shared
                        end_when_frozen(connection)
                    connection.execute(sa.select(lock(_key(self._site_name))))
        except (Timeout, sa.exc.OperationalError) as error:
            lock_not_available = getattr(getattr(error, "orig", None), "sqlstate", "") == "55P03"
            if not (isinstance(error, Timeout) or lock_not_available):
                raise
            raise SiteTakenError(
                f"{describe(self._engine.url)}: another agent is running the site "
                f"{self._site_name!r}; stop it first"
            ) from None
        return connection

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            with suppress(SQLAlchemyError):
                connection.invalidate()
                connection.close()

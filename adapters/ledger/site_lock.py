"""The right to write for a site. It ends with the process that holds it, however that ends."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout
from sqlalchemy.exc import SQLAlchemyError

from adapters.ledger.database import describe
from trader.errors import InputError

_WAIT_S = 2  # for the lock of a process that has only just died


class SiteTakenError(InputError):
    """Another agent is running the same site."""


class SiteLock:
    """On PostgreSQL the lock belongs to a connection, so all writing goes through that one."""

    def __init__(self, engine: sa.Engine, site_name: str) -> None:
        self._engine, self._site_name = engine, site_name
        self.url = engine.url
        self._digest = sha256(site_name.encode()).digest()
        self._connection: sa.Connection | None = None
        self._in_use = threading.RLock()
        self._file_lock = None
        if engine.name == "sqlite":
            path = f"{Path(engine.url.database or '').resolve()}.{self._digest[:4].hex()}.lock"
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
                    key = sa.literal(int.from_bytes(self._digest[:8], signed=True), sa.BigInteger)
                    connection.execute(sa.select(sa.func.pg_advisory_lock(key)))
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

"""The ledger port for the service: it stores at every commit, and outlasts a database's absence."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from adapters.ledger import schema
from adapters.ledger.other_runs import inherited_entries, refuse_open_position, standing_pause
from adapters.ledger.queries import Record
from adapters.ledger.recall import recent_entries
from adapters.ledger.site_lock import SiteLock, SiteTakenError
from adapters.ledger.writer import RunLabel, insert_entries
from trader.entries import Entry
from trader.errors import InputError
from trader.site import Site

log = logging.getLogger(__name__)

_RETRY_S = 1.0
_COMMIT_EVERY_S = 2.0


class DurableLedger:
    """Entries wait in memory, in order, for as long as they cannot be stored."""

    def __init__(self, lock: SiteLock, run: Record, site: Site, recalled: list[Entry]) -> None:
        self._lock, self._site, self._batches = lock, site, int(run.batches)
        self.run_id, self.first_day, self.recalled = int(run.id), run.first_day, recalled
        self.patience_s: float | None = 2.0
        self.on_problem: Callable[[str | None], None] = lambda _: None
        self._pending: list[Entry] = []
        self._stored = 0
        self._committed = 0
        self._in_doubt = False  # whether the last batch may have been stored without our hearing so
        self._progress = asyncio.Condition()

    @property
    def backlog(self) -> int:
        return len(self._pending)

    def add(self, entry: Entry) -> None:
        self._pending.append(entry)

    async def commit(self) -> bool:
        goal = self._committed = self._stored + len(self._pending)
        with suppress(TimeoutError):
            async with asyncio.timeout(self.patience_s), self._progress:
                self._progress.notify_all()
                await self._progress.wait_for(lambda: self._stored >= goal)
        return self._stored >= goal

    async def commit_regularly(self) -> None:
        """So that alarms and setpoints need not wait for the interval's end."""
        while True:
            await asyncio.sleep(_COMMIT_EVERY_S)
            await self.commit()

    async def keep_writing(self) -> None:
        """Ends only by raising, when another agent has taken over the site."""
        while True:
            async with self._progress:
                await self._progress.wait_for(lambda: self._committed > self._stored)
            batch = self._pending[: self._committed - self._stored]
            while problem := await asyncio.to_thread(self._try_to_store, batch):
                self.on_problem(f"the ledger cannot be written ({problem}); entries wait in memory")
                await asyncio.sleep(_RETRY_S)
            del self._pending[: len(batch)]
            self._stored += len(batch)
            self.on_problem(None)
            async with self._progress:
                self._progress.notify_all()

    def log_unstored(self) -> None:
        for entry in self._pending:
            log.error("not stored in the ledger: %r", entry)

    def _try_to_store(self, batch: list[Entry]) -> str | None:
        runs = schema.runs
        try:
            with self._lock.transaction() as connection:
                this_run = runs.c.id == self.run_id
                found = connection.scalar(sa.select(runs.c.batches).where(this_run))
                if found == self._batches:
                    self._in_doubt = False
                    insert_entries(connection, self.run_id, self._site, batch)
                    connection.execute(runs.update().where(this_run).values(batches=found + 1))
                    self._in_doubt = True
                elif not (self._in_doubt and found == self._batches + 1):
                    raise SiteTakenError(
                        "another agent has written to this site's ledger meanwhile"
                    )
        except DBAPIError as error:
            return str(error.orig).strip().splitlines()[0]
        except (sqlite3.Error, OSError) as error:
            return str(error)
        self._batches, self._in_doubt = self._batches + 1, False
        return None


@contextmanager
def service_ledger(engine: sa.Engine, label: RunLabel) -> Iterator[DurableLedger]:
    """Takes the site's lock, and resumes its run in this mode or else starts one."""
    lock, runs = SiteLock(engine, label.site.name), schema.runs
    try:
        with lock.transaction() as connection:
            refuse_open_position(connection, label)
            run_id = _resumable_run(connection, label) or label.insert(connection, reportable=True)
            update = runs.update().where(runs.c.id == run_id)
            now_in_force = {"settings": label.site.model_dump_json(), "strategy": label.strategy}
            run = connection.execute(update.values(now_in_force).returning(runs)).one()
            recalled = [
                *inherited_entries(connection, run_id, label),
                *recent_entries(connection, run_id, label.site),
                *standing_pause(connection, run_id, label),
            ]
        yield DurableLedger(lock, run, label.site, recalled)
    finally:
        lock.release()


def _resumable_run(connection: sa.Connection, label: RunLabel) -> int | None:
    runs, site = schema.runs, label.site
    same = runs.select().where(runs.c.site == site.name, runs.c.mode == label.mode)
    for run in connection.execute(same.order_by(runs.c.id.desc())):
        before = Site.model_validate_json(run.settings)
        if label.mode == "replay":  # another replay is another experiment
            if (before, run.strategy, run.replayed) == (site, label.strategy, label.replayed):
                return int(run.id)
        elif before.calendar is site.calendar:
            return int(run.id)
        else:
            raise InputError(
                f"the ledger has {site.name!r} at {before.market.interval_minutes} minutes in "
                f"{before.timezone}; restore those settings, or use a new site name or ledger"
            )
    return None

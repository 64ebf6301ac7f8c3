"""The ledger port for the service: it stores at every commit, and outlasts a database's absence."""

import asyncio
import logging
import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from adapters.ledger import schema
from adapters.ledger.batches import store, store_leftovers, stored_batches
from adapters.ledger.other_runs import (
    inherited_entries,
    inherited_imports,
    last_switches,
    refuse_open_position,
    standing_outages,
    standing_pause,
)
from adapters.ledger.queries import Record
from adapters.ledger.recall import recent_entries
from adapters.ledger.rows import EntryRows, rows_of
from adapters.ledger.settings_history import settings_history
from adapters.ledger.site_lock import SiteLock, SiteTakenError
from adapters.ledger.spool import Batch, Spool
from adapters.ledger.writer import RunLabel
from trader.accounting.entries import Entry
from trader.errors import InputError
from trader.site import Site

log = logging.getLogger(__name__)

_RETRY_S = 1.0
_COMMIT_EVERY_S = 2.0
_PROMPT_S = 0.25  # a commit that takes longer is written to the spool meanwhile


class DurableLedger:
    """Entries wait, in order and on disk, for as long as they cannot be stored."""

    def __init__(
        self,
        lock: SiteLock,
        run: Record,
        site: Site,
        recalled: list[Entry],
        spool: Spool | None = None,
    ) -> None:
        self._lock, self._site = lock, site
        self._spool = spool or Spool.of(lock.url, site.name)
        self.run_id, self.first_day, self.recalled = int(run.id), run.first_day, recalled
        self.patience_s: float | None = 2.0
        self.on_problem: Callable[[str | None], None] = lambda _: None
        self.on_set_aside: Callable[[str | None], None] = lambda _: None
        self._uncommitted: list[Entry] = []
        self._waiting: list[Batch] = []
        self._stored = int(run.batches)
        self._set_aside = 0
        self._set_aside_only_in_log = False
        self._in_doubt = False  # whether the last batch may have been stored without our hearing so
        self._progress = asyncio.Condition()

    @property
    def backlog(self) -> int:
        return len(self._uncommitted) + sum(len(batch.entries) for batch in self._waiting)

    def add(self, entry: Entry) -> None:
        self._uncommitted.append(entry)

    async def commit(self) -> bool:
        if self._uncommitted:
            entries = [list(rows_of(entry, self._site.calendar)) for entry in self._uncommitted]
            self._waiting.append(Batch(self.run_id, self._stored + len(self._waiting) + 1, entries))
            self._uncommitted.clear()
        goal, set_aside = self._stored + len(self._waiting), self._set_aside
        patience_s = self.patience_s
        if patience_s is not None and not await self._reaches(goal, min(patience_s, _PROMPT_S)):
            await asyncio.to_thread(self._spool.keep, list(self._waiting))
        return await self._reaches(goal, patience_s) and self._set_aside == set_aside

    async def commit_regularly(self) -> None:
        """So that alarms and setpoints need not wait for the interval's end."""
        while True:
            await asyncio.sleep(_COMMIT_EVERY_S)
            await self.commit()
            self._report_set_aside()

    async def keep_writing(self) -> None:
        """Ends only by raising, when another agent has taken over the site."""
        while True:
            async with self._progress:
                await self._progress.wait_for(lambda: self._waiting)
            batches = list(self._waiting)
            while problem := await asyncio.to_thread(self._try_to_store, batches):
                await asyncio.to_thread(self._spool.keep, list(self._waiting))
                where = f"in memory, as {why}" if (why := self._spool.problem) else "on disk"
                self.on_problem(f"the ledger cannot be written ({problem}); entries wait {where}")
                await asyncio.sleep(_RETRY_S)
            del self._waiting[: len(batches)]
            self._stored += len(batches)
            self.on_problem(None)
            self._report_set_aside()
            async with self._progress:
                self._progress.notify_all()

    def log_unstored(self) -> None:
        if not (self._spool.problem or self._uncommitted):
            log.error(
                "%d entries wait in %s for the next start", self.backlog, self._spool.waiting_path
            )
            return
        rows = (row for batch in self._waiting for entry in batch.entries for row in entry)
        for unstored in (*((table.name, row) for table, row in rows), *self._uncommitted):
            log.error("not stored in the ledger: %r", unstored)

    async def _reaches(self, goal: int, timeout_s: float | None) -> bool:
        if self._stored < goal:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s), self._progress:
                    self._progress.notify_all()
                    await self._progress.wait_for(lambda: self._stored >= goal)
        return self._stored >= goal

    def _report_set_aside(self) -> None:
        path, problem = self._spool.set_aside_path, None
        if self._set_aside_only_in_log:
            problem = "the ledger refused an entry, which is now only in the log"
        elif os.path.exists(path):  # noqa: PTH110 - unlike a Path, it never raises
            problem = f"the ledger refused the entries in {path}; look at them, then move that file"
        self.on_set_aside(problem)

    def _put_aside(self, entry: EntryRows, why: str) -> None:
        self._set_aside += 1
        self._set_aside_only_in_log |= not self._spool.set_aside(entry, why)

    def _try_to_store(self, batches: list[Batch]) -> str | None:
        try:
            with self._lock.transaction() as connection:
                found = stored_batches(connection, self.run_id)
                if found == self._stored:
                    self._in_doubt = False
                    store(connection, batches, self._put_aside)
                    self._in_doubt = True
                elif not (self._in_doubt and found == batches[-1].number):
                    raise SiteTakenError(
                        "another agent has written to this site's ledger meanwhile"
                    )
        except DBAPIError as error:
            return str(error.orig).strip().splitlines()[0]
        except (sqlite3.Error, OSError) as error:
            return str(error)
        self._in_doubt = False
        self._spool.release(batches[-1].number)
        return None


@contextmanager
def service_ledger(
    engine: sa.Engine, label: RunLabel, spool_folder: Path | None = None
) -> Iterator[DurableLedger]:
    """Takes the site's lock, and resumes its run in this mode or else starts one."""
    lock, runs = SiteLock(engine, label.site.name), schema.runs
    spool = Spool.of(engine.url, label.site.name, spool_folder)
    try:
        with lock.transaction() as connection:
            store_leftovers(connection, spool)
        spool.release()
        with lock.transaction() as connection:
            refuse_open_position(connection, label)
            run_id = _resumable_run(connection, label) or label.insert(connection, reportable=True)
            update = runs.update().where(runs.c.id == run_id).values(strategy=label.strategy)
            run = connection.execute(update.returning(runs)).one()
            recalled = [
                *settings_history(connection, run),
                *inherited_entries(connection, run_id, label),
                *inherited_imports(connection, run_id, label),
                *recent_entries(connection, run_id, label.site),
                *standing_outages(connection, run_id, label),
                *standing_pause(connection, run_id, label),
                *last_switches(connection, run_id, label),
            ]
        yield DurableLedger(lock, run, label.site, recalled, spool)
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

"""The ledger port for the service: it stores at every commit, and outlasts a database's absence."""

import asyncio
import logging
import os
import sqlite3
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from adapters.clocks import run_until_first
from adapters.ledger import schema
from adapters.ledger.batches import store, store_together
from adapters.ledger.queries import Record
from adapters.ledger.rows import EntryRows, rows_of
from adapters.ledger.site_lock import SiteLock, SiteTakenError
from adapters.ledger.spool import Batch, Spool
from trader.accounting.entries import Entry
from trader.site import Site

log = logging.getLogger(__name__)

_RETRY_S = 1.0
_COMMIT_EVERY_S = 2.0
_PROMPT_S = 0.25  # a commit that takes longer is written to the spool meanwhile
_PROMPT_AMONG_MANY_S = 2.0


class DurableLedger:
    """Entries wait, in order and on disk, for as long as they cannot be stored."""

    def __init__(
        self,
        lock: SiteLock,
        run: Record,
        site: Site,
        recalled: list[Entry],
        spool: Spool | None = None,
        writer: "LedgerWriter | None" = None,
    ) -> None:
        """`writer` is one that is shared with other runs, and that somebody else keeps going."""
        self._site, self._writer, self._is_alone = site, writer or LedgerWriter(lock), not writer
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
        self._progress, self._lost = asyncio.Condition(), asyncio.Event()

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
        prompt_s = _PROMPT_S if self._is_alone else _PROMPT_AMONG_MANY_S
        if patience_s is not None and not await self._reaches(goal, min(patience_s, prompt_s)):
            await asyncio.to_thread(self._spool.keep, list(self._waiting))
            patience_s = max(0.0, patience_s - prompt_s)
        return await self._reaches(goal, patience_s) and self._set_aside == set_aside

    async def commit_regularly(self) -> None:
        """So that alarms and setpoints need not wait for the interval's end."""
        while True:
            await asyncio.sleep(_COMMIT_EVERY_S)
            await self.commit()
            self._report_set_aside()

    async def keep_writing(self) -> None:
        """Ends only by raising, when another agent has taken over the site."""
        await run_until_first(
            [self._lost.wait(), *([self._writer.run()] if self._is_alone else [])]
        )
        raise SiteTakenError("another agent has written to this site's ledger meanwhile")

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
            self._writer.wake(self)
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s), self._progress:
                    await self._progress.wait_for(
                        lambda: self._stored >= goal or self._lost.is_set()
                    )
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

    async def _after_writing(self, count: int | None) -> None:
        """Of so many batches. None if another agent has the site."""
        if count is None:
            self._lost.set()
        else:
            del self._waiting[:count]
            self._stored += count
            self.on_problem(None)
            self._report_set_aside()
        async with self._progress:
            self._progress.notify_all()

    async def _after_failing(self, problem: str) -> None:
        await asyncio.to_thread(self._spool.keep, list(self._waiting))
        where = f"in memory, as {why}" if (why := self._spool.problem) else "on disk"
        self.on_problem(f"the ledger cannot be written ({problem}); entries wait {where}")


class LedgerWriter:
    """Stores the waiting batches of any number of runs, in one transaction at a time."""

    def __init__(self, lock: SiteLock, pause_s: float = 0.0) -> None:
        self._lock, self._pause_s = lock, pause_s
        self._due: dict[DurableLedger, None] = {}
        self._woken = asyncio.Event()
        # Which of these sites may be written for. It is asked within the transaction.
        self.held: Callable[[sa.Connection, list[str]], Collection[str]] = lambda _, names: names

    def wake(self, ledger: DurableLedger) -> None:
        self._due[ledger] = None
        self._woken.set()

    def forget(self, ledger: DurableLedger) -> None:
        """What it has not stored waits in its spool, for whoever runs the site next."""
        self._due.pop(ledger, None)
        ledger._lost.set()

    async def run(self) -> None:
        while True:
            await self._woken.wait()
            self._woken.clear()
            due, self._due = {one: list(one._waiting) for one in self._due if one._waiting}, {}
            while due := {one: own for one, own in due.items() if not one._lost.is_set()}:
                outcome = await asyncio.to_thread(self._try_to_store, due)
                if not isinstance(outcome, str):
                    for ledger, batches in due.items():
                        await ledger._after_writing(len(batches) if ledger in outcome else None)
                    break
                for ledger in due:
                    await ledger._after_failing(outcome)
                await asyncio.sleep(_RETRY_S)
            if self._pause_s:
                await asyncio.sleep(self._pause_s)

    def _try_to_store(self, due: Mapping[DurableLedger, list[Batch]]) -> set[DurableLedger] | str:
        """Those whose batches are now stored, or else why none is."""
        try:
            with self._lock.transaction() as connection:
                stored = self._store(connection, due)
        except DBAPIError as error:
            return str(error.orig).strip().splitlines()[0]
        except (sqlite3.Error, OSError) as error:
            return str(error)
        except SiteTakenError:
            return set()
        for ledger in stored:
            ledger._in_doubt = False
            ledger._spool.release(due[ledger][-1].number)
        return stored

    def _store(
        self, connection: sa.Connection, due: Mapping[DurableLedger, list[Batch]]
    ) -> set[DurableLedger]:
        held, runs = self.held(connection, [one._site.name for one in due]), schema.runs.c
        counts = sa.select(runs.id, runs.batches).where(runs.id.in_([one.run_id for one in due]))
        found = {row.id: row.batches for row in connection.execute(counts)}
        new = [
            one for one in due if found.get(one.run_id) == one._stored and one._site.name in held
        ]
        for ledger in new:
            ledger._in_doubt = False
        if not (new[1:] and store_together(connection, [due[one] for one in new])):
            for ledger in new:
                store(connection, due[ledger], ledger._put_aside)
        for ledger in new:
            ledger._in_doubt = True
        arrived = (one for one in due if found.get(one.run_id) == due[one][-1].number)
        return {*new, *(one for one in arrived if one._in_doubt)}

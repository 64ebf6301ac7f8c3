"""Stores batches exactly once, and gets past any entry that can never be stored."""

from collections.abc import Callable, Mapping, Sequence

import sqlalchemy as sa
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError, StatementError

from adapters.ledger import schema
from adapters.ledger.rows import EntryRows
from adapters.ledger.spool import Batch, Spool
from adapters.ledger.writer import by_table, insert_tables

_BEYOND_A_LIMIT = "54"  # PostgreSQL's class of errors for values that are too large


def stored_batches(connection: sa.Connection, run_id: int) -> int | None:
    runs = schema.runs.c
    count: int | None = connection.scalar(sa.select(runs.batches).where(runs.id == run_id))
    return count


def store(
    connection: sa.Connection,
    batches: Sequence[Batch],
    set_aside: Callable[[EntryRows, str], object],
) -> None:
    """Consecutive batches of one run."""
    run_id, entries = batches[0].run_id, [entry for batch in batches for entry in batch.entries]
    if _refusal(connection, {run_id: [pair for entry in entries for pair in entry]}):
        for entry in entries:
            if why := _refusal(connection, {run_id: entry}):
                set_aside(entry, why)
    this_run = schema.runs.update().where(schema.runs.c.id == run_id)
    connection.execute(this_run.values(batches=batches[-1].number))


def store_together(connection: sa.Connection, runs: Sequence[Sequence[Batch]]) -> bool:
    """Several runs' batches at once. False, with nothing stored, if any entry is refused."""
    rows = {
        own[0].run_id: [pair for batch in own for entry in batch.entries for pair in entry]
        for own in runs
    }
    if _refusal(connection, rows):
        return False
    counted = schema.runs.update().where(schema.runs.c.id == sa.bindparam("run"))
    connection.execute(counted, [{"run": own[0].run_id, "batches": own[-1].number} for own in runs])
    return True


def store_leftovers(connection: sa.Connection, spool: Spool) -> None:
    """What was waiting when an earlier process ended."""
    for batch in spool.waiting():
        found = stored_batches(connection, batch.run_id)
        if found == batch.number - 1:
            store(connection, [batch], spool.set_aside)
        elif found is None or found < batch.number:
            for entry in batch.entries:
                spool.set_aside(entry, "the ledger lacks the entries that came before it")


def _refusal(connection: sa.Connection, rows_by_run: Mapping[int, EntryRows]) -> str | None:
    """Stores all of them, or says why that can never work. A passing failure is raised."""
    try:
        with connection.begin_nested():
            insert_tables(connection, by_table(rows_by_run))
    except DBAPIError as error:
        state = getattr(error.orig, "sqlstate", None) or ""
        if not (isinstance(error, IntegrityError | DataError) or state[:2] == _BEYOND_A_LIMIT):
            raise
        return str(error.orig).strip()
    except (StatementError, ValueError, TypeError, OverflowError) as error:
        return str(error).splitlines()[0]
    return None

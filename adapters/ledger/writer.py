"""Writes one run of the agent to a ledger. Earlier runs are never touched."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from functools import cache
from operator import itemgetter

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from adapters.ledger import schema
from adapters.ledger.database import transaction
from adapters.ledger.rows import Row, rows_of
from trader.accounting.entries import Entry
from trader.site import Site


@dataclass(frozen=True)
class RunLabel:
    site: Site
    mode: str
    strategy: str
    first_day: date
    synthetic: bool = False
    replayed: str = ""

    def insert(self, connection: sa.Connection, reportable: bool) -> int:
        insert = schema.runs.insert().values(
            site=self.site.name,
            mode=self.mode,
            strategy=self.strategy,
            first_day=self.first_day,
            synthetic=self.synthetic,
            settings=self.site.model_dump_json(),
            reportable=reportable,
            replayed=self.replayed,
            batches=0,
        )
        return int(connection.execute(insert.returning(schema.runs.c.id)).scalar_one())


def insert_entries(
    connection: sa.Connection, run_id: int, site: Site, entries: Sequence[Entry]
) -> None:
    rows = (pair for entry in entries for pair in rows_of(entry, site.calendar))
    insert_rows(connection, run_id, rows)


def insert_rows(
    connection: sa.Connection, run_id: int, rows: Iterable[tuple[sa.Table, Row]]
) -> None:
    by_table: dict[sa.Table, list[Row]] = defaultdict(list)
    for table, row in rows:
        by_table[table].append(row)
    if states := by_table.get(schema.meter_states):
        del states[:-1]
        older = schema.meter_states.c.run_id == run_id
        connection.execute(schema.meter_states.delete().where(older))
    for table, own in by_table.items():
        _insert(connection, table, run_id, own)


@dataclass(frozen=True)
class Run:
    engine: sa.Engine
    id: int
    site: Site

    def write(self, entries: Sequence[Entry]) -> None:
        """All of the entries, or none."""
        with transaction(self.engine) as connection:
            insert_entries(connection, self.id, self.site, entries)

    def conclude(
        self,
        idle_cost_eur: float,
        hindsight_cost_eur: float | None,
        daily_hindsight_eur: Sequence[float] | None = None,
    ) -> None:
        update = schema.runs.update().where(schema.runs.c.id == self.id)
        with transaction(self.engine) as connection:
            connection.execute(
                update.values(
                    reportable=True,
                    idle_cost_eur=idle_cost_eur,
                    hindsight_cost_eur=hindsight_cost_eur,
                    daily_hindsight_eur=daily_hindsight_eur,
                )
            )


def _insert(connection: sa.Connection, table: sa.Table, run_id: int, rows: list[Row]) -> None:
    """Converts column by column where the driver allows: twice as fast as row by row."""
    dialect = connection.dialect
    if not dialect.positional or len(rows) < 100:
        connection.execute(table.insert(), [row | {"run_id": run_id} for row in rows])
        return
    statement = table.insert().compile(dialect=dialect, column_keys=["run_id", *rows[0]])
    columns: list[Sequence[object]] = []
    for name in statement.positiontup or ():
        values = [run_id] * len(rows) if name == "run_id" else list(map(itemgetter(name), rows))
        if convert := table.c[name].type.dialect_impl(dialect).bind_processor(dialect):
            # Times repeat, so each is converted once.
            values = list(map(cache(convert) if isinstance(values[0], date) else convert, values))
        columns.append(values)
    connection.exec_driver_sql(str(statement), list(zip(*columns, strict=True)))


@contextmanager
def trial_run(engine: sa.Engine, label: RunLabel) -> Iterator[Run]:
    """A run that is all or nothing: unless it concludes, the ledger is as it was before."""
    with transaction(engine) as connection:
        run_id = label.insert(connection, reportable=False)
    try:
        yield Run(engine, run_id, label.site)
    except BaseException:
        with suppress(DBAPIError), transaction(engine) as connection:
            for table in reversed(schema.metadata.sorted_tables):
                owner = table.c.id if table is schema.runs else table.c.run_id
                connection.execute(table.delete().where(owner == run_id))
        raise


class BatchLedger:
    """The ledger port for backtests, which can simply be run again: it writes in large batches."""

    _BATCH_ENTRIES = 5000

    def __init__(self, run: Run) -> None:
        self._run = run
        self._pending: list[Entry] = []

    def add(self, entry: Entry) -> None:
        self._pending.append(entry)

    async def commit(self) -> bool:
        if len(self._pending) >= self._BATCH_ENTRIES:
            await self.flush()
        return True

    async def flush(self) -> None:
        await asyncio.to_thread(self.write)

    def write_if_due(self) -> None:
        if len(self._pending) >= self._BATCH_ENTRIES:
            self.write()

    def write(self) -> None:
        pending, self._pending = self._pending, []
        self._run.write(pending)

"""Writes one run of the agent to a ledger. Earlier runs are never touched."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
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

Tables = dict[str, list[Row]]  # by name: rows of any runs


@dataclass(frozen=True)
class RunLabel:
    site: Site
    mode: str
    strategy: str
    first_day: date
    synthetic: bool = False
    replayed: str = ""
    pool_id: int | None = None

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
        if self.pool_id:
            insert = insert.values(pool_id=self.pool_id)
        return int(connection.execute(insert.returning(schema.runs.c.id)).scalar_one())


def insert_entries(
    connection: sa.Connection, run_id: int, site: Site, entries: Sequence[Entry]
) -> None:
    rows = (pair for entry in entries for pair in rows_of(entry, site.calendar))
    insert_tables(connection, by_table({run_id: rows}))


def by_table(rows_by_run: Mapping[int, Iterable[tuple[sa.Table, Row]]]) -> Tables:
    tables: Tables = defaultdict(list)
    for run_id, rows in rows_by_run.items():
        for table, row in rows:
            tables[table.name].append({**row, "run_id": run_id})
    return tables


def insert_tables(connection: sa.Connection, tables: Tables) -> None:
    for name, rows in tables.items():
        table = schema.metadata.tables[name]
        if table is schema.meter_states:
            newest = {row["run_id"]: row for row in rows}
            connection.execute(table.delete().where(table.c.run_id.in_(newest)))
            rows = list(newest.values())  # noqa: PLW2901
        _insert(connection, table, rows)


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
        with transaction(self.engine) as connection:
            conclude(connection, self.id, idle_cost_eur, hindsight_cost_eur, daily_hindsight_eur)


def conclude(
    connection: sa.Connection,
    run_id: int,
    idle_cost_eur: float,
    hindsight_cost_eur: float | None,
    daily_hindsight_eur: Sequence[float] | None,
    daily_idle_eur: Sequence[float] | None = None,
) -> None:
    update = schema.runs.update().where(schema.runs.c.id == run_id)
    connection.execute(
        update.values(
            reportable=True,
            idle_cost_eur=idle_cost_eur,
            hindsight_cost_eur=hindsight_cost_eur,
            daily_hindsight_eur=daily_hindsight_eur,
            daily_idle_eur=daily_idle_eur,
        )
    )


def _insert(connection: sa.Connection, table: sa.Table, rows: list[Row]) -> None:
    """Converts column by column where the driver allows: twice as fast as row by row."""
    dialect = connection.dialect
    if not dialect.positional or len(rows) < 100:
        connection.execute(table.insert(), rows)
        return
    statement = table.insert().compile(dialect=dialect, column_keys=list(rows[0]))
    columns: list[Sequence[object]] = []
    for name in statement.positiontup or ():
        values = list(map(itemgetter(name), rows))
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
            runs = schema.runs
            is_own = (runs.c.id == run_id) | (runs.c.pool_id == run_id)
            own = sa.select(runs.c.id).where(is_own)
            for table in (t for t in schema.metadata.tables.values() if "run_id" in t.c):
                connection.execute(table.delete().where(table.c.run_id.in_(own)))
            connection.execute(runs.delete().where(is_own))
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

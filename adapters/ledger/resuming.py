"""Opens the run that a service writes to: the one that it left, or else a new one."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.batches import store_leftovers
from adapters.ledger.durable import DurableLedger, LedgerWriter
from adapters.ledger.leases import refuse_pooled_site
from adapters.ledger.other_runs import (
    inherited_entries,
    inherited_imports,
    last_switches,
    refuse_open_position,
    standing_outages,
    standing_pause,
)
from adapters.ledger.recall import recent_entries
from adapters.ledger.settings_history import settings_history
from adapters.ledger.site_lock import SiteLock
from adapters.ledger.spool import Spool
from adapters.ledger.writer import RunLabel
from trader.errors import InputError
from trader.site import Site


@contextmanager
def service_ledger(
    engine: sa.Engine, label: RunLabel, spool_folder: Path | None = None
) -> Iterator[DurableLedger]:
    """Takes the site's lock, and resumes its run in this mode or else starts one."""
    lock = SiteLock(engine, label.site.name)
    try:
        with lock.transaction() as connection:
            refuse_pooled_site(connection, label.site.name)
        yield resumed_ledger(lock, label, spool_folder)
    finally:
        lock.release()


def resumed_ledger(
    lock: SiteLock,
    label: RunLabel,
    spool_folder: Path | None,
    writer: LedgerWriter | None = None,
    is_brief: bool = False,
) -> DurableLedger:
    """With `is_brief`, it recalls only the days that control needs. See `older_entries`."""
    runs, spool = schema.runs, Spool.of(lock.url, label.site.name, spool_folder)
    if spool.waiting():
        with lock.transaction() as connection:
            store_leftovers(connection, spool)
    spool.release()
    with lock.transaction() as connection:
        run_id = _resumable_run(connection, label)
        refuse_open_position(connection, label, run_id)
        run_id = run_id or label.insert(connection, reportable=True)
        update = runs.update().where(runs.c.id == run_id).values(strategy=label.strategy)
        run = connection.execute(update.returning(runs)).one()
        recalled = [
            *settings_history(connection, run),
            *(() if is_brief else inherited_entries(connection, run_id, label)),
            *inherited_imports(connection, run_id, label),
            *recent_entries(connection, run_id, label.site, is_brief),
            *standing_outages(connection, run_id, label),
            *standing_pause(connection, run_id, label),
            *last_switches(connection, run_id, label),
        ]
    return DurableLedger(lock, run, label.site, recalled, spool, writer)


def _resumable_run(connection: sa.Connection, label: RunLabel) -> int | None:
    runs, site = schema.runs, label.site
    same = runs.select().where(runs.c.site == site.name, runs.c.mode == label.mode)
    same = same.where(runs.c.pool_id.is_not_distinct_from(label.pool_id))
    for run in connection.execute(same.order_by(runs.c.id.desc())):
        before = Site.model_validate_json(run.settings)
        if bool(before.pool) != bool(site.pool):
            continue
        if label.mode == "replay" and not label.pool_id:  # another replay is another experiment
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

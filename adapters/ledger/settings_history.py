"""A run's settings, each with the time from which it holds."""

from datetime import UTC, datetime

import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import Record, rows_of_run
from trader.accounting.entries import SettingsChange
from trader.site import Site

_ALWAYS = datetime.min.replace(tzinfo=UTC)


def settings_history(connection: sa.Connection, run: Record) -> list[SettingsChange]:
    """Those that the run began with, and then each change in the order of its making."""
    changes = rows_of_run(schema.settings_changes, run.id).order_by(schema.settings_changes.c.id)
    dated = [(_ALWAYS, run.settings)]
    dated += [(row.since, row.settings) for row in connection.execute(changes).all()]
    return [SettingsChange(since, Site.model_validate_json(text)) for since, text in dated]

"""Alembic's entry point. `adapters.ledger.database` supplies the connection."""

from alembic import context

from adapters.ledger.schema import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
with context.begin_transaction():
    context.run_migrations()

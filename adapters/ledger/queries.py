"""Pieces that every reader of a ledger needs."""

from typing import Any

import sqlalchemy as sa

from trader.accounting.costs import COMMON_KEYS, Costs
from trader.markets.bids import Curve

Query = sa.Select[*tuple[Any, ...]]
Record = sa.Row[*tuple[Any, ...]]


def rows_of_run(table: sa.Table, run_id: int, *columns: sa.ColumnElement[Any]) -> Query:
    return sa.select(*(columns or table.c)).where(table.c.run_id == run_id)


def current(table: sa.Table, key: str, run_id: int) -> Query:
    """The rows that no later revision has corrected, in order of their key."""
    other = table.alias()
    corrected = sa.exists().where(
        other.c.run_id == run_id, other.c[key] == table.c[key], other.c.revision > table.c.revision
    )
    return rows_of_run(table, run_id).where(~corrected).order_by(table.c[key])


def costs_of(record: Record, prefix: str = "") -> Costs:
    further = getattr(record, f"{prefix}lines") or {}
    return Costs(*(getattr(record, prefix + key) for key in COMMON_KEYS), **further)


def curve_of(record: Record) -> Curve:
    steps = tuple(record.prices_eur_mwh), tuple(record.volumes_kw)
    return Curve(record.start, *steps, record.minutes, record.reason, record.energy_price_eur_mwh)

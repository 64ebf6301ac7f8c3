"""A run's imbalance, beside what its plans meant to leave."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import Record, rows_of_run
from trader.accounting.imbalance import ImbalanceTotals
from trader.site import Site


class Imbalanced(NamedTuple):
    """The part of a settlement that tells of its imbalance."""

    start: datetime
    position_kw: float
    imbalance_kw: float
    imbalance_price_eur_mwh: float
    da_price_eur_mwh: float


def imbalance_totals(
    connection: sa.Connection, run_id: int, site: Site, settled: Iterable[Imbalanced | Record]
) -> ImbalanceTotals:
    """An earlier version did not say what it could avoid, so all that it planned counts."""
    totals, plans = ImbalanceTotals(), schema.intentions.c
    if not site.market.access:
        return totals
    query = rows_of_run(
        schema.intentions, run_id, plans.made_at, plans.grid_kw, plans.planned_imbalance_kw
    )
    deviating = query.where(sa.func.coalesce(plans.planned_imbalance_kw, 1) != 0)
    rows = connection.execute(deviating.order_by(plans.made_at)).all()
    by_start = {site.calendar.interval_of(row.made_at): row for row in rows}
    for row in settled:
        planned_kw = plan.planned_imbalance_kw if (plan := by_start.get(row.start)) else 0.0
        if plan and planned_kw is None:
            planned_kw = plan.grid_kw - row.position_kw
        totals.add(row, planned_kw, site.market.interval_hours)
    return totals

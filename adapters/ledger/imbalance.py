"""A run's imbalance, beside what its plans meant to leave."""

from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.columns import places, read_columns
from adapters.ledger.queries import rows_of_run
from trader.accounting.frame import Frame
from trader.accounting.imbalance import ImbalanceTotals


class Imbalanced(NamedTuple):
    """The part of a settlement that tells of its imbalance."""

    position_kw: float
    imbalance_kw: float
    imbalance_price_eur_mwh: float
    da_price_eur_mwh: float


def imbalance_of_frame(connection: sa.Connection, run_id: int, frame: Frame) -> ImbalanceTotals:
    """An earlier version did not say what it could avoid, so all that it planned counts."""
    totals, site, plans = ImbalanceTotals(), frame.site, schema.intentions.c
    if not site.market.access:
        return totals
    query = rows_of_run(
        schema.intentions, run_id, plans.made_at, plans.grid_kw, plans.planned_imbalance_kw
    )
    deviating = query.where(sa.func.coalesce(plans.planned_imbalance_kw, 1) != 0).order_by(
        plans.made_at
    )
    end = site.calendar.end_of(frame.last_day)
    found = read_columns(connection, deviating, plans.made_at, frame.start, end)
    cells = places(site.calendar, frame.start, found["made_at"])
    stated_kw = found["planned_imbalance_kw"]
    planned_kw = np.zeros(frame.length)
    planned_kw[cells] = np.where(
        np.isnan(stated_kw), found["grid_kw"] - frame["position_kw"][cells], stated_kw
    )
    is_settled = ~np.isnan(frame["position_kw"])
    rows = map(Imbalanced, *(frame[name][is_settled].tolist() for name in Imbalanced._fields))
    for row, kw in zip(rows, planned_kw[is_settled].tolist(), strict=True):
        totals.add(row, kw, site.market.interval_hours)
    return totals

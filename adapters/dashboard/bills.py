"""A bill as the object that the API, the report and `trader statement --json` share."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from trader.accounting.bill import Bill, Line, bill_of
from trader.accounting.entries import SettingsChange
from trader.accounting.frame import Frame


def bill_object(bill: Bill) -> dict[str, Any]:
    billed = [line for line in bill.lines if line.is_billed]
    return {
        "site": bill.site,
        "from": str(bill.first_day),
        "to": str(bill.last_day),
        "cost_eur": bill.cents / 100,
        "alone_cost_eur": bill.alone_cents / 100,
        "idle_cost_eur": sum(line.idle.cents for line in bill.lines) / 100,
        "bill_eur": sum(line.own.cents for line in billed) / 100,
        "idle_bill_eur": sum(line.idle.cents for line in billed) / 100,
        "peak_kw": round(bill.peak_kw, 3),
        "idle_peak_kw": round(bill.idle_peak_kw, 3),
        "provisional_intervals": bill.provisional_intervals,
        "billed_peaks": [
            {name: round(x, 3) if isinstance(x, float) else x for name, x in p._asdict().items()}
            for p in bill.peaks
        ],
        "lines": list(map(line_object, bill.lines)),
    }


def line_object(line: Line) -> dict[str, Any]:
    own, idle = (
        None if side.rate is None else round(side.rate, 8) + 0.0 for side in (line.own, line.idle)
    )
    return {
        "name": line.name,
        "quantity": line.own.quantity,
        "unit": line.unit,
        "rate": own,
        "cost_eur": line.own.cents / 100,
        "idle_quantity": line.idle.quantity,
        "idle_rate": idle,
        "idle_cost_eur": line.idle.cents / 100,
        "billed": line.is_billed,
    }


def monthly_bills(
    frame: Frame, idle: Frame, span: slice, settings: Sequence[SettingsChange]
) -> list[dict[str, Any]]:
    """For each month within `span`, by the site's own clock."""
    first, end, _ = span.indices(frame.length)
    months = frame.site.contract.months(frame.start, frame.length)[first:end]
    edges = [first, *(first + 1 + np.flatnonzero(np.diff(months))).tolist(), end]
    bills = (bill_of(frame, idle, slice(*ends), settings) for ends in pairwise(edges))
    return [bill_object(bill) for bill in bills if bill.intervals]

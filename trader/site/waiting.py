"""Loads that can wait for their energy until a deadline: what they ask for, and are still owed."""

from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from trader.arrays import Floats
from trader.inputs.market_time import DAY
from trader.site.flows import Flow

if TYPE_CHECKING:
    from trader.site.site import Site


class Need(NamedTuple):
    """By interval."""

    asked_kw: Floats  # what a scheduled load would draw if it never waited
    most_owed_kwh: Floats  # as the interval ends, if the rest is still to fit before the deadline


def need_of(site: "Site", flow: Flow, start: datetime, count: int) -> Need:
    asked_kw, most_owed_kwh, hours = np.zeros(count), np.zeros(count), site.market.interval_hours
    for window in flow.windows:
        for since, until in site.spans_of(window, start, count):
            cells = np.arange(max(round(since), 0), min(round(until), count))
            most_owed_kwh[cells] = flow.rating_kw * hours * (round(until) - 1 - cells)
            if flow.energy_kwh:
                left_kw = flow.energy_kwh / hours - flow.rating_kw * (cells - round(since))
                asked_kw[cells] = left_kw.clip(0, flow.rating_kw)
    return Need(asked_kw, most_owed_kwh)


def waiting_since(site: "Site", flow: Flow, start: datetime) -> datetime:
    """The start of the window that an interval lies in. Nothing from before it can be owed."""
    firsts = (since for window in flow.windows for since, _ in site.spans_of(window, start, 1))
    return start + round(next(firsts, 0)) * site.calendar.step


def intervals_left(site: "Site", flow: Flow, start: datetime) -> int:
    """Until the deadline for what is owed as an interval begins."""
    count = 2 * DAY // site.calendar.step
    spans = (span for window in flow.windows for span in site.spans_of(window, start, count))
    return next((round(until) for since, until in spans if since < 0), 0)


class Queue(NamedTuple):
    taken_kw: Floats
    owed_kwh: Floats  # as each interval ends
    missed_kw: Floats  # what can no longer be given in time


def queue(
    asked_kw: Floats, allowed_kw: Floats, most_owed_kwh: Floats, hours: float, owed_kwh: float = 0.0
) -> Queue:
    """What a load does that takes all it is allowed, as far as it has a use for it."""
    if not (owed_kwh or most_owed_kwh.any()):
        taken_kw = np.minimum(asked_kw, allowed_kw)
        return Queue(taken_kw, 0 * taken_kw, asked_kw - taken_kw)
    steps = []
    for kw, most_kw, most_kwh in np.broadcast(asked_kw, allowed_kw, most_owed_kwh):
        due_kwh = owed_kwh + hours * kw
        taken_kwh = min(due_kwh, hours * most_kw)
        owed_kwh = min(due_kwh - taken_kwh, most_kwh)
        steps.append((taken_kwh / hours, owed_kwh, (due_kwh - taken_kwh - owed_kwh) / hours))
    return Queue(*np.array(steps).T)

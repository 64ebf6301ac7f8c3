"""What the loads that can wait are owed, and have missed, by the meter."""

from collections.abc import Callable
from datetime import datetime

import numpy as np

from trader.site import Site
from trader.site.flows import Flow
from trader.site.readings import Metered, Reading
from trader.site.waiting import Queue, need_of, queue, waiting_since

Readings = Callable[[datetime], Reading | None]
_UNSEEN = Metered(0.0)
_NEXT_TO_NOTHING = 0.1  # of its setpoint


def owed_kwh(site: Site, readings: Readings, start: datetime) -> dict[str, float]:
    """As an interval begins."""
    last = start - site.calendar.step
    return {f.name: float(_until(site, f, readings, last).owed_kwh[-1]) for f in site.waiting_flows}


def missed_kw(site: Site, readings: Readings, start: datetime) -> dict[str, float]:
    """In an interval. A load that may draw and does not is full or away, and misses nothing."""
    found, reading = {}, readings(start)
    for flow in site.waiting_flows:
        seen = reading.assets.get(flow.name, _UNSEEN) if reading else _UNSEEN
        is_content = -seen.power_kw < -_NEXT_TO_NOTHING * (seen.commanded_kw or 0.0)
        missed = 0.0 if is_content else _until(site, flow, readings, start).missed_kw[-1]
        found[flow.name] = round(float(missed), 4)
    return found


def _until(site: Site, flow: Flow, readings: Readings, last: datetime) -> Queue:
    """An interval that was not metered is taken to have given it nothing."""
    since, step = waiting_since(site, flow, last), site.calendar.step
    count = site.calendar.count(since, last) + 1
    each = (readings(since + n * step) for n in range(count))
    seen = [reading.assets.get(flow.name, _UNSEEN) if reading else _UNSEEN for reading in each]
    asked_kw, most_owed_kwh = need_of(site, flow, since, count)
    if flow.is_scheduled:  # what it asked for before the agent began is not the agent's to give
        asked_kw[: next((n for n, own in enumerate(seen) if own is not _UNSEEN), count)] = 0.0
    else:
        asked_kw = np.array([metered.available_kw or 0.0 for metered in seen])
    taken_kw = np.array([max(-metered.power_kw, 0.0) for metered in seen])
    return queue(asked_kw, taken_kw, most_owed_kwh, site.market.interval_hours)

"""What a site's settings say of its inputs: which readings show a limit, and what to believe."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np

from trader.arrays import Bools
from trader.inputs.timeline import Knowledge, Series
from trader.site import Site
from trader.site.names import GRID

_NEAR = 0.02  # of the asset's rating


def as_seen_by(site: Site, knowledge: Knowledge) -> Knowledge:
    knowledge = replace(knowledge, as_given=True) if site.forecasts.as_given else knowledge
    return _with_held_down(site, knowledge)


def _with_held_down(site: Site, knowledge: Knowledge) -> Knowledge:
    """A reading is held down if it lies at the asset's limit, or fills a narrowed export limit."""
    if not (site.outages and site.green_flows):
        return knowledge
    found = site.restrictions(site.calendar.start_of(knowledge.first_day), knowledge.length)
    export_kw = -np.nan_to_num(knowledge.values(Series.LOAD))
    export_kw += sum(np.nan_to_num(knowledge.values(f.series)) for f in site.green_flows)
    held_down: dict[Series, Bools] = {}
    for flow in site.green_flows:
        kw, near_kw = knowledge.values(flow.series), _NEAR * flow.rating_kw
        is_held = np.zeros(knowledge.length, dtype=bool)
        if flow.name in found:
            is_held |= np.abs(kw - found[flow.name].supply_kw) <= near_kw
        if GRID in found:
            is_held |= (np.abs(export_kw - found[GRID].intake_kw) <= near_kw) & ~np.isnan(kw)
        held_down |= {flow.series: is_held} if is_held.any() else {}
    return replace(knowledge, held_down=held_down)


def series_at_limit(site: Site, now: datetime, measured_kw: Mapping[Series, float]) -> list[Series]:
    """Those whose present reading is held down."""
    limits_kw = site.outage_limits_kw(now)
    return [
        flow.series
        for flow in site.green_flows
        if flow.name in limits_kw
        and abs(measured_kw.get(flow.series, np.inf) - limits_kw[flow.name])
        <= _NEAR * flow.rating_kw
    ]

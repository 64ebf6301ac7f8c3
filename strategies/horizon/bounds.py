"""What the heat stores must hold in case it gets colder than all machines together can cover."""

from dataclasses import replace

import numpy as np

from strategies.model.outlook import Outlook
from trader.arrays import Floats
from trader.site import Site

_DEVIATIONS, _LEAST_MORE = 3.0, 0.2  # a cold spell exceeds the forecast by the larger of these
_FULLEST = 0.9  # so that an engine's least heat still has room


def with_heat_floor(site: Site, outlook: Outlook, error_kw: Floats) -> Outlook:
    """`error_kw` is the standard deviation of the forecast of the demand."""
    if not site.heat_stores:
        return outlook
    demand_kw = outlook.heat_kw[0]
    lacking_kw = demand_kw + np.maximum(_DEVIATIONS * error_kw, _LEAST_MORE * demand_kw)
    for boiler in site.boilers:
        lacking_kw -= np.broadcast_to(outlook.most_heat_kw(boiler), outlook.shape)[0]
    for machine in site.heat_makers:
        full_kw: Floats = np.broadcast_to(np.add(*outlook.limits_kw(machine)), outlook.shape)[0]
        lacking_kw -= machine.heat_kw(np.abs(np.sign(full_kw)), full_kw)
    if (lacking_kw <= 0).all():
        return outlook
    most_kwh = _FULLEST * sum(store.capacity_kwh for store in site.heat_stores)
    floor_kwh = np.zeros(len(demand_kw))
    for t in range(len(demand_kw) - 1, 0, -1):
        needed_kwh = floor_kwh[t] + lacking_kw[t] * site.market.interval_hours
        floor_kwh[t - 1] = min(max(needed_kwh, 0.0), most_kwh)
    return replace(outlook, heat_floor_kwh=np.broadcast_to(floor_kwh, outlook.shape))

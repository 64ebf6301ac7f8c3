"""How far the stores are to stay from their limits, in case the forecasts are wrong."""

import numpy as np

from strategies.model.outlook import Outlook, StoreBound
from strategies.model.penalties import (
    BATTERY_MARGIN_EUR_KWH_HOUR,
    COLD_FLOOR_EUR_KWH_HOUR,
    TANK_MARGIN_EUR_KWH_HOUR,
)
from trader.arrays import Floats
from trader.markets.reserves import reserve_shares
from trader.markets.venues import CONTINUOUS
from trader.site import Site

# Tuned on the German reference plant from March to May 2024, and on the heat network's year.
_ERROR_HOURS, _WIDEST_MARGIN = 1.0, 0.25
_PERSISTING = 0.7  # the share of an error in heat demand that does not cancel within a day
# Not tuned. A cold spell exceeds the forecast by the larger of the first two.
_COLD_DEVIATIONS, _COLD_SHARE = 3.0, 0.2
_FULLEST = 0.9  # so that an engine's least heat still has room


def with_battery_margins(site: Site, outlook: Outlook, error_kw: Floats) -> Outlook:
    """To keep a position, the batteries need room for the net load's usual error."""
    if not (site.keeps_own_position and site.uncertain):
        return outlook
    hours = _ERROR_HOURS
    if venue := site.venues.get(CONTINUOUS):
        hours = min(hours, (venue.lead_minutes + site.market.interval_minutes) / 60)
    most_kwh = _WIDEST_MARGIN * sum(b.max_kwh - b.min_kwh for b in site.batteries)
    margin_kwh = np.minimum(hours * error_kw, most_kwh)
    for name, share in reserve_shares(site).items():
        bound = StoreBound(name, BATTERY_MARGIN_EUR_KWH_HOUR, at_opening=True)
        outlook = outlook.with_bound(bound, share * margin_kwh, share * margin_kwh)
    return outlook


def with_tank_margins(site: Site, outlook: Outlook, error_kw: Floats) -> Outlook:
    """For an order: room for the error that the heat demand adds up to. Boilers cover a lack."""
    if not site.market.keeps_position:
        return outlook
    most_kwh = _WIDEST_MARGIN * sum(s.capacity_kwh - s.backup_kwh for s in site.heat_stores)
    summed_kwh = _PERSISTING * np.cumsum(error_kw) * site.market.interval_hours
    for tank in site.heat_stores:
        room_kwh = np.minimum(summed_kwh, most_kwh) * tank.capacity_kwh / _tanks_kwh(site)
        floor_kwh = (tank.backup_kwh + room_kwh) * (not site.boilers)
        outlook = outlook.with_bound(
            StoreBound(tank.name, TANK_MARGIN_EUR_KWH_HOUR), floor_kwh, room_kwh
        )
    return outlook


def with_cold_floor(site: Site, outlook: Outlook, error_kw: Floats) -> Outlook:
    """What the tanks must hold in case it gets colder than all machines together can cover."""
    if not site.heat_stores:
        return outlook
    demand_kw = outlook.heat_kw[0]
    lacking_kw = demand_kw + np.maximum(_COLD_DEVIATIONS * error_kw, _COLD_SHARE * demand_kw)
    for boiler in site.boilers:
        lacking_kw -= np.atleast_2d(outlook.most_heat_kw(boiler))[0]
    for machine in site.heat_makers:
        full_kw = np.atleast_2d(np.add(*outlook.limits_kw(machine)))[0]
        lacking_kw -= machine.heat_kw(np.abs(np.sign(full_kw)), full_kw)
    if (lacking_kw[1:] <= 0).all():
        return outlook
    floor_kwh, total_kwh = np.zeros(len(demand_kw)), _tanks_kwh(site)
    for t in range(len(demand_kw) - 1, 0, -1):
        needed_kwh = floor_kwh[t] + lacking_kw[t] * site.market.interval_hours
        floor_kwh[t - 1] = min(max(needed_kwh, 0.0), _FULLEST * total_kwh)
    for tank in site.heat_stores:
        own_kwh = floor_kwh * tank.capacity_kwh / total_kwh
        outlook = outlook.with_bound(
            StoreBound(tank.name, COLD_FLOOR_EUR_KWH_HOUR), own_kwh, 0 * own_kwh
        )
    return outlook


def _tanks_kwh(site: Site) -> float:
    return sum(tank.capacity_kwh for tank in site.heat_stores)

"""The limits on a day's position that follow from the site and its history."""

import math
from collections.abc import Collection, Iterator
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from trader.arrays import Floats
from trader.inputs.market_time import DAY
from trader.inputs.plausibility import MeterRange, doubt_key, forecast_fault
from trader.inputs.timeline import Series, Timeline
from trader.markets.reserves import most_reserve_kw
from trader.site import Site

_RECENT_DAYS = 7
_FEWEST_DAYS = 2  # of metered load, without which only the connection limits it
# Times the highest load that has been seen or plausibly forecast, in an interval and in a day.
_PEAK_ROOM, _DAY_ROOM = 2.0, 1.5
_STORAGE_ROOM = 1.5  # times the capacity, since the charge at midnight is only a forecast
_SLACK = 0.02  # of the connection


class Reach(NamedTuple):
    """The most that the site could take (positive) and give, at once and net over a day."""

    lowest_kw: float
    highest_kw: float
    lowest_kwh: float
    highest_kwh: float


def reach(site: Site, load: Reach, hours: float, reserves_kwh: float) -> Reach:
    """`reserves_kwh` is what calls in full would move."""
    lot_kw = max((v.lot_kw for v in site.venues.values() if not v.is_reserve), default=0.0)
    slack_kw = _SLACK * max(site.grid.import_limit_kw, site.grid.export_limit_kw)
    others = (*site.engines, *site.heaters)
    takes_kw = site.standby_kw + sum(machine.intake_limit_kw for machine in others)
    takes_kw += sum(flow.rating_kw for flow in site.flows if flow.sign < 0)
    gives_kw = sum(machine.supply_limit_kw for machine in others)
    gives_kw += sum(flow.rating_kw for flow in site.flows if flow.sign > 0)
    either_kwh = reserves_kwh + hours * lot_kw / 2
    either_kwh += sum(_STORAGE_ROOM * battery.capacity_kwh for battery in site.batteries)
    # A battery that cycles all day charges for half of it.
    lost_kw = sum(
        b.charge_kw / 2 * (1 - b.charge_efficiency * b.discharge_efficiency) for b in site.batteries
    )
    slack_kw += lot_kw
    return Reach(
        load.lowest_kw - gives_kw - sum(b.discharge_kw for b in site.batteries) - slack_kw,
        load.highest_kw + takes_kw + sum(b.charge_kw for b in site.batteries) + slack_kw,
        load.lowest_kwh - hours * gives_kw - either_kwh,
        load.highest_kwh + hours * (takes_kw + lost_kw) + either_kwh,
    )


def load_reach(
    site: Site,
    timeline: Timeline,
    day: date,
    now: datetime,
    present_kw: float | None,
    vouched: Collection[str],
) -> Reach:
    if not site.has_load:
        return Reach(0.0, 0.0, 0.0, 0.0)
    calendar, count = site.calendar, site.calendar.intervals_in(day)
    start = calendar.start_of(calendar.day_of(now) - site.history_days * DAY)
    metered = MeterRange.of(
        site, timeline.read(Series.LOAD, start, calendar.count(start, now), now)
    )
    if metered.days < _FEWEST_DAYS:
        return Reach(-math.inf, math.inf, -math.inf, math.inf)
    peaks_kw = [0.0, metered.lowest_kw, metered.highest_kw, present_kw or 0.0]
    means_kw = [0.0, metered.lowest_day_kw, metered.highest_day_kw, present_kw or 0.0]
    forecast_kw = timeline.read(Series.LOAD_FORECAST, calendar.start_of(day), count, now)
    if len(given := forecast_kw[~np.isnan(forecast_kw)]) and (
        doubt_key(Series.LOAD_FORECAST, day) in vouched
        or not forecast_fault(site, Series.LOAD_FORECAST, given, len(given) / count, metered)
    ):
        peaks_kw += [given.min(), given.max()]
        means_kw.append(given.mean())
    hours = _DAY_ROOM * count * site.market.interval_hours
    ends = _PEAK_ROOM * min(peaks_kw), _PEAK_ROOM * max(peaks_kw)
    return Reach(*map(float, (*ends, hours * min(means_kw), hours * max(means_kw))))


def recent_days(site: Site, timeline: Timeline, series: Series, day: date, now: datetime) -> Floats:
    """The week up to a delivery day, as [day, interval]. A clock change shifts it by an hour."""
    calendar, per_day = site.calendar, DAY // site.calendar.step
    first, count = calendar.start_of(day) - _RECENT_DAYS * DAY, calendar.intervals_in(day)
    values = timeline.read(series, first, _RECENT_DAYS * per_day + count, now)
    return np.lib.stride_tricks.sliding_window_view(values, count)[::per_day]


def usual_day(days: Floats) -> Floats:
    """The median at each time of day, and zero where nothing is known."""
    middle = np.maximum(np.count_nonzero(~np.isnan(days), axis=0) - 1, 0) // 2
    return np.asarray(np.nan_to_num(np.sort(days, axis=0)[middle, np.arange(days.shape[1])]))


def notes_on_lots(site: Site) -> Iterator[str]:
    """On the markets whose lot is so large that the site could never order one."""
    lowest_kw, highest_kw = site.volume_range_kw
    if not site.has_load:
        sizes_kw = [*map(site.rating_kw, site.machine_names), *(f.rating_kw for f in site.flows)]
        lowest_kw, highest_kw = max(lowest_kw, -sum(sizes_kw)), min(highest_kw, sum(sizes_kw))
    remedy = "add members" if site.pool else "join a pool"
    for venue in () if site.member_of else site.venues.values():
        most_kw = max(-lowest_kw, highest_kw)
        if venue.is_reserve:
            most_kw = most_reserve_kw(site, venue.name, {})
        if 0 < most_kw < venue.lot_kw - 1e-6:
            yield (
                f"{venue.label} takes lots of {venue.lot_kw:,g} kW, and {site.name} can order "
                f"{most_kw:g} kW at most, so it earns nothing there; {remedy}, or lower lot_kw"
            )

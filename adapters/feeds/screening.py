"""Keeps what history contradicts out of a feed's news."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from trader.inputs.market_time import DAY
from trader.inputs.plausibility import (
    METERED_FOR,
    MeterRange,
    contradicted_days,
    doubt_key,
    is_screened,
)
from trader.inputs.timeline import DAYS_AHEAD, Arrival, Series, Timeline
from trader.site import Site


class SetAside(NamedTuple):
    series: Series
    day: date
    fault: str

    def __str__(self) -> str:
        return f"{self.series} for {self.day} {self.fault}"


def screen(
    site: Site, known: Timeline, arrivals: Iterable[Arrival], vouched: Collection[str]
) -> tuple[list[Arrival], list[SetAside]]:
    """The arrivals without their contradicted days, and those days."""
    kept, set_aside, calendar = [], [], site.calendar
    for arrival in arrivals:
        faults = {} if arrival.member else _faults(site, known, arrival, vouched)
        values = np.array(arrival.values)
        for day, fault in faults.items():
            set_aside.append(SetAside(arrival.series, day, fault))
            edges = (calendar.start_of(day), calendar.end_of(day))
            values[slice(*(max(0, calendar.count(arrival.start, edge)) for edge in edges))] = np.nan
        if not np.isnan(values).all():
            kept.append(replace(arrival, values=tuple(values.tolist())) if faults else arrival)
    return kept, set_aside


def _faults(
    site: Site, known: Timeline, arrival: Arrival, vouched: Collection[str]
) -> dict[date, str]:
    series, now, calendar = arrival.series, arrival.known_at, site.calendar
    if not is_screened(series):
        return {}
    today = calendar.day_of(now)
    start = calendar.start_of(min(today - site.history_days * DAY, calendar.day_of(arrival.start)))
    count = calendar.count(start, calendar.start_of(today + DAYS_AHEAD * DAY))
    values, news = known.read(series, start, count, now), np.array(arrival.values)
    given = np.flatnonzero(~np.isnan(news))
    cells = calendar.count(start, arrival.start) + given
    values[cells] = news[given]
    days = {calendar.day_of(start + cell * calendar.step) for cell in cells.tolist()}
    judged = {day for day in days if doubt_key(series, day) not in vouched}
    metered = None
    if series in METERED_FOR:
        metered = MeterRange.of(site, known.read(METERED_FOR[series], start, count, now))
    return contradicted_days(site, series, start, values, judged, metered)

"""Keeps limits, dead stretches and lone unusual days of a metered series out of its forecasts."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from strategies.forecasting.days import DayLayout, layout_for
from trader.arrays import Floats, Ints
from trader.inputs.market_time import DAY, iso
from trader.inputs.timeline import Knowledge, Series
from trader.memo import remember

# These are set by judgement, and not tuned.
# A stretch of one value is dead if it is this long, and this much longer than is usual in a day.
_DEAD_HOURS, _DEAD_TIMES = 6, 2.5
_BELIEVED_AFTER_DAYS = 3  # of zeros that still last: the site may really have shut down
_ANY_BELIEVED_AFTER_DAYS = 14
_DARK = 0.002  # of the highest value
_OFTEN_ZERO = (Series.WIND, Series.EV, Series.HEAT)
# A day is unusual if it strays this much further than nearly all others do.
_UNUSUAL_TIMES, _NEARLY_ALL = 3.0, 0.85
_FREE_DAYS = 14
_FEWEST_DAYS, _MOST_UNUSUAL_DAYS, _NEIGHBOURS = 5, 2, 9


class Screened(NamedTuple):
    values: Floats  # NaN where something was left out
    dead: list[tuple[int, int]]  # first and end
    unusual_days: list[int]


def usual_values(knowledge: Knowledge, series: Series, before: int | None = None) -> Floats:
    """What forecasts may learn from, given what is known before an index."""
    return _screened(knowledge, series, before).values


def mean_day(knowledge: Knowledge, series: Series, count: int) -> Floats:
    """The mean of so many days before today, by the time on the clock."""
    layout = layout_for(knowledge, Series.LOAD)
    known = usual_values(knowledge, series, before=layout.starts[layout.today])
    days = known[layout.cells[layout.today - count : layout.today]]
    seen = np.maximum(np.count_nonzero(~np.isnan(days), axis=0), 1)
    return np.asarray(np.nansum(days, axis=0) / seen)


def notes_on(knowledge: Knowledge, series: Series) -> list[str]:
    known, calendar = knowledge.values(series), knowledge.calendar
    screened, start = _screened(knowledge, series, None), calendar.start_of(knowledge.first_day)
    notes = [
        f"{series} stands still at {known[first]:g} from {iso(start + first * calendar.step)}, "
        "as a dead meter does: that stretch is left out of the forecasts"
        for first, _ in screened.dead
    ]
    return notes + [
        f"{series} is unlike all other days on {knowledge.first_day + timedelta(days=day)}: "
        "that day is left out of the forecasts"
        for day in screened.unusual_days
    ]


def _screened(knowledge: Knowledge, series: Series, before: int | None) -> Screened:
    per_day = DAY // knowledge.calendar.step
    known, layout = knowledge.values(series), layout_for(knowledge, series)
    if series not in knowledge.held_down:
        return _screen(series, layout, known[:before], len(known), per_day)
    is_held = knowledge.held_down[series][:before]
    free = _screen(series, layout, np.where(is_held, np.nan, known[:before]), len(known), per_day)
    held = np.full(len(known), np.nan)
    held[: len(is_held)][is_held] = known[:before][is_held]
    return free._replace(values=_with_held_down(layout, free.values, held))


@remember
def _with_held_down(layout: DayLayout, free: Floats, held: Floats) -> Floats:
    """A reading at a limit says only that at least so much was on offer.

    Leaving it out would keep only the dull hours. So it takes the mean of the free readings that
    are as high, at its time of day and on the nearest days. Where none is, it stands as it is.
    """
    values, free_by_day, held_by_day = free.copy(), layout.table(free), layout.table(held)
    days = np.arange(len(free_by_day))
    for day in np.flatnonzero(~np.isnan(held_by_day).all(axis=1)):
        floor, others = held_by_day[day], free_by_day[np.argsort(np.abs(days - day), kind="stable")]
        is_near = np.cumsum(~np.isnan(others), axis=0) <= _FREE_DAYS
        counts = (is_peer := is_near & (others >= floor)).sum(axis=0)
        guess = np.where(counts, np.where(is_peer, others, 0).sum(axis=0) / counts.clip(1), floor)
        values[layout.cells[day][~np.isnan(floor)]] = guess[~np.isnan(floor)]
    values.flags.writeable = False
    return values


@remember
def _screen(
    series: Series, layout: DayLayout, known: Floats, length: int, per_day: int
) -> Screened:
    values = np.append(known, np.full(length - len(known), np.nan))
    dead = _dead_stretches(series, values, per_day)
    for first, end in dead:
        values[first:end] = np.nan
    # What follows the weather has no habits to depart from.
    unusual = _unusual_days(layout, values) if series in (Series.LOAD, Series.EV) else []
    edges = np.append(layout.starts, length)
    for day in unusual:
        values[edges[day] : edges[day + 1]] = np.nan
    values.flags.writeable = False
    return Screened(values, dead, unusual)


def _dead_stretches(series: Series, values: Floats, per_day: int) -> list[tuple[int, int]]:
    if series is Series.PV:  # an inverter's few watts at night are no different from none
        values = values * (np.abs(values) > _DARK * np.nanmax(values, initial=0.0))
    firsts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    lengths, is_known = np.diff(firsts, append=len(values)), ~np.isnan(values)
    is_long = lengths >= _DEAD_HOURS * per_day / 24
    if not is_long.any():
        return []
    # For each day, the longest stretch that reaches into it. A steady load thus has none too long.
    whole = len(values) // per_day * per_day
    longest = lengths.repeat(lengths)[:whole].reshape(-1, per_day).max(axis=1)
    longest = longest[is_known[:whole].reshape(-1, per_day).all(axis=1)]
    if len(longest) < _FEWEST_DAYS:
        return []
    is_dead = is_long & (lengths >= _DEAD_TIMES * np.median(longest))
    is_lasting = firsts + lengths > np.flatnonzero(is_known)[-1]
    is_real = is_lasting & (lengths > _BELIEVED_AFTER_DAYS * per_day) | (series in _OFTEN_ZERO)
    is_dead &= ~(is_real & (values[firsts] == 0))
    is_dead &= ~(is_lasting & (lengths > _ANY_BELIEVED_AFTER_DAYS * per_day))
    if series in (Series.WIND, Series.EV):  # at their rating for as long as it blows, or cars queue
        is_dead &= values[firsts] < np.nanmax(values)
    return [
        (int(n), int(n + size)) for n, size in zip(firsts[is_dead], lengths[is_dead], strict=True)
    ]


def _unusual_days(layout: DayLayout, values: Floats) -> list[int]:
    """Those far from the days of their kind around them. Several are a habit, and stay."""
    table = layout.table(values)
    is_whole, is_workday = ~np.isnan(table).any(axis=1), layout.weekdays < 5
    if np.count_nonzero(is_whole) < _FEWEST_DAYS:
        return []
    excess = np.zeros(len(table))
    for of_kind in (is_workday, ~is_workday):
        days = np.flatnonzero(of_kind & ~np.isnan(table).all(axis=1))
        peers = is_whole & of_kind if np.count_nonzero(is_whole & of_kind) >= 3 else is_whole
        usual = np.sort(table[_nearest(days, np.flatnonzero(peers))], axis=1)
        excess[days] = np.nanmax(np.abs(table[days] - usual[:, usual.shape[1] // 2]), axis=1)
    ranked = np.sort(excess[is_whole])
    ordinary = max(ranked[int(_NEARLY_ALL * (len(ranked) - 1))], np.abs(table[is_whole]).mean() / 3)
    days = np.flatnonzero(excess > _UNUSUAL_TIMES * ordinary + 1e-9)
    return days.tolist() if len(days) <= _MOST_UNUSUAL_DAYS else []


def _nearest(days: Ints, peers: Ints) -> Ints:
    """[day, neighbour]."""
    return peers[np.argsort(np.abs(days[:, None] - peers), kind="stable")[:, :_NEIGHBOURS]]

"""Turns readings at instants, of a counter or of a sensor, into means over intervals."""

from dataclasses import replace
from typing import Literal

import numpy as np

from adapters.formats.document import Track, step_lengths
from adapters.formats.hints import is_call
from adapters.formats.limits import check_table_size
from adapters.formats.table.stamp_evidence import is_irregular
from adapters.formats.table.stamps import DAY_S
from trader.arrays import Bools, Floats, Ints

Shape = Literal["rises", "seems to rise", "stands", "resets", ""]

_STEP_S = 900  # for irregular readings
_CALL_STEP_S = 60  # so that calls in opposite directions do not cancel
_LONGEST_SILENCE_S = 3900  # a little over an hour


def shape_of(times_s: Ints, values: Floats) -> Shape:
    """How like a counter it moves. No load only rises for days, or by so little of its level."""
    is_given = ~np.isnan(values)
    order = np.argsort(times_s[is_given], kind="stable")
    times_s, counts = times_s[is_given][order], values[is_given][order]
    is_sound = ~_is_dropout(counts) & _is_alone(times_s)
    times_s, counts = times_s[is_sound], counts[is_sound]
    if len(counts) < 3 or counts.min() < 0:
        return ""
    gains = np.diff(counts)
    rises, falls = np.count_nonzero(gains > 0), np.count_nonzero(gains < 0)
    if not rises:
        return "" if falls else "stands"
    is_reset = counts[1:][gains < 0] <= 0.2 * counts[:-1][gains < 0]
    if rises >= 5 * falls > 0 and is_reset.all() and counts.max() <= gains[gains > 0].sum():
        return "resets"
    if falls <= rises // 50:  # a meter may be exchanged
        is_long = np.ptp(times_s) >= 2 * DAY_S and rises > len(gains) / 10
        is_high = np.median(counts) > 20 * np.median(gains[gains > 0])
        is_telling = rises >= 6 and (is_high or rises >= 24 or np.ptp(times_s) >= 0.75 * DAY_S)
        is_ramp = np.allclose(gains, gains[0])  # made-up values, of either kind
        return "rises" if is_long or (is_telling and not is_ramp) else "seems to rise"
    return ""


def _is_alone(times_s: Ints) -> Bools:
    """The autumn's repeated hour is out of order by the wall clock."""
    is_same = np.diff(times_s) == 0
    return np.asarray(~(np.append(is_same, False) | np.append(False, is_same))[: len(times_s)])


def _is_dropout(counts: Floats) -> Bools:
    """A zero that a logger wrote for want of a reading, after which the counter goes on."""
    rows = np.arange(len(counts))
    before = counts[np.maximum.accumulate(np.where(counts > 0, rows, 0))]
    after = counts[np.minimum.accumulate(np.where(counts > 0, rows, len(rows) - 1)[::-1])[::-1]]
    typical = np.median(np.abs(np.diff(counts[counts > 0]))) if (counts > 0).sum() > 1 else 0
    return np.asarray((counts == 0) & (after >= before) & (after > 100 * typical))


def counter_gains(counts: Track, resets: bool, is_event_log: bool) -> Track:
    """What the counter gains in each interval. Where it falls or is silent, that is missing."""
    counts = counts.given()
    counts = counts if resets else counts.where(~_is_dropout(counts.values))
    gaps_s, gains = np.diff(counts.starts_s), np.diff(counts.values)
    if resets:
        gains = np.where(gains < 0, counts.values[1:], gains)
    if is_event_log or is_irregular(counts.starts_s.astype(float)):
        counts, gains = _with_rests(counts, gains)
        step_s, is_sound = _STEP_S, (np.diff(counts.starts_s) <= _LONGEST_SILENCE_S) | (gains == 0)
    elif gaps_s.min() > 3600:
        step_s, is_sound = 3600, gaps_s <= np.median(gaps_s) + 3600
    else:
        lengths_s = step_lengths(counts.starts_s)[:-1]
        step_s, is_sound = int(lengths_s.min()), (gaps_s <= lengths_s) | (gains == 0)
    return _spread(counts, gains, is_sound & (gains >= 0) & ~_is_leap(counts, gains), step_s)


def _is_leap(counts: Track, gains: Floats) -> Bools:
    """A new meter may begin higher than the old one ended."""
    rates = gains / np.maximum(np.diff(counts.starts_s), _STEP_S)
    if np.count_nonzero(rates > 0) < 50:
        return np.zeros(len(gains), dtype=bool)
    return np.asarray(rates > 25 * np.sort(rates)[-2 - len(rates) // 200])


def _with_rests(counts: Track, gains: Floats) -> tuple[Track, Floats]:
    """A long silence that ends with an ordinary gain was a rest, until shortly before its end."""
    gaps_s = np.diff(counts.starts_s)
    is_short = gaps_s <= _LONGEST_SILENCE_S
    if not is_short.any():
        return counts, gains
    rests = np.flatnonzero(~is_short & (gains <= 2 * gains[is_short].max()))
    wakings_s = counts.starts_s[rests + 1] - int(np.median(gaps_s[is_short]))
    rested = counts.where(np.insert(np.arange(len(counts.values)), rests + 1, rests))
    starts_s = np.insert(counts.starts_s, rests + 1, wakings_s)
    return replace(rested, starts_s=starts_s), np.insert(gains, rests, 0.0)


def held_means(readings: Track, until_next: bool) -> Track:
    """Each reading holds until the next, or since the last. Only a zero holds for long."""
    gaps_s = np.diff(readings.starts_s)
    values = readings.values[:-1] if until_next else readings.values[1:]
    is_sound = ~np.isnan(values) & ((gaps_s <= _LONGEST_SILENCE_S) | (values == 0))
    step_s = _CALL_STEP_S if is_call(readings.name) else _STEP_S
    return _spread(readings, np.nan_to_num(values) * gaps_s / step_s, is_sound, step_s)


def _spread(readings: Track, amounts: Floats, is_sound: Bools, step_s: int) -> Track:
    """Shares out the amount between each two readings over the whole intervals among them."""
    times_s = readings.starts_s
    grid_s = min(step_s, _STEP_S)
    first_s = -(-times_s[0] // grid_s) * grid_s
    check_table_size((times_s[-1] - first_s) // step_s, 1)
    edges_s = np.arange(first_s, times_s[-1] + 1, step_s)

    def within_intervals(between_readings: Floats) -> Floats:
        totals = np.interp(edges_s, times_s, np.append(0, np.cumsum(between_readings)))
        return np.asarray(np.diff(totals))

    values = within_intervals(np.where(is_sound, amounts, 0.0)).round(7)
    values[within_intervals(np.diff(times_s) * ~is_sound * 1.0) > 0.5] = np.nan
    rows = np.searchsorted(times_s, edges_s[:-1])
    lines = None if readings.lines is None else readings.lines[rows]
    return Track(readings.name, edges_s[:-1], np.full(len(values), step_s), values, lines=lines)

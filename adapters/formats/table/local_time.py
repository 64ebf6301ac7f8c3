"""Turns a wall clock's readings into UTC, and tells from its clock changes which clock it is."""

from collections.abc import Sequence

import numpy as np

from adapters.formats.table.stamps import DAY_S
from trader.arrays import Bools, Floats, Ints

EUROPEAN_CLOCKS = ("Europe/Berlin", "Europe/Helsinki", "Europe/Lisbon")


def localise(naive_s: Ints, timezone: str, by_order: bool = True) -> Floats:
    """NaN for a time that the clock skips. One that it repeats is summer time the first time."""
    import pandas as pd  # slow to load, and a file in UTC never needs it

    index = pd.DatetimeIndex(naive_s.astype("datetime64[s]"))

    def as_utc(summer: bool) -> Floats:
        aware = index.tz_localize(
            timezone, ambiguous=np.full(len(index), summer), nonexistent="NaT"
        )
        return np.asarray((aware - pd.Timestamp(0, tz="UTC")).total_seconds(), dtype=float).copy()

    utc_s, winter_s = as_utc(True), as_utc(False)
    repeated = np.flatnonzero(utc_s < winter_s)
    newest_first = np.sign(np.diff(naive_s)).sum() < 0
    ordered = (repeated[::-1] if newest_first else repeated) if by_order else repeated[:0]
    for day in np.unique(naive_s[ordered] // DAY_S):
        rows = ordered[naive_s[ordered] // DAY_S == day]
        later = rows[_second_time_round(naive_s[rows])]
        utc_s[later] = winter_s[later]
    return utc_s


def _second_time_round(naive_s: Ints) -> Bools:
    """Within the repeated hour: stamps seen before, or irregular ones after the clock went back."""
    is_seen = np.ones(len(naive_s), dtype=bool)
    is_seen[np.unique(naive_s, return_index=True)[1]] = False
    has_gone_back = np.logical_or.accumulate(np.diff(naive_s, prepend=naive_s[0]) < 0)
    return is_seen | has_gone_back if (naive_s % 300).any() else is_seen


def irregularity(utc_s: Floats) -> int:
    """How many rows are impossible, or are not evenly spaced."""
    return int(
        np.isnan(utc_s).sum() + np.count_nonzero(np.diff(np.sort(utc_s[~np.isnan(utc_s)]), 2))
    )


def clock_shown_by(naive_s: Ints, candidates: Sequence[str], shift_s: int = 0) -> str | None:
    """The first zone in which the stamps are more regular than they are as written."""
    as_written = irregularity(naive_s.astype(float))
    for timezone in candidates:
        for shift in {0, shift_s}:
            utc_s = localise(naive_s - shift, timezone)
            if irregularity(utc_s) < as_written:
                return timezone
    return None


def runs_through_clock_change(naive_s: Ints, timezone: str) -> bool:
    """Whether even stamps take no notice of a change that this clock makes."""
    as_written = irregularity(naive_s.astype(float))
    return as_written < len(naive_s) / 5 and irregularity(localise(naive_s, timezone)) > as_written

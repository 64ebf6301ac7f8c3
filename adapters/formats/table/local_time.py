"""Turns a wall clock's readings into UTC, and tells from its clock changes which clock it is."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from trader.arrays import Floats, Ints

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
    seen = Counter[int]()
    for row in (repeated[::-1] if newest_first else repeated) if by_order else ():
        if seen[naive_s[row]]:
            utc_s[row] = winter_s[row]
        seen[naive_s[row]] += 1
    return utc_s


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

"""Fills short gaps in meter data, and says which. Electricity prices are never filled."""

from dataclasses import replace

import numpy as np

from adapters.formats.document import Track, format_time
from adapters.formats.hints import METERED
from trader.inputs.timeline import Series

DEFAULT_FILL_MINUTES = 60
_LISTED_GAPS = 5
_DAY_S = 23 * 3600  # the shortest
_GAS_HOLIDAY_S = 4 * 25 * 3600


def fill_gaps(track: Track, fill_minutes: int) -> tuple[Track, list[str]]:
    """The value before a gap stands through it. Interpolating would look ahead."""
    given = track.given()
    if track.name in METERED:
        longest_s, what = 60 * fill_minutes, "the value before"
    elif track.name == Series.GAS and (given.lengths_s >= _DAY_S).all():
        longest_s, what = _GAS_HOLIDAY_S, "the last trading day's price"
    else:
        return track, []
    gaps_s = given.starts_s[1:] - given.ends_s[:-1]
    if not len(rows := np.flatnonzero((gaps_s > 0) & (gaps_s <= longest_s))):
        return track, []
    listed = [
        f"{gaps_s[r] // 60} min from {format_time(given.ends_s[r])}" for r in rows[:_LISTED_GAPS]
    ]
    more = f" and {len(rows) - _LISTED_GAPS} more" if len(rows) > _LISTED_GAPS else ""
    note = (
        f"filled {len(rows)} gap(s) in {track.name}, {gaps_s[rows].sum() // 60} minutes in all, "
        f"with {what}: {', '.join(listed)}{more}"
    )
    lengths_s = given.lengths_s.copy()
    lengths_s[rows] += gaps_s[rows]
    return replace(given, lengths_s=lengths_s), [note]

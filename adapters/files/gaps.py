"""Fills short gaps in meter data, and says which. Electricity prices are never filled."""

from dataclasses import replace

import numpy as np

from adapters.files.resampling import Resampler, runs_of
from adapters.formats.document import Track, format_time
from adapters.formats.hints import METERED
from trader.arrays import Floats
from trader.inputs.timeline import Series

DEFAULT_FILL_MINUTES = 60
_LISTED_GAPS = 5
_DAY_S = 23 * 3600  # the shortest
_DUSK_SHARE = 0.2  # of the highest power
_HALF_NIGHT_S = 9 * 3600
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


def fill_nights(pv_kw: Floats, resampler: Resampler, at_edges: bool) -> list[str]:
    """Inverters log nothing in the dark. A gap is night from a low reading up to midnight."""
    calendar, filled = resampler.calendar, 0
    low_kw, longest = _DUSK_SHARE * np.nanmax(pv_kw, initial=0), _HALF_NIGHT_S // resampler.step_s
    for first, end in runs_of(np.isnan(pv_kw)):
        if not at_edges and (first == 0 or end == len(pv_kw)):
            continue
        evening = (
            first,
            resampler.index(calendar.end_of(calendar.day_of(resampler.time(first - 1)))),
        )
        morning = resampler.index(calendar.start_of(calendar.day_of(resampler.time(end)))), end
        for (start, stop), beside in ((evening, first - 1), (morning, end)):
            is_whole = first <= start and stop <= end and stop - start <= longest
            if is_whole and 0 <= beside < len(pv_kw) and pv_kw[beside] <= low_kw:
                pv_kw[start:stop] = 0.0
                filled += stop - start
    hours = filled * resampler.step_s / 3600
    return [f"pv_kw was taken as zero for {hours:g} hours of night without a value"] * bool(filled)

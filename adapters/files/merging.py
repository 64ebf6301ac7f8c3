"""Merges the series of several files onto one run of intervals."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from adapters.files.gaps import fill_gaps, fill_nights
from adapters.files.metering import (
    grid_series,
    load_from_grid,
)
from adapters.files.resampling import Resampler
from adapters.formats.document import Document, Track
from adapters.formats.hints import METERED
from adapters.formats.recognise import blaming
from adapters.formats.sums import add_up
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.market_time import Calendar, iso
from trader.inputs.timeline import (
    Series,
)


def series_in(documents: Mapping[str, Document]) -> set[str]:
    return {track.name for document in documents.values() for track in document.tracks}


def merge_documents(
    calendar: Calendar,
    documents: Mapping[str, Document],
    wanted: Sequence[str],
    fill_minutes: int,
    whole_days: bool = False,
) -> tuple[Resampler, dict[str, Floats], list[str]]:
    """With `whole_days`, the PV's first and last nights are filled too."""
    resampler = Resampler.around(
        calendar, [t for document in documents.values() for t in document.tracks]
    )
    present = series_in(documents)
    at_the_grid = grid_series(present) if Series.LOAD in set(wanted) - present else []
    parts: dict[str, dict[str, Floats]] = defaultdict(dict)
    notes = []
    for name, document in documents.items():
        for track in (t for t in document.tracks if t.name in (*wanted, *at_the_grid)):
            filled, report = fill_gaps(track, fill_minutes)
            notes += [f"{name}: {line}" for line in report]
            with blaming(name):
                _merge(parts[track.name], track, resampler.fit(filled), resampler)
    merged = {series: _whole(by_part) for series, by_part in parts.items()}
    notes += [
        f"{series} is the sum of {' and '.join(filter(None, by_part))}"
        for series, by_part in parts.items()
        if len(by_part) > 1 and "" not in by_part
    ]
    notes += fill_nights(merged[Series.PV], resampler, whole_days) if Series.PV in merged else []
    if at_the_grid:
        merged[Series.LOAD], note = load_from_grid(merged)
        notes.append(note)
    return resampler, merged, notes


def _whole(by_part: Mapping[str, Floats]) -> Floats:
    """The total where a file gives one, and elsewhere the sum of the tariffs or phases."""
    total, parts = by_part.get(""), [values for part, values in by_part.items() if part]
    if total is None:
        return add_up(np.array(parts))
    return np.where(np.isnan(total), add_up(np.array(parts)), total) if parts else total


def _merge(by_part: dict[str, Floats], track: Track, values: Floats, resampler: Resampler) -> None:
    known = by_part.setdefault(track.part, values)
    if len(clashes := np.flatnonzero(np.abs(known - values) > 1e-9)):
        remedy = (
            "if it measures something else, say so as in --column FILE:export=HEADING"
            if track.name in METERED
            else "give only the file that is right"
        )
        raise InputError(
            f"its {track.name} differs from an earlier file's at "
            f"{iso(resampler.time(clashes[0]))}; {remedy}"
        )
    np.copyto(known, values, where=~np.isnan(values))

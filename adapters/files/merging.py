"""Merges the series of several files onto one run of intervals."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from adapters.files.gaps import fill_gaps, fill_nights
from adapters.files.metering import (
    grid_series,
    load_from_grid,
)
from adapters.files.resampling import Resampler
from adapters.formats.document import Document, Track
from adapters.formats.hints import METERED, short_name
from adapters.formats.joining import without_superseded
from adapters.formats.questions import Question, UnclearError
from adapters.formats.sums import add_up
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.market_time import Calendar, iso
from trader.inputs.timeline import (
    Series,
)

DUAL_PRICES = (Series.IMBALANCE_SHORT, Series.IMBALANCE_LONG)


class _Piece(NamedTuple):
    file: str  # the first that it came from
    track: Track
    values: Floats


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
    every = [track for document in documents.values() for track in document.tracks]
    resampler = Resampler.around(calendar, every)
    present = series_in(documents)
    at_the_grid = grid_series(present) if Series.LOAD in set(wanted) - present else []
    stand_in = [Series.IMBALANCE] * any(series in wanted for series in DUAL_PRICES)
    parts: dict[str, list[_Piece]] = defaultdict(list)
    notes = []
    for name, document in documents.items():
        for track in (t for t in document.tracks if t.name in (*wanted, *at_the_grid, *stand_in)):
            filled, report = fill_gaps(without_superseded(track, every), fill_minutes)
            notes += [f"{name}: {line}" for line in report]
            _merge(parts[track.name], _Piece(name, track, resampler.fit(filled)), resampler)
    merged = {series: _whole(pieces) for series, pieces in parts.items()}
    # A single price, such as an estimate for the latest days, holds where there are no others.
    for series in merged.keys() & DUAL_PRICES if Series.IMBALANCE in merged else ():
        np.copyto(merged[series], merged[Series.IMBALANCE], where=np.isnan(merged[series]))
    for series, pieces in parts.items():
        if len(pieces) > 1 and len({bool(piece.track.part) for piece in pieces}) == 1:
            notes.append(f"{series} is the sum of {' and '.join(piece.file for piece in pieces)}")
    notes += fill_nights(merged[Series.PV], resampler, whole_days) if Series.PV in merged else []
    if at_the_grid:
        merged[Series.LOAD], note = load_from_grid(merged)
        notes.append(note)
    return resampler, merged, notes


def _whole(pieces: Sequence[_Piece]) -> Floats:
    """The total where a file gives one, and elsewhere the sum of the tariffs or phases."""
    totals = [piece.values for piece in pieces if not piece.track.part]
    parts = [piece.values for piece in pieces if piece.track.part]
    if not (totals and parts):
        return _sum(totals or parts)
    total = _sum(totals)
    return np.where(np.isnan(total), _sum(parts), total)


def _sum(values: list[Floats]) -> Floats:
    return add_up(np.array(values)) if len(values) > 1 else values[0]


def _merge(pieces: list[_Piece], new: _Piece, resampler: Resampler) -> None:
    """Files continue one another. Two meters add up, if the user has named each on its own."""
    for known in (piece for piece in pieces if piece.track.part == new.track.part):
        if not len(clashes := np.flatnonzero(np.abs(known.values - new.values) > 1e-9)):
            np.copyto(known.values, new.values, where=~np.isnan(new.values))
            return
        namings = {(piece.track.named_for, piece.track.headings) for piece in (known, new)}
        is_named = len(namings) == 2 and all(files is not None for files, _ in namings)
        if not (is_named and _may_be_two_meters(known, new)):
            raise _clash(known, new, resampler.time(clashes[0]))
    pieces.append(new)


def _may_be_two_meters(known: _Piece, new: _Piece) -> bool:
    """Two downloads from one meter overlap only a little, or differ only here and there."""
    shared = np.count_nonzero(~np.isnan(known.values + new.values))
    shorter = min(np.count_nonzero(~np.isnan(piece.values)) for piece in (known, new))
    differing = np.count_nonzero(np.abs(known.values - new.values) > 1e-9)
    return bool(new.track.name in METERED and 2 * shared > shorter and 5 * differing > shared)


def _clash(known: _Piece, new: _Piece, time: datetime) -> InputError:
    series, name = new.track.name, short_name(new.track.name)
    problem = f"{new.file}: its {series} differs from an earlier file's at {iso(time)}; "
    if not (_may_be_two_meters(known, new) and known.track.headings and new.track.headings):
        return InputError(
            f"{problem}give only the file that is right, or export them again without an overlap"
        )
    problem += (
        f"if they are two meters that add up, name each with --column FILE:{name}=HEADING, "
        "and if one measures something else, name its series in that way"
    )
    questions = [
        Question(problem, "column", f"{name}={heading}", piece.file)
        for piece in (known, new)
        for heading in piece.track.headings
    ]
    return UnclearError(problem, questions)

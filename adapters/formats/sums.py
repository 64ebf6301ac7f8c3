"""Adds up the tracks of a meter's tariffs or phases, and compares tracks of any resolution."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adapters.formats.document import Track
from trader.arrays import Floats

_SELDOM = 0.2


def aligned(tracks: Sequence[Track]) -> tuple[Track, Floats]:
    """The first track on spans that all share, and a row of values on those for each track."""
    first = tracks[0]
    if all(
        np.array_equal(t.starts_s, first.starts_s) and np.array_equal(t.lengths_s, first.lengths_s)
        for t in tracks
    ):
        return first, np.array([track.values for track in tracks])
    edges_s = np.unique(np.concatenate([e for t in tracks for e in (t.starts_s, t.ends_s)]))
    values = np.full((len(tracks), max(0, len(edges_s) - 1)), np.nan)
    is_covered = np.zeros(values.shape[1], dtype=bool)
    for own, track in zip(values, tracks, strict=True):
        if len(track.values):
            rows = np.searchsorted(track.starts_s, edges_s[:-1], side="right") - 1
            is_inside = (rows >= 0) & (edges_s[:-1] < track.ends_s[rows])
            own[is_inside] = track.values[rows[is_inside]]
            is_covered |= is_inside
    shared = replace(
        first, starts_s=edges_s[:-1], lengths_s=np.diff(edges_s), values=values[0], lines=None
    )
    return shared.where(is_covered), values[:, is_covered]


def add_up(parts: Floats) -> Floats:
    """A tariff that is not in force may be left empty. Any other empty part leaves the sum open."""
    given, is_active = ~np.isnan(parts), np.nan_to_num(parts) != 0
    is_whole = given.all(axis=0)
    if is_whole.sum() <= _SELDOM * given.any(axis=0).sum():
        is_whole = given.any(axis=0)
    elif (is_active.sum(axis=0) > 1).sum() <= _SELDOM * is_active.any(axis=0).sum():
        is_whole |= is_active.any(axis=0)
    return np.where(is_whole, np.nansum(parts, axis=0).round(9), np.nan)


def added_up(tracks: Sequence[Track]) -> Track:
    if len(tracks) == 1:
        return tracks[0]
    shared, values = aligned(tracks)
    return replace(shared, values=add_up(values), part="")


def overlaid(tracks: Sequence[Track]) -> Track:
    """The first, with its gaps filled from the others."""
    if len(tracks) == 1:
        return tracks[0]
    shared, values = aligned(tracks)
    return replace(
        shared, values=values[np.isnan(values).argmin(axis=0), np.arange(values.shape[1])]
    )


def on_common_spans(first: Track, second: Track) -> Floats:
    """The two tracks' values, where both have one."""
    values = aligned([first, second])[1]
    return values[:, ~np.isnan(values).any(axis=0)]


def agree(first: Track, second: Track) -> bool:
    """But for rounding."""
    one, other = on_common_spans(first, second)
    return bool(len(one) and np.abs(one - other).sum() <= 0.02 * np.abs(one).sum())

"""Joins the pages, members or days of one download into one document."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from adapters.formats.document import Document, Track
from adapters.formats.sums import added_up
from trader.errors import InputError


def join(documents: Sequence[Document], salvage: bool = False) -> Document:
    """Parts of one download as one document. Its tariffs and phases add up."""
    if len(documents) == 1:
        return documents[0]
    return Document(
        documents[0].kind if documents else "ZIP",
        whole_tracks(documents, salvage),
        list(dict.fromkeys(note for document in documents for note in document.notes)),
        list(dict.fromkeys(name for document in documents for name in document.ignored_columns)),
        problem=next((document.problem for document in documents if document.problem), None),
    )


def whole_tracks(documents: Sequence[Document], salvage: bool) -> list[Track]:
    pieces: dict[str, dict[str, list[Track]]] = defaultdict(lambda: defaultdict(list))
    for track in (track.given() for document in documents for track in document.tracks):
        pieces[track.name][track.part].append(track)
    wholes = ([by_part[""]] if "" in by_part else by_part.values() for by_part in pieces.values())
    return [added_up([_joined(own, salvage) for own in parts]) for parts in wholes]


def _joined(tracks: Sequence[Track], salvage: bool) -> Track:
    first = next((track for track in tracks if len(track.values)), tracks[0])
    if len({(t.currency, t.in_own_currency) for t in tracks if len(t.values)}) > 1:
        raise InputError("its parts have prices in different currencies; give them one by one")
    if first.issued_at_s is not None or first.members is not None:
        return _with_all_versions(tracks)
    tracks = [without_superseded(track, tracks) for track in tracks]
    spans = [
        span
        for track in tracks
        for span in zip(
            track.starts_s.tolist(), track.lengths_s.tolist(), track.values.tolist(), strict=True
        )
    ]
    whole = Track.of(first.name, spans, salvage)
    return replace(
        whole,
        currency=first.currency,
        in_own_currency=first.in_own_currency,
        part=first.part,
        is_guess=first.is_guess,
        headings=first.headings,
        estimates_s=frozenset().union(*(track.estimates_s for track in tracks)),
        left_out=whole.left_out + sum(track.left_out for track in tracks),
    )


def without_superseded(track: Track, others: Sequence[Track]) -> Track:
    """Without the estimates for whose times another track has a final value."""
    if not track.estimates_s:
        return track
    is_kept = np.ones(len(track.values), dtype=bool)
    for other in (other.given() for other in others if other.name == track.name):
        final = other.where(~other.is_estimate())
        ends_s = np.append(0, final.ends_s)[np.searchsorted(final.starts_s, track.ends_s)]
        is_kept &= ~track.is_estimate() | (ends_s <= track.starts_s)
    track = track.where(is_kept)
    return replace(track, estimates_s=track.estimates_s & set(track.starts_s.tolist()))


def _with_all_versions(tracks: Sequence[Track]) -> Track:
    def stacked(name: str) -> Any:  # noqa: ANN401
        parts = [getattr(track, name) for track in tracks]
        if all(part is None for part in parts):
            return None
        if name == "issued_at_s" and any(part is None for part in parts):
            raise InputError("only some of its parts have issued_at; add it to the others")
        zeros = (np.zeros(len(track.values), dtype=np.int64) for track in tracks)
        return np.concatenate([z if p is None else p for p, z in zip(parts, zeros, strict=True)])

    names = "starts_s", "lengths_s", "values", "issued_at_s", "members"
    whole = replace(tracks[0], lines=None, **{name: stacked(name) for name in names})
    issues_s = whole.starts_s if whole.issued_at_s is None else whole.issued_at_s
    return whole.where(np.lexsort((issues_s, whole.starts_s)))

"""Writes tracks as a data file in the product's own format."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TextIO

import numpy as np

from adapters.formats.document import Track, format_time
from trader.inputs.spread import level_of
from trader.inputs.timeline import Series, is_series


def write_tracks(file: TextIO, tracks: Sequence[Track], zone: str | None = None) -> None:
    """A row for each time, time of issue and member, at which any track has a value."""
    rows: dict[tuple[int, float, int], list[str]] = defaultdict(lambda: [""] * len(tracks))
    for column, track in enumerate(map(Track.given, tracks)):
        zeros = np.zeros(len(track.values), dtype=np.int64)
        keys = (
            zeros if k is None else k for k in (track.starts_s, track.issued_at_s, track.members)
        )
        for *key, value in zip(*(k.tolist() for k in keys), track.values.tolist(), strict=True):
            rows[tuple(key)][column] = _number(value)
    shown = {
        "zone": bool(zone),
        "issued_at": any(track.issued_at_s is not None for track in tracks),
        "scenario": any(member > 0 for *_, member in rows),
        "quantile": any(member < 0 for *_, member in rows),
    }
    names = [Series(t.name).heading if is_series(t.name) else t.name for t in tracks]
    file.write(",".join(["time", *filter(shown.get, shown), *map(_quoted, names)]) + "\n")
    for (start_s, issued_s, member), cells in sorted(rows.items()):
        labels = (
            zone or "",
            format_time(issued_s) if issued_s else "",
            str(member) * (member > 0),
            str(level_of(member)) * (member < 0),
        )
        own = (label for label, is_shown in zip(labels, shown.values(), strict=True) if is_shown)
        file.write(",".join([format_time(start_s), *own, *cells]) + "\n")


def _quoted(heading: str) -> str:
    """A regressor's heading is the user's own text."""
    heading = heading.lstrip("=+-@")
    return '"{}"'.format(heading.replace('"', '""')) if set(heading) & set(',"\n') else heading


def _number(value: float) -> str:
    return repr(round(value, 9) + 0.0) if math.isfinite(value) else ""

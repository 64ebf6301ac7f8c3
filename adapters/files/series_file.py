"""Writes tracks as a data file in the product's own format."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TextIO

import numpy as np

from adapters.formats.document import Track, format_time


def write_tracks(file: TextIO, tracks: Sequence[Track], zone: str | None = None) -> None:
    """A row for each time, and each time of issue, at which any track has a value."""
    rows: dict[tuple[int, float], list[str]] = defaultdict(lambda: [""] * len(tracks))
    for column, track in enumerate(map(Track.given, tracks)):
        issues_s = np.zeros(len(track.values)) if track.issued_at_s is None else track.issued_at_s
        for start_s, issued_s, value in zip(
            track.starts_s.tolist(), issues_s.tolist(), track.values.tolist(), strict=True
        ):
            rows[start_s, issued_s][column] = _number(value)
    has_issues = any(track.issued_at_s is not None for track in tracks)
    labels = [zone] if zone else []
    headings = [
        "time",
        *["zone"] * len(labels),
        *["issued_at"] * has_issues,
        *(t.name for t in tracks),
    ]
    file.write(",".join(headings) + "\n")
    for (start_s, issued_s), cells in sorted(rows.items()):
        issued = [format_time(issued_s) if issued_s else ""] * has_issues
        file.write(",".join([format_time(start_s), *labels, *issued, *cells]) + "\n")


def _number(value: float) -> str:
    return repr(round(value, 9) + 0.0) if math.isfinite(value) else ""

"""Puts tracks of any resolution onto a run of equal intervals."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

import numpy as np

from adapters.formats.document import Track
from adapters.formats.limits import check_table_size
from trader.arrays import Bools, Floats
from trader.inputs.market_time import Calendar


@dataclass(frozen=True)
class Resampler:
    calendar: Calendar
    start: datetime
    length: int

    @classmethod
    def around(cls, calendar: Calendar, tracks: Iterable[Track]) -> Self:
        """The whole days that the tracks touch. At least one of them must have a span."""
        edges_s = [(t.starts_s.min(), t.ends_s.max() - 1) for t in tracks if len(t.starts_s)]
        first, last = (
            calendar.day_of(datetime.fromtimestamp(int(edge_s), UTC))
            for edge_s in (np.min(edges_s), np.max(edges_s))
        )
        start = calendar.start_of(first)
        return cls(calendar, start, calendar.count(start, calendar.end_of(last)))

    @property
    def step_s(self) -> int:
        return int(self.calendar.step.total_seconds())

    def time(self, index: int | np.integer) -> datetime:
        return self.start + int(index) * self.calendar.step

    def index(self, instant: datetime) -> int:
        return self.calendar.count(self.start, instant)

    def fit(self, track: Track) -> Floats:
        """Coarser values repeat. Finer ones give their mean, if none is missing."""
        return np.asarray(self._subdivide(track, track.values).mean(axis=1))

    def track(self, name: str, values: Floats) -> Track:
        starts_s = int(self.start.timestamp()) + self.step_s * np.arange(self.length)
        return Track(name, starts_s, np.full(self.length, self.step_s), values)

    def issue_times_s(self, track: Track) -> Floats:
        """When the last part of each interval's forecast was issued."""
        assert track.issued_at_s is not None
        return np.asarray(self._subdivide(track, track.issued_at_s).max(axis=1))

    def _subdivide(self, track: Track, values: Floats) -> Floats:
        offsets_s = track.starts_s - int(self.start.timestamp())
        fine_s = int(np.gcd.reduce(np.concatenate([offsets_s, track.lengths_s, [self.step_s]])))
        check_table_size(self.length, self.step_s // fine_s)
        counts = track.lengths_s // fine_s
        cells = np.repeat(offsets_s // fine_s - (np.cumsum(counts) - counts), counts)
        cells += np.arange(len(cells))
        fine = np.full(self.length * self.step_s // fine_s, np.nan)
        inside = (cells >= 0) & (cells < len(fine))
        fine[cells[inside]] = np.repeat(values, counts)[inside]
        return fine.reshape(self.length, -1)


def runs_of(mask: Bools) -> list[tuple[int, int]]:
    """The first index and the end of each stretch in which the mask holds."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))

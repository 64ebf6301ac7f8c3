"""What every format is read into."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adapters.formats.limits import MAX_SPAN_YEARS
from trader.arrays import Bools, Floats, Ints
from trader.errors import InputError
from trader.site.currency import EURO

# Tracks that are no series of the agent's, but from which a site's PV or load can be worked out.
PV_PER_PEAK = "pv_kw_per_kwp"
PLANE_IRRADIANCE = "plane_irradiance_w_m2"
GRID_IMPORT, GRID_EXPORT = "grid_import_kw", "grid_export_kw"

_LARGEST_VALUE = 1e8
_EARLIEST_S, _LATEST_S = 315_532_800, 7_258_118_400  # the years 1980 and 2200


def format_time(epoch_s: float | np.integer) -> str:
    return f"{np.datetime64(int(epoch_s), 's')}Z"


def _is_possible(value: object) -> bool:
    return value is None or (isinstance(value, int | float) and abs(value) <= _LARGEST_VALUE)


@dataclass(frozen=True)
class Track:
    """One series, as means over spans of time, in order. NaN is a span that has no value."""

    name: str
    starts_s: Ints
    lengths_s: Ints
    values: Floats
    issued_at_s: Floats | None = None
    lines: Ints | None = None
    in_own_currency: bool = False  # prices are the site's, and not euros
    currency: str = EURO  # as stated, until the prices are converted
    part: str = ""  # the one tariff or phase that it counts, if not all
    is_guess: bool = False  # by a word that a billing meter would use for import or export
    headings: tuple[str, ...] = ()  # of the columns that it was read from
    named_for: str | None = None  # the files for which the user named those; "" for all
    left_out: int = 0  # faulty values in a service's reply
    members: Ints | None = None  # of a forecast's spread, by row; 0 is the forecast itself
    estimates_s: frozenset[int] = frozenset()  # the starts of the values that are not final

    @classmethod
    def of(
        cls, name: str, spans: Sequence[tuple[float, float, float | None]], salvage: bool = False
    ) -> Self:
        """From (start, length, value) in any order. Exact repeats count once.

        With `salvage`, a value that is impossible or disputed is left out rather than refused.
        """
        sound = [span for span in spans if _is_possible(span[2])] if salvage else spans
        table = np.array(sorted(set(sound), key=lambda span: span[:2]), dtype=float).reshape(-1, 3)
        starts_s, lengths_s = table[:, :2].astype(np.int64).T
        ends_s = starts_s + lengths_s
        is_disputed = np.zeros(len(table), dtype=bool)
        is_disputed[1:] |= starts_s[1:] < np.maximum.accumulate(ends_s)[:-1]
        is_disputed[:-1] |= starts_s[1:] < ends_s[:-1]
        if is_disputed.any() and not salvage:
            when = format_time(starts_s[is_disputed][1])
            raise InputError(
                f"it has two different values for {when}; get it again from its source"
            )
        kept, left_out = ~is_disputed, len(spans) - len(sound) + int(is_disputed.sum())
        return cls(name, starts_s[kept], lengths_s[kept], table[kept, 2], left_out=left_out)

    def __post_init__(self) -> None:
        if not len(self.starts_s):
            return
        first_s, last_s = self.starts_s.min(), self.ends_s.max()
        if first_s < _EARLIEST_S or last_s > _LATEST_S or self.lengths_s.min() <= 0:
            raise InputError("its times are impossible or out of range; correct them")
        if last_s - first_s > MAX_SPAN_YEARS * 366 * 86400:
            raise InputError(
                f"it spans more than {MAX_SPAN_YEARS} years; correct its dates, or split it"
            )
        if len(huge := np.flatnonzero(np.abs(self.values) > _LARGEST_VALUE)):
            raise InputError(f"{self.place(huge[0])}: {self.name} is impossibly large; correct it")

    @property
    def ends_s(self) -> Ints:
        return self.starts_s + self.lengths_s

    def place(self, row: int | np.integer) -> str:
        return format_time(self.starts_s[row]) if self.lines is None else f"line {self.lines[row]}"

    def where(self, rows: Bools | Ints) -> "Track":
        return replace(
            self,
            starts_s=self.starts_s[rows],
            lengths_s=self.lengths_s[rows],
            values=self.values[rows],
            issued_at_s=None if self.issued_at_s is None else self.issued_at_s[rows],
            lines=None if self.lines is None else self.lines[rows],
            members=None if self.members is None else self.members[rows],
        )

    def is_estimate(self) -> Bools:
        return np.isin(self.starts_s, list(self.estimates_s))

    def given(self) -> "Track":
        return self.where(~np.isnan(self.values))


@dataclass(frozen=True)
class Document:
    """Without any value it is a service's way of saying "not published"."""

    kind: str
    tracks: Sequence[Track] = ()
    notes: Sequence[str] = ()
    ignored_columns: Sequence[str] = ()
    # Rows that the reply held, and that the service says there are in all, for paging.
    page: tuple[int, int] | None = None
    problem: str | None = None  # that kept a part of a download from arriving
    unknown_headings: Sequence[str] = ()  # that the user named, and that it does not have
    timezone: str | None = None  # the local clock that it is written on, if any

    def track(self, name: str) -> Track | None:
        return next((track for track in self.tracks if track.name == name), None)

    @property
    def is_empty(self) -> bool:
        return all(np.isnan(track.values).all() for track in self.tracks)


def currency_of(unit: str) -> str:
    """From a service's unit, such as PLN or PLN/MWh."""
    found = re.fullmatch(r"([A-Z]{3})(/MWH)?", "".join(unit.upper().replace("€", EURO).split()))
    if not found:
        raise InputError(f"its prices are in {unit[:20]}; get them in EUR/MWh")
    return found[1]


def require_euros(unit: str) -> None:
    if currency_of(unit) != EURO:
        raise InputError(f"its prices are in {unit[:20]}; get them in EUR/MWh")


def step_lengths(starts_s: Ints, lone_s: int = 3600) -> Ints:
    """Each span's length, from sorted distinct starts. Tells a new resolution from a gap."""
    gaps_s = np.diff(starts_s)
    if not len(gaps_s):
        return np.full(len(starts_s), lone_s)
    edges = np.flatnonzero(np.diff(gaps_s, prepend=-1, append=-1))
    sizes_s, counts = gaps_s[edges[:-1]], np.diff(edges)
    is_step = (sizes_s % 60 == 0) & (3600 % sizes_s == 0)
    if not is_step.any():
        raise InputError(
            f"its rows are {gaps_s.min() / 60:g} minutes apart or more; "
            "use a step of whole minutes that divides an hour"
        )
    # A run of equal steps is a resolution if it is long, or if nothing finer lies on both sides.
    before, after = np.append(np.inf, sizes_s[:-1]), np.append(sizes_s[1:], np.inf)
    is_run = (counts * sizes_s >= 12 * 3600) | (
        (counts >= 3) & (np.maximum(before, after) > sizes_s)
    )
    established = is_step & is_run
    if not established.any():
        established = sizes_s == sizes_s[is_step].min()
    latest = np.maximum.accumulate(
        np.where(established, np.arange(len(sizes_s)), established.argmax())
    )
    steps_s = np.repeat(sizes_s[latest], counts)
    return np.append(steps_s, steps_s[-1])


def stepped_track(
    name: str,
    starts_s: Sequence[float],
    values: Sequence[float | None],
    lone_s: int = 3600,
    salvage: bool = False,
) -> Track:
    """For a format that gives only starts."""
    distinct = np.unique(np.array(starts_s, dtype=np.int64))
    length_of = dict(zip(distinct.tolist(), step_lengths(distinct, lone_s).tolist(), strict=True))
    return Track.of(
        name, [(s, length_of[int(s)], v) for s, v in zip(starts_s, values, strict=True)], salvage
    )

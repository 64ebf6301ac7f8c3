"""Checks a meter's direction and sign against the shape of its day."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT, Track
from adapters.formats.questions import ask
from adapters.formats.table.candidates import ask_what
from adapters.formats.table.layout import Column
from adapters.formats.table.units import own_unit
from trader.arrays import Floats
from trader.inputs.timeline import Series

_DRAWN = (Series.LOAD, GRID_IMPORT, Series.GRID)
_LIKE_PV = "is zero at night and positive by day, as PV is"
_NIGHT_UTC, _NOON_UTC = (22, 23, 0, 1), (9, 10, 11, 12)  # anywhere in Europe


def with_checked_direction(
    track: Track, column: Column, basis: str, may_be_export: bool, may_have_pv: bool
) -> tuple[Track, list[str]]:
    """Positive the way its name says. Asks where the values speak against a guess."""
    given = track.given()
    notes: list[str] = []
    if track.name == Series.PV and basis == "words" and not column.says(r"pv\w*|solar\w*"):
        _ask_if_never_dark(given, column)
    if track.name not in (*_DRAWN, GRID_EXPORT) or not len(given.values):
        return track, notes
    is_one_way = track.name in (GRID_IMPORT, GRID_EXPORT) or (
        track.name == Series.LOAD and basis != "named"
    )
    if (
        is_one_way
        and given.values.max() < -0.02 * given.values.min()
        and not (basis == "assumed" and is_solar(given, -1))
    ):
        track = replace(track, values=0.0 - track.values)
        given, notes = (
            track.given(),
            [f"the column {column.heading!r} is negative, and was turned round"],
        )
    if basis == "named":
        return track, notes
    is_doubtful = basis == "assumed" or may_be_export or track.name == Series.GRID
    if track.name in _DRAWN and is_doubtful and is_solar(given):
        raise ask_what([column], "export", _LIKE_PV)
    is_signed = given.values.min() < -0.05 * given.values.max() < 0
    night, noon = _night_and_noon(given) * (-1 if track.name == GRID_EXPORT else 1)
    if is_signed and night < 0 < noon - night:
        turned = f"{'import' if track.name == GRID_EXPORT else 'export'}={column.heading}"
        raise ask(
            f"the column {column.heading!r} has both signs, and as it stands the site would feed "
            "in at night; say --column import=HEADING if positive values are drawn from the grid, "
            "or --column export=HEADING if they are fed in",
            "column",
            turned if may_have_pv else f"SERIES={column.heading}",
            trial=turned,
        )
    return track, notes


def _ask_if_never_dark(track: Track, column: Column) -> None:
    hours = track.starts_s // 3600 % 24
    if len(np.unique(hours)) == 24:
        hourly = np.bincount(hours, track.values) / np.bincount(hours)
        if hourly.min() > 0.1 * hourly.max():
            raise ask_what([column], "export", "goes on through the night, so it is no PV")


def ask_if_inverters(tracks: Sequence[Track], columns: Sequence[Column]) -> None:
    if len(tracks) > 1 and all(is_solar(track.given()) for track in tracks):
        # Columns in another unit repeat the same meters.
        alike = [column for column in columns if own_unit(column) == own_unit(columns[0])]
        if len(alike) > 1:
            raise ask_what(alike, "pv", _LIKE_PV)


def ask_if_swapped(drawn: Track, fed: Track, may_have_pv: bool) -> None:
    """A grid operator may name the directions as it sees them."""
    if is_solar(drawn.given()) and _night_and_noon(fed.given())[0] > 0:
        swapped = [*(f"import={h}" for h in fed.headings), *(f"export={h}" for h in drawn.headings)]
        raise ask(
            f"the column {drawn.headings[0]!r} seems to be the import, but {_LIKE_PV}; say which "
            "is which with --column import=HEADING and --column export=HEADING",
            "column",
            *(swapped if may_have_pv else ("import=HEADING", "export=HEADING")),
            trial=swapped[0],
        )


def _night_and_noon(track: Track) -> Floats:
    hours = track.starts_s // 3600 % 24
    parts = [track.values[np.isin(hours, own)] for own in (_NIGHT_UTC, _NOON_UTC)]
    return np.array([part.mean() if len(part) else 0.0 for part in parts])


def is_solar(track: Track, sign: int = 1) -> bool:
    if not len(track.values):
        return False
    night, noon = sign * _night_and_noon(track)
    is_long = np.ptp(track.starts_s) >= 20 * 3600 and np.median(track.lengths_s) <= 3600
    # An inverter may log nothing while it is dark.
    is_one_day = np.ptp(track.starts_s) >= 6 * 3600 and len(track.values) > 6
    is_long |= is_one_day and np.abs(track.values[[0, -1]]).max() < 0.4 * noon
    return bool(is_long and abs(night) < 0.005 * noon)

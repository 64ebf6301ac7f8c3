"""Reads a table of any layout into series."""

from dataclasses import replace
from itertools import compress

import numpy as np

from adapters.formats.document import Document, Track, format_time
from adapters.formats.hints import METERED, Hints, is_temperature, short_name
from adapters.formats.regelleistung import is_regelleistung, read_regelleistung
from adapters.formats.table.cells import Cells
from adapters.formats.table.exports import SMARD, apply_export, hourly_where_sparse
from adapters.formats.table.layout import Column, Table, lay_out, plain
from adapters.formats.table.meaning import (
    OWN_HEADINGS,
    assign_series,
    in_own_unit,
    is_energy,
    is_in_own_currency,
    spell_unit,
    unit_of,
)
from adapters.formats.table.numbers import holds_numbers, read_numbers
from adapters.formats.table.stamps import DAY_S, Stamps
from adapters.formats.table.time_axis import ISSUED_AT, Axis, TimeColumns
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.timeline import (
    Series,
    is_forecast,
    is_regressor,
)
from trader.site.currency import EURO

_COUNTER_WORDS = r"total|cumul\w*|\w*stand|reading|counter|register|lettura|index"
_MARKS_FOR_MISSING = (-9999, -99999, -999999)


def read_table(cells: Cells, hints: Hints) -> Document:
    return (read_regelleistung if is_regelleistung(cells) else _read_series)(cells, hints)


def _read_series(cells: Cells, hints: Hints) -> Document:
    kind, table, hints = apply_export(lay_out(cells), hints)
    times, issued = TimeColumns(table, hints), table.find(ISSUED_AT)
    others = [
        c for c in table.columns if c is not issued and not any(c is used for used in times.used)
    ]
    numeric = [c for c in others if holds_numbers(c) or c.heading in OWN_HEADINGS]
    assigned = assign_series(numeric, hints, has_issue_times=bool(issued))
    if issued:
        rest = [c for c in numeric if c not in assigned.values()]
        dated = [c for c in rest if all(compress(issued.cells, c.cells))]
        assigned |= {Series.regressor(column.heading): column for column in dated}
    if not assigned:
        headings = ", ".join(repr(column.heading) for column in others[:12]) or "none"
        raise InputError(
            f"no column is known by its heading (it has {headings}); name one, "
            "as in --column price=HEADING or --column load=HEADING"
        )
    axes: dict[str | None, Axis] = {}
    tracks, notes = [], []
    for series, column in assigned.items():
        unit, values = unit_of(series, column, hints), read_numbers(column, table, hints.decimal)
        is_register = (
            series in METERED and is_energy(unit) and _only_rises(column, values, times.stamps)
        )
        if (mark := "start" if is_register else hints.stamps.get(series)) not in axes:
            axes[mark] = times.axis(mark, by_order=issued is None)
        if series in METERED:
            values[np.isin(values, _MARKS_FOR_MISSING)] = np.nan
        if is_register:
            values = _steps_of(values, axes[mark])
            notes.append(
                f"the column {column.heading!r} only rises, so it was read as a meter's counter"
            )
        values = in_own_unit(values, unit, axes[mark].lengths_s)
        # What `trader fetch` wrote names its zone, and is in euros.
        is_own = is_in_own_currency(series, column, hints) and not table.find("zone")
        spelt = (
            "°C" if is_temperature(series) else spell_unit(unit, hints.currency if is_own else EURO)
        )
        if is_regressor(series):
            notes.append(f"the column {column.heading!r} is used to forecast prices")
        elif column.words != plain(series) or series in hints.units:
            notes.append(f"read the column {column.heading!r} as {short_name(series)}, in {spelt}")
        is_dated = issued and is_forecast(series)
        issued_at_s = _issue_times(times, table, issued, values) if issued and is_dated else None
        track = _track(series, table, axes[mark], values, issued_at_s)
        tracks.append(replace(track, in_own_currency=is_own))
    if kind == SMARD:
        tracks = list(map(hourly_where_sparse, tracks))
    notes += [*table.notes, *dict.fromkeys(note for axis in axes.values() for note in axis.notes)]
    ignored = [c.heading for c in others if c not in assigned.values() and kind == "table"]
    return Document(kind, tracks, notes, ignored)


def _only_rises(column: Column, values: Floats, stamps: Stamps) -> bool:
    """No load does so for two days. Over less, the heading must speak of a counter too."""
    is_given = ~np.isnan(values)
    given, times_s = values[is_given], stamps.naive_s[is_given]
    if len(given) < 3:
        return False
    rises = np.diff(given) * np.sign(times_s[-1] - times_s[0])
    is_telling = np.ptp(times_s) >= 2 * DAY_S and np.count_nonzero(rises) > len(rises) / 10
    return bool((rises >= 0).all() and rises.any() and (is_telling or column.says(_COUNTER_WORDS)))


def _steps_of(counts: Floats, axis: Axis) -> Floats:
    """What the counter gains until the next row, unless a gap lies between."""
    order, steps = np.argsort(axis.starts_s), np.full(len(counts), np.nan)
    is_next = np.diff(axis.starts_s[order]) == axis.lengths_s[order][:-1]
    steps[order[:-1]] = np.where(is_next, np.diff(counts[order]).round(9), np.nan)
    return steps


def _issue_times(times: TimeColumns, table: Table, issued: Column, values: Floats) -> Floats:
    rows = np.flatnonzero(~np.isnan(values)).tolist()
    issued_at_s = np.zeros(len(values))
    if rows:
        stated = replace(issued, cells=[issued.cells[row] for row in rows])
        issued_at_s[rows] = times.instants_s(stated, [table.lines[row] for row in rows])
    return issued_at_s


def _track(
    series: str, table: Table, axis: Axis, values: Floats, issued_at_s: Floats | None
) -> Track:
    lines, skipped = np.array(table.lines), np.isnan(axis.starts_s)
    if len(impossible := np.flatnonzero(skipped & (np.nan_to_num(values) != 0))):
        raise InputError(
            f"line {lines[impossible[0]]}: the clock skips this time in spring, so the file is not "
            "in that local time; name its clock with --timezone (Etc/GMT-1 is CET all year)"
        )
    starts_s = np.where(skipped, axis.starts_s[~skipped][0], axis.starts_s).astype(np.int64)
    track = Track(series, starts_s, axis.lengths_s, values, issued_at_s, lines).where(~skipped)
    issues_s = np.zeros(len(track.values)) if track.issued_at_s is None else track.issued_at_s
    order = np.lexsort((issues_s, track.starts_s))
    track, same_issue = track.where(order), np.diff(issues_s[order]) == 0
    if len(repeats := np.flatnonzero((track.starts_s[1:] < track.ends_s[:-1]) & same_issue)):
        row = repeats[0]
        raise InputError(
            f"{track.place(row + 1)}: duplicate time {format_time(track.starts_s[row + 1])}, "
            f"also on {track.place(row)}; remove one of the two"
        )
    return track

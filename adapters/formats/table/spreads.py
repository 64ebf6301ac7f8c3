"""The column `scenario` or `quantile`, which gives a forecast several values for each time."""

from dataclasses import replace

import numpy as np

from adapters.formats.document import Track
from adapters.formats.table.layout import Column, Table
from adapters.formats.table.numbers import read_numbers
from trader.arrays import Ints
from trader.errors import InputError
from trader.inputs.spread import Spread, member_at

SPREAD = "scenario|quantile"
_MOST_MEMBERS = 1000


def spread_columns(table: Table) -> list[Column]:
    return [column for column in table.columns if column.words in SPREAD.split("|")]


def members_of(table: Table, decimal: str | None) -> Ints | None:
    """By row. One that names no scenario or quantile holds the forecast itself."""
    if not (columns := spread_columns(table)):
        return None
    if (weight := table.find("probabilit(y|ies)|prob|weights?")) and len({*weight.cells, ""}) > 2:
        raise InputError(
            "scenarios count as equally likely; repeat the likelier ones under further names, "
            f"and remove the column {weight.heading!r}"
        )
    members = np.zeros(len(table.lines), dtype=np.int64)
    for column in columns:
        own = (
            _quantiles(column, table, decimal) if column.words == "quantile" else _scenarios(column)
        )
        if len(both := np.flatnonzero(members * own)):
            raise InputError(
                f"line {table.lines[both[0]]}: has a scenario and a quantile; keep one"
            )
        members += own
    if len(np.unique(members)) > _MOST_MEMBERS:
        raise InputError(f"it has more than {_MOST_MEMBERS:,} scenarios or quantiles; give fewer")
    return members


def _scenarios(column: Column) -> Ints:
    """Numbered in the order of their names, which another file of the same names shares."""
    keys = {cell: " ".join(cell.casefold().split()) for cell in set(column.cells)}
    names = sorted(set(keys.values()) | {""}, key=lambda name: (len(name), name))
    numbers = {name: number for number, name in enumerate(names)}
    return np.array([numbers[keys[cell]] for cell in column.cells], dtype=np.int64)


def _quantiles(column: Column, table: Table, decimal: str | None) -> Ints:
    levels = read_numbers(column, table, decimal)
    if len(bad := np.flatnonzero((levels < 1e-6) | (levels > 1 - 1e-6))):
        raise InputError(
            f"line {table.lines[bad[0]]}: the quantile {column.cells[bad[0]][:20]!r} is no "
            "fraction between 0 and 1; write it like 0.9"
        )
    return np.array([member_at(level) for level in np.nan_to_num(levels).tolist()], dtype=np.int64)


def with_means(track: Track) -> Track:
    """With a row of the mean for each time and issue that has only a spread."""
    track = track.given()
    assert track.members is not None
    issues_s = np.zeros(len(track.values)) if track.issued_at_s is None else track.issued_at_s
    keys = np.array([track.starts_s, issues_s])
    _, firsts, group = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    members, row = np.unique(track.members, return_inverse=True)
    table = np.full((len(members), len(firsts)), np.nan)
    table[row, group.ravel()] = track.values
    means = np.full(len(firsts), np.nan)
    patterns, kind = np.unique(~np.isnan(table), axis=1, return_inverse=True)
    for number, has in enumerate(patterns.T):
        if not has[members == 0].any():
            used, cells = (
                has & ((members > 0) | (not has[members > 0].any())),
                kind.ravel() == number,
            )
            spread = Spread(tuple(members[used].tolist()), table[used][:, cells])
            _check_order(spread, track.where(firsts[cells]))
            means[cells] = spread.mean()
    added = np.flatnonzero(~np.isnan(means))
    both = track.where(np.append(np.arange(len(track.values)), firsts[added]))
    both = replace(
        both,
        values=np.append(track.values, means[added]),
        members=np.append(track.members, 0 * added),
    )
    return both.where(np.lexsort((np.append(issues_s, issues_s[firsts[added]]), both.starts_s)))


def _check_order(spread: Spread, rows: Track) -> None:
    """Neighbouring quantiles may cross, and are sorted. If most do, they are upside down."""
    is_falling = spread.values[0] < spread.values[-1]  # the first is the highest level
    if spread.is_quantiles and is_falling.mean() > 0.5:
        raise InputError(
            f"{rows.place(int(is_falling.argmax()))}: {rows.name} falls as its quantile rises; "
            "for a chance of exceedance such as P90, give the quantile 0.1"
        )

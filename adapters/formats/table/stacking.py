"""Puts tables that stand side by side, or on several sheets, below one another."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from adapters.formats.table.cells import Cells
from adapters.formats.table.layout import SECTION, Column, Table, lay_out
from adapters.formats.table.time_columns import find_time_columns, holds_dates
from trader.errors import InputError


def stacked(table: Table, other_sheets: Sequence[Cells]) -> Table:
    """A further column then says which part each row is from."""
    parts, waiting = _blocks(table), [*filter(None, [table.further]), *other_sheets]
    while waiting:
        cells = waiting.pop(0)
        try:
            other = lay_out(cells)
            is_alike = find_time_columns(other).date.words == find_time_columns(table).date.words
        except InputError:
            is_alike = False
        if is_alike:
            parts += _blocks(_with_own_titles(other, table))
            waiting[:0] = filter(None, [other.further])
            table = table.noting(*other.notes)
        else:
            where = f"the sheet {cells.sheet!r}" if cells.sheet else "the table"
            table = table.noting(
                f"ignored {where} from line {cells.lines[0]}, which has another layout"
            )
    if len(parts) == 1:
        return table
    if any(part.find(SECTION) for _, part in parts) and not table.find(SECTION):
        own = len(_blocks(table))
        parts[:own] = _blocks(_with_own_titles(table, replace(table, preamble=())))
    fine = [part for part in parts if not _is_daily(part[1])] or parts
    totals = [name for name, part in parts if all(part is not kept for _, kept in fine)]
    table = table.noting(*(f"ignored the daily totals in {name!r}" for name in totals))
    headings = {_key(part, c): c for _, part in fine for c in part.columns if c.heading != SECTION}
    columns = [
        replace(first, cells=[cell for _, part in fine for cell in _cells(part, key)])
        for key, first in headings.items()
    ]
    sections = [
        f"{name} {own}".strip() for name, part in fine for own in _cells(part, (SECTION, 0))
    ]
    columns += [Column(SECTION, sections)] * (len(set(sections)) > 1)
    return replace(table, lines=[n for _, part in fine for n in part.lines], columns=columns)


def _with_own_titles(other: Table, first: Table) -> Table:
    """Titles that differ from the first table's may state another unit or direction."""
    if other.preamble == first.preamble or other.find(SECTION):
        return other
    titles = Column(SECTION, [" ".join(other.preamble)] * len(other.lines))
    return replace(other, columns=[*other.columns, titles])


def _blocks(table: Table) -> list[tuple[str, Table]]:
    """A new one begins wherever the heading of the first column of dates comes again."""
    first = next((c for c in table.columns if holds_dates(c)), None)
    edges = [
        n
        for n, c in enumerate(table.columns)
        if first and c.heading == first.heading and holds_dates(c)
    ]
    widths = {end - start for start, end in pairwise([*edges, len(table.columns)])}
    if len(edges) < 2 or min(widths) < 2:
        return [(table.sheet, table)]
    blocks = []
    for start, end in pairwise([0, *edges[1:], len(table.columns)]):
        block = replace(table, columns=table.columns[start:end])
        block = block.where(
            [any(row) for row in zip(*(c.cells for c in block.columns), strict=True)]
        )
        blocks.append((f"{table.sheet} columns {start + 1} to {end}".strip(), block))
    return blocks


def _is_daily(table: Table) -> bool:
    fields = find_time_columns(table)
    if fields.hour or fields.period or len(table.columns) > 24:
        return False
    times = (fields.clock or fields.date).sample()
    return len({clock for time in times for clock in re.findall(r"\d\d?:\d\d", time)[:1]}) <= 1


def _key(table: Table, column: Column) -> tuple[str, int]:
    namesakes = [id(c) for c in table.columns if c.heading == column.heading]
    return column.heading, namesakes.index(id(column))


def _cells(table: Table, key: tuple[str, int]) -> list[str]:
    return next((c.cells for c in table.columns if _key(table, c) == key), [""] * len(table.lines))

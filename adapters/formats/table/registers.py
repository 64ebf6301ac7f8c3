"""Gives each register a column of its own, where a table has a row for each."""

from collections import Counter
from dataclasses import replace
from unicodedata import normalize

from adapters.formats.limits import check_table_size
from adapters.formats.table.flags import described_by, is_unit
from adapters.formats.table.layout import SECTION, Column, Table
from adapters.formats.table.numbers import holds_values
from adapters.formats.table.time_columns import find_time_columns
from adapters.formats.table.units import normal_unit, own_unit, unit_in_titles
from adapters.formats.vocabulary import DIRECTION, senses_in

_NAMES_REGISTERS = (
    rf"{DIRECTION}|entity|sensor|regist(er|re)|obis\w*|channel|kanal|currency|auction"
)
_MOST_REGISTERS = 200


def by_register(table: Table) -> Table:
    """Also turns the columns that hold one text throughout into units and facts."""
    fields = find_time_columns(table)
    others = table.other_than(fields.used)
    values = [column for column in others if holds_values(column)]
    texts = [column for column in others if not holds_values(column)]
    constant = [column for column in texts if len(set(_spelt_alike(column)) - {""}) == 1]
    varying = [column for column in texts if column not in constant]
    units = [column for column in texts if is_unit(column)]
    unit_of = {
        id(value): unit.sample()[0]
        for unit in units
        if unit in constant
        for value in described_by(unit, units, values, table)
    }
    values = [replace(value, unit=unit_of.get(id(value), value.unit)) for value in values]
    facts = tuple(c.sample()[0] for c in constant if not is_unit(c) and c.heading != SECTION)
    if not (labels := register_labels(table)):
        unused = [column for column in varying if column.heading != SECTION]
        return replace(table, columns=[*_unique(fields.used), *values, *unused], facts=facts)
    return _pivoted(replace(table, facts=facts), _unique(fields.used), labels, values)


def _unique(columns: list[Column]) -> list[Column]:
    return list({id(column): column for column in columns}.values())


def register_labels(table: Table) -> list[Column]:
    """The columns that name different things, and those that tell the rows of one time apart."""
    fields = find_time_columns(table)
    texts = (column for column in table.other_than(fields.used) if not holds_values(column))
    columns = [
        column for column in texts if 1 < len(set(_spelt_alike(column)) - {""}) <= _MOST_REGISTERS
    ]
    times = list(zip(*(part.cells for part in fields.parts), strict=True)) if columns else []
    labels = list(filter(_names_different_things, columns))

    def distinct(extra: list[Column]) -> int:
        return len(set(zip(times, *(c.cells for c in (*labels, *extra)), strict=True)))

    # The clock's repeated hour repeats a few times too.
    few = min(12, len(times) // 10)
    for column in sorted(columns, key=lambda c: (c.heading == SECTION, -distinct([c]))):
        if column not in labels and distinct([column]) > distinct([]) + few:
            labels.append(column)
    return labels


def _names_different_things(column: Column) -> bool:
    """A shift or a remark may speak of "production" too, but not in every row."""
    cells = set(column.cells)
    if column.heading != SECTION:
        is_named = is_unit(column) or column.says(_NAMES_REGISTERS)
        return is_named or all(senses_in(cell, is_firm=True) for cell in cells)
    senses = {frozenset(senses_in(cell, is_firm=False)) for cell in cells} - {frozenset[str]()}
    return (
        len(senses) > 1 or len({normal_unit(unit_in_titles([cell])) for cell in cells} - {""}) > 1
    )


def _pivoted(
    table: Table, times: list[Column], labels: list[Column], values: list[Column]
) -> Table:
    """A time gets a second row if a register has it twice, as in the autumn's repeated hour."""
    keys = list(zip(*(column.cells for column in times), strict=True))
    names = list(zip(*map(_spelt_alike, labels), strict=True))
    seen = Counter[tuple[object, ...]]()
    new_rows: dict[tuple[object, ...], int] = {}
    first_rows: list[int] = []
    rows_of: dict[tuple[str, ...], dict[int, int]] = {}
    for row, (key, name) in enumerate(zip(keys, names, strict=True)):
        seen[key, name] += 1
        new_row = new_rows.setdefault((key, seen[key, name]), len(new_rows))
        first_rows += [row] * (new_row == len(first_rows))
        rows_of.setdefault(name, {})[new_row] = row
    # A number that is the same throughout each register only names it.
    values = [
        v
        for v in values
        if own_unit(v) or len(set(zip(names, v.cells, strict=True))) > len(rows_of)
    ] or values
    check_table_size(len(first_rows), len(rows_of) * len(values))
    columns = [replace(c, cells=[c.cells[row] for row in first_rows]) for c in times]
    for name, rows in rows_of.items():
        label = " ".join(
            _label(c, cell) for c, cell in zip(labels, name, strict=True) if not is_unit(c)
        )
        unit = next((cell for c, cell in zip(labels, name, strict=True) if is_unit(c)), "")
        sources = [rows.get(new_row) for new_row in range(len(first_rows))]
        lines = [table.lines[row or 0] for row in sources]
        for value in values:
            cells = ["" if row is None else value.cells[row] for row in sources]
            heading = " ".join(filter(None, [label, value.heading, unit and f"[{unit}]"]))
            columns += [
                Column(heading, cells, value.above, label, unit or value.unit, lines)
            ] * any(cells)
    return replace(table, lines=[table.lines[row] for row in first_rows], columns=columns)


def _spelt_alike(column: Column) -> list[str]:
    """Labels that differ only in case or spaces become the first of them."""
    first: dict[str, str] = {}
    same = {
        cell: first.setdefault("".join(normalize("NFKC", cell).casefold().split()).strip("."), cell)
        for cell in dict.fromkeys(column.cells)
    }
    return [same[cell] for cell in column.cells]


def _label(column: Column, cell: str) -> str:
    """A bare 1 or A means something only with its heading, as in "Phase A"."""
    return f"{column.heading} {cell}" if len(cell) <= 3 else cell[-80:]

"""Reads columns of numbers whose meaning the caller already knows."""

from adapters.formats.table.cells import from_text
from adapters.formats.table.layout import Column, Table, lay_out
from adapters.formats.table.numbers import read_numbers, unit_in_cells
from adapters.formats.table.stamps import DAY_S, read_stamps
from adapters.formats.table.time_columns import find_time_columns
from trader.arrays import Floats, Ints
from trader.errors import InputError


def bare_numbers(
    columns: dict[str, list[str]], heading: str, lines: list[int], delimiter: str
) -> Floats:
    """NaN for an empty cell. The other columns help to tell the decimal mark."""
    all_columns = [Column(name, cells) for name, cells in columns.items()]
    if unit_in_cells(column := Column(heading, columns[heading])):
        raise InputError(f"{heading} has a unit in its cells; give bare numbers")
    has_commas = any("," in cell for cells in columns.values() for cell in cells)
    table = Table(lines, all_columns, delimiter, "")
    return read_numbers(column, table, None if has_commas else "point")


def numbers_by_day(text: str, heading: str) -> tuple[Ints, Floats]:
    """Each row's date, in days since 1970, and its number under this heading."""
    table = lay_out(from_text(text))
    dates = find_time_columns(table).date
    if not (column := next((c for c in table.columns if c.says(heading.lower())), None)):
        raise InputError(f"it has no column headed {heading}; add one")
    days = read_stamps(dates.cells, table.lines, dates.heading, None).naive_s // DAY_S
    return days, read_numbers(column, table, None)

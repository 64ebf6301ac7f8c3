"""Reads numbers with either decimal mark, and with thousands marks."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from adapters.formats.questions import ask
from adapters.formats.table.layout import Column, Table
from trader.arrays import Floats
from trader.errors import InputError

FLAGGED = "(flagged)"  # in place of a value that the file itself calls invalid
_EMPTY = {
    "",
    "nan",
    "na",
    "n/a",
    "#n/a",
    "#nv",
    "n/e",
    "n.a.",
    "n.v.",
    "---",
    "unavailable",
    "unknown",
    FLAGGED,
    "null",
    "none",
    "-",
    "--",
    "\N{EN DASH}",
    "\N{EM DASH}",
}
_UNIT = re.compile(r"(?i)^(?:€|EUR)\s*|\s*((?:€|EUR|ct|cent)(?:\s*/\s*[kM]Wh)?|[kM]?Wh?)$")
_GROUPED = r"[+-]?(\d+|[1-9]\d{{0,2}}({0}\d{{3}})+)?({1}\d*)?([eE][+-]?\d+)?"
_FORMS = {
    "point": re.compile(_GROUPED.format(r"[, ']", r"\.")),
    "comma": re.compile(_GROUPED.format(r"[. ']", ",")),
}
_OWN_ENDINGS = ("_kw", "_kw_per_kwp", "_eur_mwh", "_eur_mw_h", "temperature_c", "_forecast_c")
_MOST_NAMES = 20
_NAMING = (
    r"(.* )?(id|nr|no|number|\w*nummer|serial|ean|code)|zae?hler|meter|"
    r"channel|kanal|register|tarif+|tarief|phase"
)
_EXPONENT = re.compile(r"[+-]?\d+(\.\d+)?e[+-]?\d+")


def _tidy(cell: str) -> str:
    if cell.startswith('="'):  # keeps a spreadsheet from rounding it
        cell = cell[2:-1]
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(
            {0x2212: "-", 0x2019: "'", 0x2013: "-"}
        )
    if not (cell[-1:].isdigit() and cell[0] in "-0123456789"):
        cell = _UNIT.sub("", cell.replace("-€", "€-")).lstrip("'")
        cell = re.sub(r"^\((.+)\)$|^(.*\d)-$", lambda found: f"-{found[1] or found[2]}", cell)
    return cell


def _fits(cell: str) -> set[str]:
    return (
        set(_FORMS)
        if _EXPONENT.fullmatch(cell)
        else {m for m, form in _FORMS.items() if form.fullmatch(cell)}
    )


def _marks_shown(cells: Iterable[str]) -> list[str]:
    """For each cell that can be read in only one way, that way."""
    return [fits.pop() for cell in cells if len(cell) < 40 and len(fits := _fits(_tidy(cell))) == 1]


def holds_numbers(column: Column) -> bool:
    sample = [cell for cell in column.sample() if cell.lower() not in _EMPTY]
    numbers = [text for cell in sample if (text := _tidy(cell[:40])) and _fits(text)]
    return 2 * len(numbers) >= len(sample)


def holds_values(column: Column) -> bool:
    """Numbers that measure something, unlike those that name a meter or a register."""
    distinct = set(column.sample())
    is_name = len(distinct) <= _MOST_NAMES and (
        all(re.fullmatch(r"\d{10,}", _tidy(cell)) for cell in distinct)
        or (re.fullmatch(_NAMING, column.words) and all(map(str.isdigit, distinct)))
    )
    # Text under one of the product's own headings is refused by its line.
    return has_own_heading(column) or (holds_numbers(column) and not (distinct and is_name))


def has_own_heading(column: Column) -> bool:
    return column.heading.lower().endswith(_OWN_ENDINGS)


def is_blank(column: Column) -> bool:
    return all(cell.lower() in _EMPTY and cell != FLAGGED for cell in set(column.cells))


def unit_in_cells(column: Column) -> str:
    units = {
        found[1]
        for cell in set(column.cells)
        if not cell[-1:].isdigit() and (found := _UNIT.search(cell[:40]))
    } - {None}
    if (
        len(units) > 1
        and len(stems := {unit.lstrip("kM") for unit in units}) == 1
        and stems <= {"W", "Wh"}
    ):
        return f"k{stems.pop()}"  # as dashboards write them; `read_numbers` scales each cell
    if len(units) > 1:
        raise InputError(
            f"the column {column.heading!r} mixes the units {' and '.join(sorted(units))}; use one"
        )
    return units.pop() if units else ""


def read_numbers(column: Column, table: Table, mark: str | None) -> Floats:
    tidied = {
        cell: _tidy(cell) for cell in dict.fromkeys(column.cells) if cell.lower() not in _EMPTY
    }
    mark = mark or _decimal_mark(column, table, tidied)
    strip = str.maketrans(
        {" ": "", "'": "", **({",": ""} if mark == "point" else {".": "", ",": "."})}
    )
    values = {}
    for cell, text in tidied.items():
        try:
            if _EXPONENT.fullmatch(text):
                values[cell] = float(text)
            elif len(text) < 40 and _FORMS[mark].fullmatch(text):
                values[cell] = float(text.translate(strip))
            else:
                raise ValueError
        except ValueError:
            example = "1234.5" if mark == "point" else "1234,5"
            line = (column.lines or table.lines)[column.cells.index(cell)]
            raise InputError(
                f"line {line}: {column.heading} {cell[:40]!r} "
                f"is not a number; write it like {example}"
            ) from None
    units = {
        cell: found[1] for cell in values if cell[-1] in "Wh" and (found := _UNIT.search(cell))
    }
    if len(set(units.values())) > 1:
        values |= {c: values[c] * {"W": 1e-3, "M": 1e3}.get(u[0], 1) for c, u in units.items()}
    return np.array([values.get(cell, math.nan) for cell in column.cells])


def _decimal_mark(column: Column, table: Table, tidied: dict[str, str]) -> str:
    marked = [text for text in tidied.values() if ("." in text or "," in text) and "e" not in text]
    shown = _marks_shown(marked[:2000]) or _marks_shown(marked)
    if marked and not shown:
        shown = _marks_shown(cell for other in table.columns for cell in other.sample())
    if shown:
        return max(_FORMS, key=shown.count)
    if not marked or (table.delimiter == "," and "," not in "".join(marked)):
        return "point"
    # A file uses semicolons because its decimal mark is the comma.
    if (
        table.delimiter == ";"
        and "." not in "".join(marked)
        and not _seems_whole(column, tidied.values())
    ):
        return "comma"
    raise ask(
        f"in the column {column.heading!r}, {marked[0]} could have a decimal mark or a thousands "
        "mark; say which is the decimal one with --decimal point or --decimal comma",
        "decimal",
        # Beside whole numbers, three more digits are likelier to be thousands.
        "comma" if ("," in marked[0]) != _seems_whole(column, tidied.values()) else "point",
    )


def _seems_whole(column: Column, texts: Iterable[str]) -> bool:
    return column.says("wh?") or any(text.isdigit() and len(text) == 3 for text in texts)

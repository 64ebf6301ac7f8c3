"""Reads a pool's table of members: a row for each, and a column for each setting that differs."""

import math
import re
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from adapters.files.plain_table import columns_under, read_cells
from adapters.formats import table
from adapters.formats.recognise import blaming
from adapters.formats.table.cells import Cells
from trader.errors import InputError
from trader.site import Site

_OWN_COLUMNS = ("site", "name", "data", "first_day", "last_day")
_NUMBER = re.compile(r"[-+\u2212]?[\d.,' \u00a0\u202f]*\d([eE][-+]?\d+)?")
_TEXTS = ("name", "zone", "holidays", "username", "prefix", "env", "file")  # even if all digits
_SWITCHES = {"true": True, "false": False}
_DOTTED_DAY = re.compile(r"(\d{1,2})\.(\d{1,2})\.(\d{4})")


def read_member_table(path: Path) -> list[tuple[int, dict[str, Any]]]:
    """Each row's line, and its settings as a `[[members]]` table would have them."""
    cells = read_cells(path)
    with blaming(str(path)):
        return list(_rows(cells))


def _header(cells: Cells) -> tuple[int, list[str]]:
    """With the number of rows up to its end."""
    headings = ([name.strip().lower() for name in row] for row in cells.rows[:20])
    first, header = next(((n, h) for n, h in enumerate(headings, 1) if "site" in h), (0, []))
    if not header:
        raise InputError("it has no column site, for each member's site file; add a header line")
    while not header[-1]:
        header.pop()
    if repeated := [name for name in header if header.count(name) > 1]:
        raise InputError(f"it has two columns named {repeated[0]!r}; remove one")
    for name in (name for name in header if name not in _OWN_COLUMNS and name[:1] != "#"):
        if similar := get_close_matches(name, _OWN_COLUMNS, n=1, cutoff=0.8):
            raise InputError(f"it has a column {name!r}; did you mean {similar[0]}?")
        if name and "." not in name and name not in Site.model_fields:
            raise InputError(f"the column {name!r} is no setting; if it has notes, head it #{name}")
    return first, header


def _rows(cells: Cells) -> Iterator[tuple[int, dict[str, Any]]]:
    lines, columns = columns_under(cells, *_header(cells))
    # A column headed with # has the user's own notes.
    texts = {name: own for name, own in columns.items() if not name.startswith("#")}
    numeric = {
        name: [cell * bool(_NUMBER.fullmatch(cell)) for cell in own]
        for name, own in texts.items()
        if name not in _OWN_COLUMNS and name.rpartition(".")[2] not in _TEXTS
    }
    numbers = {
        name: table.bare_numbers(numeric, name, lines, cells.delimiter).tolist()
        for name, own in numeric.items()
        if any(own)
    }
    for number, line in enumerate(lines):
        member: dict[str, Any] = {"changes": {}}
        for name, cell in ((name, own[number]) for name, own in texts.items() if own[number]):
            if name in _OWN_COLUMNS:
                member[name] = _own_value(name, cell)
            elif name in numbers and not math.isnan(value := numbers[name][number]):
                member["changes"][name] = int(value) if value.is_integer() else value
            else:
                member["changes"][name] = _SWITCHES.get(cell.lower(), cell)
        yield line, member


def _own_value(name: str, cell: str) -> object:
    if name == "data":
        return [part.strip() for part in cell.split("|")]
    if not name.endswith("_day"):
        return cell
    if dotted := _DOTTED_DAY.fullmatch(cell):
        return f"{dotted[3]}-{dotted[2]:0>2}-{dotted[1]:0>2}"
    return re.sub(r"[T ]00:00(:00)?$", "", cell)  # as a workbook has it

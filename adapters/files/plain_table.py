"""Opens a small table that a user has written, as text or as a workbook."""

from pathlib import Path

from adapters.files.text import decode
from adapters.formats import table
from adapters.formats.limits import read_bytes, unzip
from adapters.formats.recognise import blaming
from adapters.formats.table.cells import Cells
from trader.errors import InputError

_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_cells(path: Path) -> Cells:
    content = read_bytes(path)
    with blaming(str(path)):
        if content.startswith(_WORKBOOKS):
            return table.cells.from_workbook(
                content, unzip(content) if content[:2] == b"PK" else {}
            )
        return table.cells.from_text(decode(content))


def columns_under(
    cells: Cells, first: int, header: list[str]
) -> tuple[list[int], dict[str, list[str]]]:
    """The line numbers of the rows from `first` on, and their cells by heading."""
    lines, rows = cells.lines[first:], cells.rows[first:]
    for line, row in zip(lines, rows, strict=True):
        if len(row) < len(header) or "".join(row[len(header) :]).strip():
            raise InputError(
                f"line {line}: has {len(row)} cells, but the header has {len(header)}; mend it"
            )
    return lines, {name: [row[n].strip() for row in rows] for n, name in enumerate(header)}

"""Gets rows of text out of each container of tables."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from adapters.formats.limits import MAX_COLUMNS, check_table_size
from adapters.formats.table.nested import flat_records
from trader.errors import InputError


@dataclass(frozen=True)
class Cells:
    """Blank rows are left out. `lines` are the others' numbers in the file."""

    lines: list[int]
    rows: list[list[str]]
    delimiter: str = ""
    sheet: str = ""
    other_sheets: Sequence["Cells"] = ()


def from_text(text: str) -> Cells:
    if stated := re.match(r'(?i)"?sep=([^\n"])"?[^\n]*\n', text):  # a line meant for spreadsheets
        text = text[stated.end() - 1 :]
    sample = text[:200_000].split("\n")[:200]
    check_table_size(text.count("\n"), 1)

    def regularity(delimiter: str) -> int:
        widths = Counter(re.sub(r'"[^"]*"', "", line).count(delimiter) for line in sample)
        return max((count for width, count in widths.items() if width), default=0)

    # A tie is not for the comma, which may be a decimal mark.
    delimiter = max(
        ";\t|,", key=lambda mark: (regularity(mark), bool(stated and stated[1] == mark))
    )
    check_table_size(
        text.count(delimiter) // MAX_COLUMNS, max(line.count(delimiter) for line in sample)
    )
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return _without_blanks(((reader.line_num, row) for row in reader), delimiter)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; mend that line") from None


def from_workbook(content: bytes, members: Mapping[str, bytes]) -> Cells:
    """The sheet with the most rows, and the others with it. `members` are those of a ZIP file."""
    from python_calamine import CalamineError, CalamineWorkbook

    for name, sheet in members.items():
        if name.startswith("xl/worksheets/"):  # one far-off cell would make a huge empty table
            letters = max(
                map(_column_number, set(re.findall(rb"\br=[\"']([A-Z]+)\d", sheet))), default=0
            )
            rows = max(map(int, re.findall(rb"\br=[\"'][A-Z]*(\d{1,12})", sheet)), default=0)
            check_table_size(rows, letters)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [workbook.get_sheet_by_name(name) for name in workbook.sheet_names]
        check_table_size(sum(s.height for s in sheets), max(s.width for s in sheets))
        tables = [from_values(s.to_python(skip_empty_area=False), s.name) for s in sheets]
    except CalamineError as error:
        raise InputError(f"it is a damaged or locked workbook ({error}); save it again") from None
    largest = max(tables, key=lambda table: len(table.rows))
    return replace(largest, other_sheets=[t for t in tables if t is not largest and t.rows])


def from_parquet(content: bytes) -> Cells:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        check_table_size(file.metadata.num_rows, file.metadata.num_columns)
        table = file.read(use_threads=False)
        values = [_parquet_values(column) for column in table.columns]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it is a damaged Parquet file ({error}); get it again") from None
    return from_values([table.column_names, *zip(*values, strict=True)])


def _parquet_values(column: Any) -> list[object]:  # noqa: ANN401
    import pyarrow as pa

    if pa.types.is_floating(column.type):  # by way of text, so that a float32 keeps its digits
        return list(column.cast(pa.string()).cast(pa.float64()).to_pylist())
    if pa.types.is_timestamp(column.type):
        seconds = column.cast(pa.timestamp("s"), safe=False).cast(pa.string()).to_pylist()
        return [text and text + "Z" * bool(column.type.tz) for text in seconds]
    return list(column.to_pylist())


def from_json(content: Any) -> Cells:  # noqa: ANN401
    """Records, rows or columns, however they are nested."""
    records = flat_records(content)
    if not records:
        raise InputError("it is JSON of an unknown kind; give a list of records with a time each")
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_table_size(len(records), len(keys))
    return from_values([keys, *([record.get(key) for key in keys] for record in records)])


def from_values(rows: Iterable[Sequence[object]], sheet: str = "") -> Cells:
    return _without_blanks(
        enumerate(([_text(value) for value in row] for row in rows), 1), "", sheet
    )


def _text(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        # With an exponent, a true number is told from text, whose decimal mark may be in doubt.
        text = str(int(value)) if value.is_integer() else repr(value)
        return f"{text}e0" if "." in text and "e" not in text else text
    if isinstance(value, datetime):  # a spreadsheet's times are fractions of a day, and drift
        return (value + timedelta(milliseconds=500)).replace(microsecond=0).isoformat()
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value)


def _without_blanks(
    rows: Iterable[tuple[int, list[str]]], delimiter: str, sheet: str = ""
) -> Cells:
    kept = [(line, row) for line, row in rows if "".join(row).strip()]
    check_table_size(len(kept), max((len(row) for _, row in kept), default=0))
    return Cells([line for line, _ in kept], [row for _, row in kept], delimiter, sheet)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters[:5])))


def count_records(content: object) -> int:
    """How many rows a JSON document would make."""
    return len(flat_records(content))

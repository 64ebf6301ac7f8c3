"""Parses one data file into times and numbers, keeping line numbers for messages."""

import csv
import io
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from adapters.files.text import read_text
from trader.arrays import Floats, Ints
from trader.errors import InputError
from trader.timeline import FORECAST_OF, Series

TIME, ISSUED_AT = "time", "issued_at"
STEPS_S = (60, 300, 600, 900, 1800, 3600)
_EMPTY_CELLS = ("", "nan", "na", "n/a", "#n/a", "null", "-")
_LARGEST_VALUE = 1e8
_HAS_OFFSET = r"(?i)[T ]\d[\d:.]*\s*(?:Z|[+-]\d\d(?::?\d\d)?)$"


@dataclass(frozen=True)
class Table:
    """Rows in order of time, then of issue."""

    path: Path
    lines: Ints
    times_s: Ints
    issued_at_s: Floats | None
    columns: dict[Series, Floats]
    ignored_columns: list[str]


def format_time(epoch_s: int | np.integer) -> str:
    return f"{np.datetime64(int(epoch_s), 's')}Z"


def read_table(path: Path) -> Table:
    header, lines, rows, delimiter = split_csv(path, TIME)
    cells = dict(zip(header, zip(*rows, strict=True), strict=True))

    def text(name: str) -> "pd.Series[str]":
        return pd.Series(cells[name], index=lines, name=name, dtype=str).str.strip()

    columns = {s: _numbers(path, text(s), delimiter) for s in Series if s in cells}
    ignored = [name for name in header if name and name not in (*Series, TIME, ISSUED_AT)]
    if not columns:
        raise InputError(
            f"{path}: has no known column{suggest_column(Series.PRICE, ignored)}; "
            f"name its columns from: {', '.join(Series)}"
        )
    times_s = _times(path, text(TIME)).astype(np.int64)
    issued_at_s = None
    if forecasts := [series for series in columns if series in FORECAST_OF.values()]:
        if ISSUED_AT not in cells:
            raise InputError(
                f"{path}: {forecasts[0]} needs a column {ISSUED_AT}, "
                "holding the time at which each forecast became known"
            )
        has_forecast = ~np.isnan([columns[series] for series in forecasts]).all(axis=0)
        issued_at_s = np.zeros(len(times_s))
        issued_at_s[has_forecast] = _times(path, text(ISSUED_AT).iloc[np.flatnonzero(has_forecast)])
    order = np.lexsort((times_s,) if issued_at_s is None else (issued_at_s, times_s))
    return Table(
        path=path,
        lines=np.array(lines)[order],
        times_s=times_s[order],
        issued_at_s=None if issued_at_s is None else issued_at_s[order],
        columns={series: values[order] for series, values in columns.items()},
        ignored_columns=ignored,
    )


def suggest_column(wanted: str, names: list[str]) -> str:
    similar = get_close_matches(wanted, names, n=1)
    return f" (should {similar[0]!r} be {wanted}?)" if similar else ""


def split_csv(path: Path, key: str) -> tuple[list[str], list[int], list[list[str]], str]:
    """The header, found by its column `key`; the rows' line numbers; the rows; the delimiter."""
    text = read_text(path)
    delimiter = max(",;\t", key=text[:4096].count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        numbered = [(reader.line_num, row) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; mend that line") from None
    # Titles may stand above the header.
    headers = ([name.strip().lower() for name in row] for _, row in numbered[:20])
    first, header = next(((n, names) for n, names in enumerate(headers) if key in names), (0, []))
    if not header:
        raise InputError(f"{path}: has no column {key}; add a header line that names it")
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path}: has two columns named {repeated[0]}; remove one")
    numbered = numbered[first + 1 :]
    if not numbered:
        raise InputError(f"{path}: has a header but no rows; add the data")
    while not header[-1]:
        header.pop()
    for line, row in numbered:
        if len(row) < len(header) or "".join(row[len(header) :]).strip():
            raise InputError(
                f"{path}, line {line}: has {len(row)} cells, but the header has {len(header)}; "
                "mend that line"
            )
    return header, [n for n, _ in numbered], [row[: len(header)] for _, row in numbered], delimiter


def _refuse(path: Path, cells: "pd.Series[str]", bad: "pd.Series[bool]", problem: str) -> None:
    if bad.any():
        line = bad.index[bad][0]
        raise InputError(f"{path}, line {line}: {cells.name} {cells[line][:40]!r} {problem}")


def _numbers(path: Path, cells: "pd.Series[str]", delimiter: str) -> Floats:
    plain = cells.str.replace("\N{MINUS SIGN}", "-")
    if delimiter == ";" and not plain.str.contains(".", regex=False).any():
        plain = plain.str.replace(",", ".")
    numbers = pd.to_numeric(plain, errors="coerce").astype(float)
    empty = cells.str.lower().isin(_EMPTY_CELLS)
    problem = "is not a number; write it like 1234.5, without a unit or thousands marks"
    _refuse(path, cells, numbers.isna() & ~empty, problem)
    _refuse(path, cells, numbers.abs() > _LARGEST_VALUE, "is impossibly large; correct it")
    return np.asarray(numbers, dtype=np.float64)


def _times(path: Path, cells: "pd.Series[str]") -> Floats:
    times = pd.to_datetime(cells.str.upper(), format="ISO8601", utc=True, errors="coerce")
    _refuse(path, cells, times.isna(), "is not a time; write it like 2024-06-01T10:00:00Z")
    problem = "has no time zone; end it with Z for UTC, or with an offset such as +01:00"
    _refuse(path, cells, ~cells.str.contains(_HAS_OFFSET), problem)
    _refuse(path, cells, ~times.dt.year.between(1980, 2200), "is out of range; correct its year")
    return np.asarray((times - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), dtype=np.float64)

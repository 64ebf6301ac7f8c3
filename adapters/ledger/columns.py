"""Reads many rows at once, as columns. For a year, that is several times faster than by row."""

import json
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import Query
from trader.arrays import Floats, Ints
from trader.inputs.market_time import DAY, Calendar

Columns = dict[str, Any]

_READ_AT_ONCE = 14 * DAY  # a longer read would keep a running agent from writing to SQLite


def read_columns(
    connection: sa.Connection, query: Query, time: sa.Column[Any], start: datetime, end: datetime
) -> Columns:
    """As `read_all`, for the rows with a time from `start` to before `end`."""
    edges = [start + n * _READ_AT_ONCE for n in range((end - start) // _READ_AT_ONCE + 1)]
    spans = (query.where(time >= since, time < until) for since, until in pairwise([*edges, end]))
    return read_all(connection, *spans)


def read_all(connection: sa.Connection, *queries: Query) -> Columns:
    """Times become epoch seconds and numbers arrays, with NaN for NULL. All else is a sequence."""
    rows: list[Any] = []
    for query in queries:
        with connection.execute(query) as result:
            rows += result.cursor.fetchall()  # as the driver gives them, with none converted
    selected = queries[0].selected_columns
    cells = (list(map(itemgetter(number), rows)) for number in range(len(selected)))
    return {c.name: _converted(c.type, own) for c, own in zip(selected, cells, strict=True)}


def places(calendar: Calendar, start: datetime, times_s: Floats) -> Ints:
    """The interval of each time, counted from `start`."""
    return ((times_s - start.timestamp()) // calendar.step.total_seconds()).astype(np.int64)


def _converted(kind: object, cells: Sequence[Any]) -> Any:  # noqa: ANN401
    """SQLite gives times and JSON as text, and PostgreSQL as objects."""
    is_text = isinstance(next((cell for cell in cells if cell is not None), None), str)
    if isinstance(kind, schema.Instant):
        if is_text:
            return np.array(cells, dtype="datetime64[us]").astype(np.int64) / 1e6
        return np.array([cell.timestamp() for cell in cells])
    if isinstance(kind, sa.JSON):
        return json.loads(f"[{','.join(cell or 'null' for cell in cells)}]") if is_text else cells
    if isinstance(kind, sa.Text):
        return cells
    if cells.count(None) == len(cells):
        return np.full(len(cells), np.nan)
    return np.array(cells, dtype=float)

"""Reads a run's days from a ledger into a `Frame`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.columns import Columns, places, read_columns
from adapters.ledger.queries import Query, current, rows_of_run
from trader.accounting.costs import COMMON_KEYS, Forecast
from trader.accounting.frame import KEYED_COLUMNS, METERED_COLUMNS, SETTLED_COLUMNS, Frame
from trader.arrays import Floats, Ints
from trader.site import Site

_SETTLED = (*SETTLED_COLUMNS, "total_eur", "provisional", *COMMON_KEYS)
# Columns that hold numbers by key, and the names that those get in a frame.
_KEYED = {"lines": "{}", **KEYED_COLUMNS}
_PROVISIONAL = (schema.settlements.c.missing != "").label("provisional")


def _spread_out(name: str, column: Sequence[Any]) -> Iterator[tuple[str, Sequence[Any]]]:
    """A price that a row lacks is unknown, and any other number is zero."""
    if name not in _KEYED:
        yield name, column
        return
    if not any(column):
        return
    rows, absent = [row or {} for row in column], np.nan if name == "prices" else 0.0
    for key in set().union(*rows):
        yield _KEYED[name].format(key), [row.get(key, absent) for row in rows]


def load_frame(
    connection: sa.Connection, run_id: int, site: Site, first_day: date, last_day: date
) -> Frame:
    frame, calendar = Frame(site, first_day, last_day, {}), site.calendar
    start, end, length = frame.start, calendar.end_of(last_day), frame.length
    columns: dict[str, Floats] = defaultdict(lambda: np.full(length, np.nan))

    def read(query: Query, table: sa.Table, names: tuple[str, ...]) -> tuple[Ints, Columns]:
        chosen = (_PROVISIONAL if name == "provisional" else table.c[name] for name in names)
        query = query.with_only_columns(table.c.start, *chosen)
        found = read_columns(connection, query, table.c.start, start, end)
        return places(calendar, start, found.pop("start")), found

    settled, expected, readings = schema.settlements, schema.expected_intervals, schema.readings
    for prefix, (cells, found) in {
        "": read(current(settled, "start", run_id), settled, (*_SETTLED, *_KEYED)),
        "expected.": read(rows_of_run(expected, run_id), expected, (*COMMON_KEYS, "lines")),
    }.items():
        for name, column in found.items() if len(cells) else ():
            for heading, numbers in _spread_out(name, column):
                columns[prefix + heading][cells] = numbers
    cells, found = read(rows_of_run(readings, run_id), readings, ("asset", *METERED_COLUMNS))
    assets = np.array(found.pop("asset"), dtype=object)
    for asset in site.metered_names:
        if (own := assets == asset).any():
            for name, values in found.items():
                columns[f"{asset}.{name}"][cells[own]] = values[own]
    for row in connection.execute(
        rows_of_run(schema.forecasts, run_id).where(
            schema.forecasts.c.day.between(first_day, last_day)
        )
    ).all():
        first = calendar.count(start, calendar.start_of(row.day))
        for part in Forecast._fields:
            columns[f"forecast.{row.name}.{part}"][first : first + len(row.mean)] = getattr(
                row, part
            )
    frame.columns.update(columns)
    return frame

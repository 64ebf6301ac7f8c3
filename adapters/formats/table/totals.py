"""Sets aside the rows that are no interval of their own: totals and repeats."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adapters.formats.table.layout import FOOTERS, SECTION, TOTALS, Column, Table, filled_on
from adapters.formats.table.numbers import holds_numbers
from adapters.formats.table.stamps import DAY_S, Stamps
from adapters.formats.table.time_columns import TimeFields, find_time_columns
from adapters.formats.vocabulary import plain
from trader.arrays import Bools

_LONGEST_INTERVAL_S = 2 * 3600  # an hour, as it is written when the clock goes forward
_SUNDAY = 3  # counted from the first day of 1970


def without_totals(table: Table, date_order: str | None) -> Table:
    table = _with_dates_filled(table)
    table = _without(table, _is_timeless(table), "with a total or without a time")
    fields = find_time_columns(table)
    if not (fields.has_ends or len({":" in cell for cell in fields.date.cells}) > 1):
        return table
    stamps = fields.starts(table.lines, date_order)[1]
    return _without(table, _is_sum(table, fields, stamps, date_order), "of totals over other rows")


def _without(table: Table, rows: Bools, what: str) -> Table:
    if not rows.any() or rows.all():
        return table
    first = table.lines[int(rows.argmax())]
    note = f"left out {np.count_nonzero(rows)} row(s) {what}, first on line {first}"
    return table.where((~rows).tolist()).noting(note)


def _with_dates_filled(table: Table) -> Table:
    """Spreadsheets often give the date only in each day's first row."""
    fields = find_time_columns(table)
    if not (fields.clock or fields.hour or fields.period) or all(fields.date.cells):
        return table
    dates = filled_on(fields.date.cells)
    columns = [replace(c, cells=dates) if c is fields.date else c for c in table.columns]
    return replace(table, columns=columns)


def _is_timeless(table: Table) -> Bools:
    fields, rows = find_time_columns(table), np.zeros(len(table.lines), dtype=bool)
    within_day = fields.clock or fields.period or fields.hour
    is_needed = within_day and not any(":" in cell for cell in fields.date.sample())
    for column in filter(None, [fields.date, within_day if is_needed else None]):
        odd = {cell for cell in column.cells if not cell[:1].isdigit()}
        odd = {cell for cell in odd if not cell or re.match(FOOTERS, plain(cell))}
        rows |= [cell in odd for cell in column.cells] if odd else False
    for column in (c for c in table.other_than(fields.used) if not holds_numbers(c)):
        labels = {cell for cell in set(column.cells) if re.fullmatch(TOTALS, plain(cell))}
        labelled = np.array([cell in labels for cell in column.cells])
        rows |= labelled & (labelled.mean() < 0.22)  # more would be a register called "total"
    return rows


def _is_sum(table: Table, fields: TimeFields, stamps: Stamps, date_order: str | None) -> Bools:
    if not fields.has_ends:  # a bare date is a day's total, unless it is how midnight is written
        is_bare = np.isnan(stamps.clock_s)
        days = round(np.ptp(stamps.naive_s[~is_bare]) / DAY_S) if not is_bare.all() else 0
        return is_bare & bool(np.isin(stamps.clock_s, (0, DAY_S)).sum() >= max(days, 1))
    if not all((fields.end_clock or fields.end_date or fields.date).cells):
        return np.zeros(len(table.lines), dtype=bool)
    lengths_s = fields.ends(table.lines, date_order).naive_s - stamps.naive_s
    if not fields.end_date:
        lengths_s[(lengths_s <= 0) & (stamps.clock_s + lengths_s == 0)] += DAY_S
    if np.median(lengths_s) > _LONGEST_INTERVAL_S:
        return np.zeros(len(table.lines), dtype=bool)
    return np.asarray(lengths_s > _LONGEST_INTERVAL_S)


def without_repeats(table: Table, date_order: str | None, labels: Sequence[Column]) -> Table:
    """Overlapping downloads repeat rows. So may the autumn's repeated hour, which keeps two."""
    fields = find_time_columns(table)
    parts = [column.cells for column in (*fields.parts, *labels)]
    times: Sequence[object] = list(zip(*parts, strict=True)) if parts[1:] else parts[0]
    counts, rows_at = Counter(times), defaultdict(list)
    if len(counts) == len(times):
        return table
    for row in (row for row, time in enumerate(times) if counts[time] > 1):
        rows_at[times[row]].append(row)
    may_repeat = _may_repeat(fields.starts(table.lines, date_order)[1])
    contents = [column.cells for column in table.columns if column.heading != SECTION]
    is_repeat = np.zeros(len(times), dtype=bool)
    for rows in rows_at.values():
        firsts = {tuple(cells[row] for cells in contents): row for row in reversed(rows)}
        kept = rows[:2] if may_repeat[rows[0]] and len(firsts) == 1 else firsts.values()
        is_repeat[[row for row in rows if row not in kept]] = True
    return _without(table, is_repeat, "that repeat another exactly")


def _may_repeat(stamps: Stamps) -> Bools:
    """Early on a Sunday in the autumn of either hemisphere."""
    months = stamps.days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1
    is_sunday = np.isin(months, (4, 10, 11)) & (stamps.days % 7 == _SUNDAY)
    return np.asarray(is_sunday & (np.nan_to_num(stamps.clock_s) <= 4 * 3600))

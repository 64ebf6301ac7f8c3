"""Unfolds a table with a row for each day, or a column for each day, into a row for each time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from adapters.formats.table.layout import Column, Table, filled_on
from adapters.formats.table.numbers import holds_values, is_blank
from adapters.formats.table.stamps import DAY_S, is_written_time, looks_like_clock, read_stamps
from adapters.formats.table.time_columns import holds_clocks, holds_dates
from trader.errors import InputError
from trader.inputs.market_time import calendar_for

_PER_DAY = (24, 48, 96, 144, 288)
_NUMBERED = re.compile(r"(?:[^\W\d]{1,9} ?)?0*(\d{1,3})(?: ?h)?")


def unfolded(table: Table, date_order: str | None, timezone: str) -> Table:
    """Any other table stays as it is."""
    table = _with_date_rows_moved(table)
    dated = [column for column in table.columns if holds_dates(column)]
    if not dated:
        return _from_day_columns(table)
    slots = _slots(table.other_than(dated))
    if not slots or any(":" in cell and "00:00" not in cell for cell in dated[0].sample()):
        return table
    per_day = min(_PER_DAY, key=lambda count: abs(count - len(slots)))
    starts_s, heading = _slot_starts(slots, DAY_S // per_day)
    table, slots, dated = _with_dates(table, slots, dated)
    days = read_stamps(dated[0].cells, table.lines, dated[0].heading, date_order).dates()
    rows, times, values = [], [], []
    for row, day in enumerate(days):
        cells = [slot.cells[row] for slot in slots]
        for start_s, cell in _timed(cells, starts_s, day, per_day, timezone, table.lines[row]):
            rows.append(row)
            times.append(f"{day} {start_s // 3600:02}:{start_s % 3600 // 60:02}")
            values.append(cell)
    others = table.other_than([*slots, *dated])
    totals = [c for c in others if holds_values(c)]
    kept = [replace(c, cells=[c.cells[row] for row in rows]) for c in others if c not in totals]
    columns = [Column(heading, times), *kept, Column("value", values, above=slots[0].above)]
    notes = [
        f"ignored the column {c.heading!r}, with one value a day" for c in totals if not is_blank(c)
    ]
    return replace(table, lines=[table.lines[row] for row in rows], columns=columns).noting(*notes)


def _with_date_rows_moved(table: Table) -> Table:
    """A date that has a row to itself, above that day's times, gets a column."""
    first, *others = table.columns
    if not (
        first.cells[1:] and is_written_time(first.cells[0]) and looks_like_clock(first.cells[1])
    ):
        return table
    is_timed = list(map(looks_like_clock, first.cells))
    if is_timed[0] or any(column.cells[0] for column in others):
        return table
    dates = filled_on(
        "" if timed else cell for cell, timed in zip(first.cells, is_timed, strict=True)
    )
    return replace(table, columns=[Column("date", dates), *table.columns]).where(is_timed)


def _slots(columns: list[Column]) -> list[Column]:
    """The columns of a day's intervals, headed by times or by numbers that count up."""
    if len(timed := [c for c in columns if looks_like_clock(c.heading)]) >= 23:
        after = columns[[id(c) for c in columns].index(id(timed[-1])) + 1 :]
        return timed + [c for c in after if re.fullmatch(r"column \d+", c.heading)]
    numbered = [(int(found[1]), c) for c in columns if (found := _NUMBERED.fullmatch(c.heading))]
    numbers = [number for number, _ in numbered]
    is_counted = numbers[:1] in ([0], [1]) and all(np.diff(numbers) >= 1)
    is_day = any(0 <= len(numbers) - count <= count // 24 for count in _PER_DAY)
    return [column for _, column in numbered] if is_counted and is_day else []


def _slot_starts(slots: list[Column], step_s: int) -> tuple[list[int], str]:
    """Seconds into the day, and a heading that says whether they are sure to be starts."""
    headings = [slot.heading for slot in slots if looks_like_clock(slot.heading)]
    if not headings:
        return list(range(0, DAY_S, step_s)), "start"
    stamps = read_stamps(
        [f"2000-01-01 {h}" for h in headings], [1] * len(headings), "heading", None
    )
    clocks_s = stamps.clock_s.astype(int).tolist()
    if clocks_s[0] == step_s and not stamps.are_ranges:
        return [(clock_s - step_s) % DAY_S for clock_s in clocks_s], "start"
    return clocks_s, "start" if stamps.are_ranges else "time of day"


def _with_dates(
    table: Table, slots: list[Column], dated: list[Column]
) -> tuple[Table, list[Column], list[Column]]:
    """Without the rows of totals."""
    keep = [bool(re.search(r"\d", cell)) for cell in dated[0].cells]
    notes = [
        f"ignored line {n}, which has no time"
        for n, k in zip(table.lines, keep, strict=True)
        if not k
    ]
    kept = table.where(keep).noting(*notes[:5])
    now = {id(old): new for old, new in zip(table.columns, kept.columns, strict=True)}
    return kept, [now[id(c)] for c in slots], [now[id(c)] for c in dated]


def _timed(
    cells: list[str], starts_s: Sequence[int], day: date, per_day: int, timezone: str, line: int
) -> list[tuple[int, str]]:
    """When the clock changes, some exports keep to the headings, and others just count on."""
    calendar, step_s = calendar_for(timezone, 60), DAY_S // per_day
    midnight = calendar.start_of(day)
    count = int((calendar.end_of(day) - midnight).total_seconds()) // step_s
    filled = max((n for n, cell in enumerate(cells, 1) if cell), default=0)
    is_headed = len(starts_s) == count > per_day  # the repeated hour has headings of its own
    if count != per_day and filled == count and not is_headed:
        clocks = (
            (midnight + timedelta(seconds=n * step_s)).astimezone(calendar.zone)
            for n in range(count)
        )
        starts_s = [3600 * clock.hour + 60 * clock.minute for clock in clocks]
    elif filled > len(starts_s):
        raise InputError(
            f"line {line}: has {filled} values, but {day} has {count} intervals in {timezone}; "
            "name the file's clock with --timezone"
        )
    return [(start_s, cell) for start_s, cell in zip(starts_s, cells, strict=False) if cell]


def _from_day_columns(table: Table) -> Table:
    clock = next((column for column in table.columns if holds_clocks(column)), None)
    days = [c for c in table.columns if is_written_time(c.heading)]
    if not clock or not days:
        return table
    columns = [
        Column("date", [day.heading for day in days for _ in table.lines]),
        replace(clock, cells=clock.cells * len(days)),
        Column("value", [cell for day in days for cell in day.cells], above=days[0].above),
    ]
    notes = [f"ignored the column {c.heading!r}" for c in table.other_than([clock, *days])]
    return replace(table, lines=table.lines * len(days), columns=columns).noting(*notes)

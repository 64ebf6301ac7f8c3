"""Finds the columns that say when each row of a table is."""

import re
from dataclasses import dataclass

import numpy as np

from adapters.formats.table.layout import Column, Table
from adapters.formats.table.stamps import (
    Stamps,
    is_written_time,
    looks_like_clock,
    looks_like_date,
    read_stamps,
)
from trader.arrays import Ints
from trader.errors import InputError

ISSUED_AT = "issued at"
START_WORDS = r"start\w*|von|from|begin\w*|anfang|inizio|inicio|debut|van|fra|fran|od|desde|alku\w*"
END_WORDS = (
    r"end|ending|end(zeit|time|date|datum|uhrzeit)\w*|\w*ende|bis|to|tot|till?|until|hasta|fine|"
    r"fin|eind\w*|slut\w*|loppu\w*"
)
_TIME_WORDS = (
    r"time\w*|date\w*|dat[aou]m?|zeit\w*|fecha|day|tag|start|mtu|epoch|unix\w*|ts|index\w*|column 1"
)
_CLOCK_WORDS = r"time|uhrzeit|zeit|tijd|tid|ora|hora|heure|klo|kl|aika|von|bis"
_HOUR = (
    r"(delivery )?(hour|hours|hr|he|ora|stunde|hora|heure|uur|h)( ending| beginning| no| nr|"
    r" number| of day)?"
)
_MINUTE = r"minut[eo]?[sn]?|minuut|min"
_PERIOD = (
    r"(settlement |delivery )?(period[eo]?|intervall?|slot|quarter|quarter hour|viertelstunde|qh|"
    r"mtu|isp|ptu)( no| nr| number)?"
)
_ZONE = r"time ?zone|zeitzone|tijdzone|tz|(utc )?offset"


@dataclass(frozen=True)
class TimeFields:
    date: Column  # with or without the time of day
    clock: Column | None
    end_date: Column | None
    end_clock: Column | None
    hour: Column | None
    period: Column | None
    zone: Column | None
    used: list[Column]

    @property
    def has_ends(self) -> bool:
        return bool(self.end_date or self.end_clock)

    @property
    def parts(self) -> list[Column]:
        """Rows that agree in these are written to be at the same time."""
        within_day = self.clock, self.end_clock, self.hour, self.period
        return [column for column in (self.date, self.end_date, *within_day, self.zone) if column]

    def starts(self, lines: list[int], order: str | None) -> tuple[Column, Stamps]:
        """They may yet turn out to mark ends."""
        return _joined(self.date, self.clock, lines, order)

    def ends(self, lines: list[int], order: str | None) -> Stamps:
        return _joined(self.end_date or self.date, self.end_clock, lines, order)[1]


def _joined(
    date: Column, clock: Column | None, lines: list[int], order: str | None
) -> tuple[Column, Stamps]:
    stamps = read_stamps(date.cells, lines, date.heading, order)
    if not clock or stamps.has_time_of_day:
        return date, stamps
    cells = [f"{day} {time}".strip() for day, time in zip(stamps.dates(), clock.cells, strict=True)]
    column = Column(f"{date.heading} {clock.heading}", cells)
    return column, read_stamps(cells, lines, column.heading, None)


def find_time_columns(table: Table) -> TimeFields:
    dated = [c for c in table.columns if c.words != ISSUED_AT and holds_dates(c)]
    parts = [table.find(p) for p in ("year|jahr|anno", "month|monat|mese", "day|tag|giorno")]
    year, month, day = parts
    if year and month and day and not any(":" in cell for c in dated for cell in c.sample()):
        cells = map("-".join, zip(year.cells, month.cells, day.cells, strict=True))
        dates = [Column("date", list(cells))]
    else:
        dates = _varying(dated)
    if not dates:
        raise InputError("it has no column time, nor any other of dates; add one")
    clocks = [c for c in table.other_than(dated) if holds_clocks(c)]
    hour, period = (None if (c := table.find(p)) in dated + clocks else c for p in (_HOUR, _PERIOD))
    if hour and not clocks and (minute := table.find(_MINUTE)):
        parts, clocks = [*parts, hour, minute], [_clock_of(hour, minute, table.lines)]
        hour = None
    date, end_date = _start_and_end(dates)
    clock, end_clock = _start_and_end(_varying(clocks)) if clocks else (None, None)
    zones = [c for c in table.columns if re.fullmatch(_ZONE, c.words) and c.sample()]
    written = [c for c in clocks if any(c is own for own in table.columns)]
    used = [*dated, *written, *zones, *filter(None, (hour, period, *parts))]
    zone = zones[0] if zones else None
    return TimeFields(date, clock, end_date, end_clock, hour, period, zone, used)


def _clock_of(hour: Column, minute: Column, lines: list[int]) -> Column:
    hours, minutes = whole_numbers(hour, lines), whole_numbers(minute, lines)
    into_day = 60 * hours + minutes
    into_day -= 60 * (into_day.max() > 24 * 60)  # the hours are numbered from 1
    return Column("clock", [f"{m // 60}:{m % 60:02}" for m in into_day.tolist()])


def whole_numbers(column: Column, lines: list[int]) -> Ints:
    found = {
        cell: re.fullmatch(r"[Hh]?(\d{1,3})([.,]0+|\D?-\D?\d+)?", cell)
        for cell in set(column.cells)
    }
    for cell, line in zip(column.cells, lines, strict=True):
        if not found[cell]:
            raise InputError(
                f"line {line}: {column.heading} {cell[:40]!r} is not a whole number; correct it"
            )
    return np.array([int(match[1]) for cell in column.cells if (match := found[cell])])


def _varying(columns: list[Column]) -> list[Column]:
    """Without those that only repeat the period of the whole export in each row."""
    if len(columns) == 1:
        return columns
    varying = [c for c in columns if len(set(c.cells)) > 1]
    # In a single day's rows, only the date of the last end differs.
    is_one_day = all(_says_end(c) and len(set(c.cells)) <= 2 for c in varying)
    return columns if is_one_day else varying


def _start_and_end(columns: list[Column]) -> tuple[Column, Column | None]:
    start = min(columns, key=_preference)
    return start, next((c for c in columns if _says_end(c) and not _says_end(start)), None)


def _says_end(column: Column) -> bool:
    return column.says(END_WORDS) and not column.says(START_WORDS)


def holds_dates(column: Column) -> bool:
    sample = column.sample()
    dated = [cell for cell in sample if looks_like_date(cell)]
    # A bare number is a date only under a heading that says so.
    may_be_bare = column.says(_TIME_WORDS) and not column.says("[km]?wh?")
    return 2 * len(dated) > len(sample) and (may_be_bare or any(map(is_written_time, dated)))


def holds_clocks(column: Column) -> bool:
    sample = column.sample()
    is_dotted = re.fullmatch(_CLOCK_WORDS, column.words) and all(
        re.fullmatch(r"[012]?\d\.[0-5]\d(\.\d\d)?", cell) for cell in sample
    )
    return bool(sample) and bool(
        is_dotted or sum(map(looks_like_clock, sample)) > 0.9 * len(sample)
    )


def _preference(column: Column) -> tuple[bool, ...]:
    """Lowest is best: starts before ends, then those with a time of day, then UTC."""
    has_clock = any(":" in cell for cell in column.sample())
    return column.words != "time", _says_end(column), not has_clock, not column.says("utc")

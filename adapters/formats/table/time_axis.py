"""Works out when each row of a table starts, and how long it lasts."""

import re
from dataclasses import dataclass, replace

import numpy as np

from adapters.formats.document import format_time, step_lengths
from adapters.formats.hints import Hints
from adapters.formats.periods import period_spans
from adapters.formats.table.layout import Column, Table
from adapters.formats.table.local_time import (
    EUROPEAN_CLOCKS,
    clock_shown_by,
    irregularity,
    localise,
)
from adapters.formats.table.stamps import (
    DAY_S,
    Stamps,
    looks_like_clock,
    looks_like_date,
    read_stamps,
)
from adapters.formats.zones import MARKET_TIMEZONE
from trader.arrays import Floats, Ints
from trader.errors import InputError

ISSUED_AT = "issued at"
_TIME_WORDS = (
    r"time\w*|date\w*|dat[aou]m?|zeit\w*|fecha|day|tag|start|mtu|epoch|unix\w*|ts|index\w*|column 1"
)
_WINTER_TIME = "Etc/GMT-1"
_START_WORDS = "start|von|from|begin|beginn|anfang|inizio|inicio|debut"
_END_WORDS = (
    r"end|ending|end(zeit|time|date|datum)\w*|\w*ende|bis|to|tot|until|hasta|fine|fin|eind\w*"
)
_HOUR = (
    r"(delivery )?(hour|hours|hr|he|ora|stunde|hora|heure|uur|h)( ending| beginning| no| nr|"
    r" number| of day)?"
)
_PERIOD = (
    r"(settlement |delivery )?(period[eo]?|intervall?|slot|quarter|quarter hour|viertelstunde|qh|"
    r"mtu|isp|ptu)( no| nr| number)?"
)
_CLOCKS_IN_HEADINGS = {
    "utc|gmt": "UTC",
    "cet|cest|mez|mesz": MARKET_TIMEZONE,
    "eet": "Europe/Helsinki",
    "wet": "Europe/Lisbon",
}


@dataclass(frozen=True)
class Axis:
    starts_s: Floats  # NaN for a time that the clock skipped
    lengths_s: Ints
    notes: tuple[str, ...] = ()


class TimeColumns:
    def __init__(self, table: Table, hints: Hints) -> None:
        self._table, self._hints = table, hints
        dated = [c for c in table.columns if c.words != ISSUED_AT and _holds_dates(c)]
        parts = [table.find(p) for p in ("year|jahr|anno", "month|monat|mese", "day|tag|giorno")]
        year, month, day = parts
        if year and month and day:
            dated = [
                Column(
                    "date",
                    list(map("-".join, zip(year.cells, month.cells, day.cells, strict=True))),
                )
            ]
        if not dated:
            raise InputError("it has no column time, nor any other of dates; add one")
        clocks = [c for c in table.columns if (s := c.sample()) and all(map(looks_like_clock, s))]
        self._hour, self._period = (
            None if (c := table.find(p)) in dated + clocks else c for p in (_HOUR, _PERIOD)
        )
        column = min(dated, key=_preference)
        self.stamps = read_stamps(column.cells, table.lines, column.heading, hints.date_order)
        if clocks and not np.nan_to_num(self.stamps.clock_s).any():
            clock = min(clocks, key=_preference)
            dates = [f"{d} {c}" for d, c in zip(self.stamps.dates(), clock.cells, strict=True)]
            column = Column(f"{column.heading} {clock.heading}", dates)
            self.stamps = read_stamps(dates, table.lines, column.heading, None)
        self._column, self.stamps = column, _closing_midnights(self.stamps)
        self.used = [*dated, *clocks, *filter(None, (self._hour, self._period, *parts))]

    def axis(self, stamps_mark: str | None, by_order: bool) -> Axis:
        """`by_order` is false where times repeat for another reason than a clock change."""
        if np.nan_to_num(self.stamps.clock_s).any():
            return self._clock_axis(self.stamps, stamps_mark, by_order)
        if self._hour or self._period:
            return self._numbered_axis(by_order)
        midnights_s = self.stamps.days * DAY_S
        if len(midnights_s) == 1 and not np.isnan(self.stamps.clock_s[0]):
            return self._clock_axis(self.stamps, stamps_mark, by_order)
        starts_s, ends_s = (localise(midnights_s + s, self._day_timezone()) for s in (0, DAY_S))
        return Axis(starts_s, np.nan_to_num(ends_s - starts_s, nan=DAY_S).astype(np.int64))

    def instants_s(self, column: Column, lines: list[int]) -> Floats:
        stamps = read_stamps(column.cells, lines, column.heading, self._hints.date_order)
        if not np.isnan(stamps.offset_s).any():
            return stamps.naive_s - stamps.offset_s
        timezone = self._stated_timezone() or self._refuse_zone(column)
        return localise(stamps.naive_s, timezone, by_order=False)

    def _day_timezone(self) -> str:
        return self._stated_timezone() or self._hints.likely_timezone or MARKET_TIMEZONE

    def _stated_timezone(self) -> str | None:
        stated = self._hints.timezone
        if offset := re.search(
            r"(?i)(?:UTC|GMT)\s*([+-]\s*\d\d?)(?::?(\d\d))?", self._column.heading
        ):
            hours = int(offset[1].replace(" ", ""))
            # In the names of fixed zones, the sign is the other way round.
            return stated if int(offset[2] or 0) or abs(hours) > 12 else f"Etc/GMT{-hours:+d}"
        if stated == _WINTER_TIME and not self._column.says("cest|mesz|utc|gmt"):
            return stated  # a heading's "CET" may or may not mean summer time too
        named = (zone for words, zone in _CLOCKS_IN_HEADINGS.items() if self._column.says(words))
        return next(named, stated)

    def _refuse_zone(self, column: Column) -> str:
        raise InputError(
            f"line {self._table.lines[0]}: {column.heading} {column.cells[0][:40]!r} has no time "
            "zone, "
            "and could be UTC or local time; say which, "
            "as in --timezone UTC or --timezone Europe/Berlin"
        )

    def _numbered_axis(self, by_order: bool) -> Axis:
        hours, periods = (self._numbers(c) if c else None for c in (self._hour, self._period))
        numbers = periods if periods is not None and periods.any() else hours
        assert numbers is not None
        numbers = numbers + (numbers.min() == 0)
        if hours is not None and periods is not None and 0 < periods.max() <= 4:  # within the hour
            numbers = (hours - (hours.min() > 0)) * numbers.max() + numbers
        timezone = self._day_timezone()
        notes = (
            ()
            if self._stated_timezone()
            else (f"numbered periods were counted from midnight in {timezone}",)
        )
        # Some number by the wall clock instead, which repeats or skips a number when clocks change.
        per_day = int(numbers.max())
        if per_day in (24, 48, 96) and by_order:
            naive_s = self.stamps.days * DAY_S + (numbers - 1) * (DAY_S // per_day)
            if clock_shown_by(naive_s, [timezone]) or (
                np.isnan(localise(naive_s, timezone)).any()
                and self._runs_past_spring(numbers, per_day, timezone)
            ):
                return Axis(
                    localise(naive_s, timezone), np.full(len(numbers), DAY_S // per_day), notes
                )
        starts_s, lengths_s = np.array(
            period_spans(self.stamps.dates(), numbers.tolist(), timezone)
        ).T
        return Axis(starts_s.astype(float), lengths_s, notes)

    def _runs_past_spring(self, numbers: Ints, per_day: int, timezone: str) -> bool:
        """Whether a short day has the numbers of a full one, the skipped hour's among them."""
        midnights_s = self.stamps.days[numbers == per_day] * DAY_S
        return bool(
            (
                localise(midnights_s + DAY_S, timezone) - localise(midnights_s, timezone) < DAY_S
            ).any()
        )

    def _numbers(self, column: Column) -> Ints:
        found = {
            cell: re.fullmatch(r"[Hh]?(\d{1,3})([.,]0+|\s*-\s*\d+)?", cell)
            for cell in set(column.cells)
        }
        for cell, line in zip(column.cells, self._table.lines, strict=True):
            if not found[cell]:
                raise InputError(
                    f"line {line}: {column.heading} {cell[:40]!r} is not a whole number; correct it"
                )
        return np.array([int(match[1]) for cell in column.cells if (match := found[cell])])

    def _clock_axis(self, stamps: Stamps, stamps_mark: str | None, by_order: bool) -> Axis:
        naive_s, unzoned = stamps.naive_s, np.isnan(stamps.offset_s)
        gaps_s = np.diff(np.unique(naive_s))
        step_s = int(np.median(gaps_s.astype(float))) if len(gaps_s) else 3600
        at_end = self._marks_end(stamps, stamps_mark, step_s)
        notes = (
            ["its times were taken to mark each interval's end"]
            if at_end and not stamps_mark
            else []
        )
        utc_s = naive_s - stamps.offset_s
        if unzoned.any():
            timezone = self._stated_timezone()
            if not timezone:
                likely = (
                    [self._hints.likely_timezone]
                    if self._hints.likely_timezone
                    else EUROPEAN_CLOCKS
                )
                timezone = clock_shown_by(naive_s, likely, step_s * at_end) or self._refuse_zone(
                    self._column
                )
                notes.append(f"its clock changes show local time, which was read as {timezone}")
            # At a clock change, an end is written either on the old clock or on the new one.
            readings = (localise(naive_s - s, timezone, by_order) + s for s in {0, step_s * at_end})
            utc_s = np.where(unzoned, min(readings, key=irregularity), utc_s)
        axis = self._spans(np.round(utc_s), at_end)
        return replace(axis, notes=tuple(notes))

    def _marks_end(self, stamps: Stamps, stamps_mark: str | None, step_s: int) -> bool:
        column = self._column
        if stamps.are_ranges or column.says(_START_WORDS):
            return False
        if stamps_mark:
            return stamps_mark == "end"
        if column.says(_END_WORDS) or (stamps.clock_s == DAY_S).any():
            return True
        is_own_format = column.words == "time" and not np.isnan(stamps.offset_s).any()
        if not is_own_format and (stamps.naive_s.min() % DAY_S, stamps.naive_s.max() % DAY_S) == (
            step_s,
            0,
        ):
            raise InputError(
                "its times run from just after midnight to midnight, so they may mark each "
                "interval's end; say which with --stamps end or --stamps start"
            )
        return False

    def _spans(self, utc_s: Floats, at_end: bool) -> Axis:
        direction = -1 if at_end else 1  # from an end, a span reaches backwards
        distinct_s = np.unique(direction * utc_s[~np.isnan(utc_s)]).astype(np.int64)
        steps_s = step_lengths(distinct_s)
        where = np.searchsorted(distinct_s, np.nan_to_num(direction * utc_s)).clip(
            0, len(steps_s) - 1
        )
        lengths_s = steps_s[where]
        if len(stray := np.flatnonzero(np.nan_to_num(utc_s) % np.minimum(lengths_s, 900))):
            raise InputError(
                f"line {self._table.lines[stray[0]]}: {format_time(utc_s[stray[0]])} is off the "
                f"file's {lengths_s[stray[0]] // 60}-minute step; give each interval's start"
            )
        return Axis(utc_s - lengths_s * at_end, lengths_s)


def _closing_midnights(stamps: Stamps) -> Stamps:
    """Some meters end each date with 00:00, and mean 24:00. Only the rows' order shows that."""
    moved = replace(stamps, clock_s=np.where(stamps.clock_s == 0, DAY_S, stamps.clock_s))

    def jumps(times_s: Ints) -> bool:
        return bool((np.abs(np.diff(times_s)) > DAY_S / 2).any())

    has_hours = np.nan_to_num(stamps.clock_s).any()
    return moved if has_hours and jumps(stamps.naive_s) and not jumps(moved.naive_s) else stamps


def _holds_dates(column: Column) -> bool:
    sample = column.sample()
    dated = [cell for cell in sample if looks_like_date(cell)]
    # A bare number is a date only under a heading that says so.
    is_spelt_out = any(not re.fullmatch(r"\d+([.,]\d+(e0)?)?", cell) for cell in dated)
    return 2 * len(dated) > len(sample) and (is_spelt_out or column.says(_TIME_WORDS))


def _preference(column: Column) -> tuple[bool, ...]:
    """Lowest is best: starts before ends, then those with a time of day, then UTC."""
    has_clock = any(":" in cell for cell in column.sample())
    return (
        column.words != "time",
        column.says(_END_WORDS) and not column.says(_START_WORDS),
        not has_clock,
        not column.says("utc"),
    )

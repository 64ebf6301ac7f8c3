"""Works out when each row of a table starts, and how long it lasts."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from adapters.formats.document import format_time, step_lengths
from adapters.formats.hints import Hints
from adapters.formats.questions import UnclearError, ask
from adapters.formats.table.layout import Column, Table
from adapters.formats.table.local_time import (
    EUROPEAN_CLOCKS,
    clock_shown_by,
    irregularity,
    localise,
    runs_through_clock_change,
)
from adapters.formats.table.numbered_periods import numbered_spans, period_numbers
from adapters.formats.table.numbers import has_own_heading
from adapters.formats.table.stamp_evidence import (
    closing_midnights,
    marks_shown_by_edges,
    snapped,
    usual_step_s,
)
from adapters.formats.table.stamps import DAY_S, read_stamps
from adapters.formats.table.stated_zone import stated_timezone, with_offsets
from adapters.formats.table.time_columns import END_WORDS, START_WORDS, find_time_columns
from adapters.formats.table.vendors import NO_VENDOR, Vendor
from trader.arrays import Bools, Floats, Ints
from trader.errors import InputError
from trader.markets.zones import MARKET_TIMEZONE

_FEW_SECONDS = 5


@dataclass(frozen=True)
class Axis:
    starts_s: Floats  # NaN for a time that the clock skipped
    lengths_s: Ints
    notes: tuple[str, ...] = ()


class TimeColumns:
    def __init__(self, table: Table, hints: Hints, vendor: Vendor = NO_VENDOR) -> None:
        self._table, self._hints, self._vendor = table, hints, vendor
        self.fields = find_time_columns(table)
        self.used = self.fields.used
        self._column, stamps = self.fields.starts(table.lines, hints.date_order)
        self._zone = stated_timezone(table, self._column, self.fields.zone, hints.timezone)
        self._stated = self._zone.name
        self._written = closing_midnights(with_offsets(stamps, self.fields.zone, table.lines))
        self.stamps = self._written if vendor.irregular else snapped(self._written)
        self._step_s = usual_step_s(self.stamps.naive_s)
        self._timezone = self._stated or vendor.timezone or None
        self.notes: dict[str, None] = {}
        # What the values show, for the reader to set.
        self.is_meter, self.mark_by_counter = False, ""
        self.has_value = np.ones(len(table.lines), dtype=bool)
        self.is_nonzero = self.has_value

    def axis(self, stamps_mark: str | None, by_order: bool, rows: Bools | None = None) -> Axis:
        """`by_order` is false where times repeat for another reason than a clock change.

        With `rows`, only those count for the intervals' lengths.
        """
        if self._has_clock:
            utc_s, at_end = self._clock_axis(stamps_mark, by_order)
            return self._spans(utc_s if rows is None else np.where(rows, utc_s, np.nan), at_end)
        if self.fields.hour or self.fields.period:
            timezone = self._day_timezone()
            if not self._stated:
                self.notes[f"numbered periods were counted from midnight in {timezone}"] = None
            numbers = period_numbers(self.fields, self._table.lines)
            return Axis(*numbered_spans(self.stamps, numbers, timezone, by_order))
        midnights_s = self.stamps.days * DAY_S
        starts_s, ends_s = (localise(midnights_s + s, self._day_timezone()) for s in (0, DAY_S))
        return Axis(starts_s, np.nan_to_num(ends_s - starts_s, nan=DAY_S).astype(np.int64))

    def readings_s(self) -> Floats:
        """When a counter or a sensor was read. In a row that has a span, that is at its end."""
        is_span = self.fields.has_ends or self.stamps.are_ranges
        if is_span or (not self._has_clock and (self.fields.hour or self.fields.period)):
            axis = self.axis("start", by_order=True)
            return axis.starts_s + axis.lengths_s
        if not self._has_clock:
            return self.axis("start", by_order=True).starts_s
        slips_s = self._written.naive_s - self.stamps.naive_s
        utc_s, _ = self._in_utc(None, by_order=True)
        return utc_s + slips_s if np.abs(slips_s).max() > _FEW_SECONDS else utc_s

    def instants_s(self, column: Column, lines: list[int]) -> Floats:
        stamps = read_stamps(column.cells, lines, column.heading, self._hints.date_order)
        if not np.isnan(stamps.offset_s).any():
            return stamps.naive_s - stamps.offset_s
        if not self._stated:
            raise self._ask_zone(column)
        return localise(stamps.naive_s, self._stated, by_order=False)

    def local_timezone(self) -> str | None:
        """Also for stamps with an offset, if that is a European clock's."""
        if self._timezone or np.isnan(self.stamps.offset_s[0]):
            return None if self._timezone == "UTC" else self._timezone
        first_s = self.stamps.naive_s[:1]
        utc_s = first_s - self.stamps.offset_s[0]
        shown = (zone for zone in EUROPEAN_CLOCKS if localise(first_s, zone) == utc_s)
        return next(shown, None) if self.stamps.offset_s[0] else None

    @property
    def _has_clock(self) -> bool:
        is_numbered = self.fields.hour or self.fields.period
        is_lone = len(self.stamps.days) == 1 and not np.isnan(self.stamps.clock_s[0])
        return self.stamps.has_time_of_day or (is_lone and not is_numbered)

    def _day_timezone(self) -> str:
        likely = self._vendor.timezone or self._hints.likely_timezone
        return self._stated or likely or MARKET_TIMEZONE

    def _ask_zone(self, column: Column) -> UnclearError:
        row = int(np.argmax(np.isnan(self.stamps.offset_s))) if column is self._column else 0
        local = self._hints.likely_timezone or MARKET_TIMEZONE
        return ask(
            f"line {self._table.lines[row]}: {column.heading} {column.cells[row][:40]!r} has no "
            "time zone, and could be UTC or local time; say which, "
            f"as in --timezone UTC or --timezone {local}",
            "timezone",
            local,
        )

    def _clock_axis(self, stamps_mark: str | None, by_order: bool) -> tuple[Floats, bool]:
        """Each row's time, and whether it marks the interval's end."""
        if self.stamps.are_ranges or self._column.says(START_WORDS):
            return self._in_utc("start", by_order)[0], False
        if stamps_mark:
            return self._in_utc(stamps_mark, by_order)[0], stamps_mark == "end"
        is_own_format = self._column.words == "time" and not np.isnan(self.stamps.offset_s).any()
        is_own_format &= not self.is_meter or any(map(has_own_heading, self._table.columns))
        mark, why = self._mark_as_written(is_own_format)
        utc_s, is_old_clock = self._in_utc(mark if mark == "end" else None, by_order)
        if is_old_clock and mark != "end":
            mark, why = "end", "as its clock change shows"
        if mark in ("", "doubt") and self._vendor.stamps:
            mark, why = self._vendor.stamps, f"as {self._vendor.name} writes them"
        if mark == "doubt":
            raise ask(
                "its times begin just after midnight, so they may mark each "
                "interval's end; say which with --stamps end or --stamps start",
                "stamps",
                "end",
            )
        if mark == "end":
            self.notes[f"its times were taken to mark each interval's end, {why}"] = None
        elif not mark and self.is_meter and not is_own_format:
            note = "its times were taken to mark each interval's start; if not, add --stamps end"
            self.notes[note] = None
        return utc_s, mark == "end"

    def _mark_as_written(self, is_own_format: bool) -> tuple[str, str]:
        """Start, end, doubt or nothing, and the evidence."""
        if self._column.says(END_WORDS):
            return "end", "as their heading says"
        if self.mark_by_counter:
            return self.mark_by_counter, "as its counter shows"
        edges = marks_shown_by_edges(self.stamps, self.has_value, self._day_timezone())
        late, early = (np.count_nonzero(self.stamps.clock_s == s) for s in (DAY_S, 0))
        if late > early and edges != "start":
            return "end", "as its days end at 24:00"
        if np.mean(self.stamps.naive_s - self._written.naive_s == 1) > 0.9 and edges != "start":
            return "end", "as they fall on its last second"
        if is_own_format:
            return "", ""
        if not self.is_meter:  # a price is nearly always stamped at its start
            edges = {"end": "doubt", "doubt": ""}.get(edges, edges)
        return edges, "as they run from just after midnight to midnight"

    def _in_utc(self, mark: str | None, by_order: bool) -> tuple[Floats, bool]:
        """And whether the stamps at a clock change are on the old clock, as only ends can be."""
        naive_s, unzoned = self.stamps.naive_s, np.isnan(self.stamps.offset_s)
        utc_s = naive_s - self.stamps.offset_s
        if not unzoned.any():
            return np.round(utc_s), False
        shifts_s = [0] if mark == "start" or self._step_s > 3600 else [0, self._step_s]
        timezone = self._believed_timezone(shifts_s[-1]) or self._unstated_timezone(
            shifts_s[-1], mark == "end"
        )
        self._timezone = timezone
        readings = [localise(naive_s - s, timezone, by_order) + s for s in shifts_s]
        # An end may be on the old clock at one change, and on the new clock at the other.
        readings += [np.where(np.isnan(a), b, a) for a, b in permutations(readings, 2)]
        faults = [irregularity(r) + np.isnan(r[self.is_nonzero]).sum() for r in readings]
        best = int(np.argmin(faults))
        if np.isnan(readings[best][self.is_nonzero]).any() and not self._stated:
            raise self._ask_zone(self._column)
        return np.asarray(np.where(unzoned, readings[best], utc_s).round()), best > 0

    def _believed_timezone(self, shift_s: int) -> str | None:
        """The stated one, unless it is an offset that could be a label for local time."""
        naive_s, local = self.stamps.naive_s, self._hints.likely_timezone or MARKET_TIMEZONE
        if self._stated and self._zone.may_be_local:
            if clock_shown_by(naive_s, [local], shift_s):
                return None
            apart_s = np.nanmax(localise(naive_s, self._stated) - localise(naive_s, local))
            if apart_s == 3600 and not runs_through_clock_change(naive_s, local):
                raise ask(
                    f"it states a winter offset for times in summer; say --timezone {local} if "
                    f"they are local time, or --timezone {self._stated} if they keep that offset",
                    "timezone",
                    local,
                )
        self.notes |= dict.fromkeys(filter(None, [self._zone.note]))
        return self._stated

    def _unstated_timezone(self, shift_s: int, at_end: bool) -> str:
        naive_s, likely = self.stamps.naive_s, self._vendor.timezone or self._hints.likely_timezone
        zones = [likely] if likely else EUROPEAN_CLOCKS
        # An hour's end in one zone is the next zone's start, so the likelier mark is tried first.
        shown = clock_shown_by(naive_s, zones, shift_s * (at_end or shift_s < 3600))
        if shown := shown or clock_shown_by(naive_s, zones, shift_s):
            self.notes[f"its clock changes show local time, which was read as {shown}"] = None
            return shown
        if not likely or not np.isnan(self.stamps.offset_s).all():
            raise self._ask_zone(self._column)
        if not self._vendor.timezone:
            # Prices for Finland or Portugal are written on the market's clock as often as not.
            is_market_clock = np.array_equal(
                localise(naive_s[:1], likely), localise(naive_s[:1], MARKET_TIMEZONE)
            )
            if runs_through_clock_change(naive_s, likely) or not (self.is_meter or is_market_clock):
                raise self._ask_zone(self._column)
        whose = f"as {self._vendor.name} writes them" if self._vendor.timezone else "like the site"
        self.notes[f"its times name no zone, and were read in {likely}, {whose}"] = None
        return likely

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

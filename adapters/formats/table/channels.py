"""Reads each column that could be a series into a track, in kW or per MWh."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT, Track, format_time
from adapters.formats.hints import METERED, Hints, is_price, short_name
from adapters.formats.questions import UnclearError, ask
from adapters.formats.table.candidates import Candidates
from adapters.formats.table.layout import Column, Table, filled_on
from adapters.formats.table.numbers import read_numbers
from adapters.formats.table.readings import Shape, counter_gains, held_means, shape_of
from adapters.formats.table.spreads import members_of, with_means
from adapters.formats.table.stamp_evidence import is_irregular, mark_shown_by_counter
from adapters.formats.table.time_axis import Axis, TimeColumns
from adapters.formats.table.time_columns import ISSUED_AT
from adapters.formats.table.units import (
    currency_of_column,
    in_own_unit,
    is_energy,
    likely_unit,
    own_unit,
    stated_factor,
    unit_in_titles,
    unit_of,
)
from adapters.formats.table.vendors import Vendor
from adapters.formats.vocabulary import COUNTER, DAILY_COUNTER, POWER, plain, says
from trader.arrays import Bools, Floats, Ints
from trader.errors import InputError
from trader.inputs.timeline import FORECAST_OF, Series, is_forecast
from trader.site.currency import ROUGHLY_PER_EUR

_MARKS_FOR_MISSING = (-9999, -99999, -999999)
_METER_NUMBER = r"(meter|zae?hler) ?(id|nr|no|number|nummer|serial\w*)?|serial( number)?"
_HOUSE_KW = (0.05, 50.0)  # a thousandfold range, so that only one unit can fit


@dataclass
class Channel:
    series: str
    column: Column
    values: Floats  # as written
    shape: Shape
    unit: str = ""
    is_counter: bool = False


class ChannelReader:
    def __init__(self, table: Table, times: TimeColumns, hints: Hints, vendor: Vendor) -> None:
        self._table, self._times, self._hints, self._vendor = table, times, hints, vendor
        self._issued = table.find(ISSUED_AT)
        self._members = members_of(table, hints.decimal)
        self._axes: dict[str | None, Axis] = {}

    def channels(self, found: Mapping[str, Candidates]) -> dict[str, list[Channel]]:
        """Also tells the time columns what the values show."""
        channels: dict[str, list[Channel]] = {}
        doubts = {}
        for series, candidates in found.items():
            try:
                channels[series] = self._with_units(series, candidates)
            except UnclearError as error:
                doubts[series] = error
        for series, doubt in doubts.items():
            # A price beside a meter's values, or the reverse, is not worth a question.
            is_aside = (series in METERED) == (self._hints.lone_series == Series.PRICE)
            is_aside &= any((other in METERED) != (series in METERED) for other in channels)
            if found[series].basis == "named" or not is_aside:
                raise doubt
        metered = [channel for s, own in channels.items() if s in METERED for channel in own]
        self._find_counters([channel for channel in metered if is_energy(channel.unit)])
        if not self._vendor.irregular:
            _fill_idle_direction(
                *(channels.get(series, []) for series in (GRID_IMPORT, GRID_EXPORT))
            )
        self._share_evidence(metered, [channel for own in channels.values() for channel in own])
        return channels

    def _with_units(self, series: str, candidates: Candidates) -> list[Channel]:
        """Of several columns, those whose unit is clear."""
        channels, doubts = [], []
        for column in candidates.columns:
            values = read_numbers(column, self._table, self._hints.decimal)
            shape: Shape = ""
            if series in METERED:
                values[np.isin(values, _MARKS_FOR_MISSING)] = np.nan
                shape = shape_of(self._times.stamps.naive_s, values)
            channel = Channel(series, column, values, shape)
            try:
                likely = likely_unit(series, column, _typical(channel))
                channel.unit = unit_of(
                    series, column, self._hints, self._unit_fallbacks(channel), likely
                )
                channels.append(channel)
            except UnclearError as error:
                doubts.append(error)
        if doubts and (not channels or candidates.basis == "named"):
            raise doubts[0]
        uncontradicted = list(filter(_suits_its_unit, channels))
        return channels if candidates.basis == "named" else uncontradicted or channels

    def _unit_fallbacks(self, channel: Channel) -> list[str]:
        table, vendor = self._table, self._vendor
        units = [unit_in_titles([channel.column.above]), unit_in_titles(table.facts)]
        units += [self._titles(channel.series), vendor.unit]
        if vendor.counter_unit and channel.shape in ("rises", "resets"):
            is_given = ~np.isnan(channel.values)
            hours = np.ptp(self._times.stamps.naive_s[is_given]) / 3600
            gained = np.maximum(np.diff(channel.values[is_given]), 0).sum()
            units += [vendor.counter_unit] * bool(
                _HOUSE_KW[0] * hours < gained < _HOUSE_KW[1] * hours
            )
        return units

    def _titles(self, series: str) -> str:
        lines = self._table.preamble
        if not is_price(series):
            return unit_in_titles(lines)
        codes = [fact for fact in self._table.facts if fact in ROUGHLY_PER_EUR]
        return " ".join([*codes, *(line for line in lines if "/" in line)])

    def _find_counters(self, energies: list[Channel]) -> None:
        for channel in energies:
            stated = plain(self._hints.units.get(channel.series, ""))
            is_named = channel.column.says(COUNTER) or bool(self._vendor.counter_unit)
            if says(stated, "counter|interval"):
                channel.is_counter = says(stated, "counter")
            elif channel.shape == "resets" and not (is_named or channel.column.says(DAILY_COUNTER)):
                name, unit = short_name(channel.series), channel.unit.replace("w", "W")
                raise ask(
                    f"the column {channel.column.heading!r} keeps rising and falling back, as a "
                    f"daily counter does; say which with --unit '{name}={unit} counter' or "
                    f"--unit '{name}={unit} per interval'",
                    "unit",
                    f"{name}={unit} counter",
                )
            else:
                is_likely = channel.shape == "seems to rise" and is_named
                channel.is_counter = is_likely or channel.shape in ("rises", "resets")
        # A tariff's counter may stand still for days.
        if any(channel.is_counter for channel in energies):
            is_log = is_irregular(self._times.stamps.naive_s.astype(float))
            for channel in energies:
                is_idle = channel.shape in ("stands", "seems to rise") and (
                    np.nanmax(channel.values) > 0 or is_log
                )
                channel.is_counter |= bool(
                    is_idle and "interval" not in self._hints.units.get(channel.series, "")
                )

    def _share_evidence(self, metered: list[Channel], every: list[Channel]) -> None:
        times, means = self._times, [channel for channel in metered if not channel.is_counter]
        times.is_meter = bool(metered)
        if every:
            times.is_nonzero = np.any([np.nan_to_num(c.values) != 0 for c in every], axis=0)
        if means:
            times.has_value = np.any([~np.isnan(channel.values) for channel in means], axis=0)
        marks = (
            mark_shown_by_counter(times.stamps.naive_s, counter.values, mean.values)
            for counter in metered
            for mean in means
            if counter.is_counter and counter.series == mean.series
        )
        times.mark_by_counter = next(filter(None, marks), "")

    def track(self, channel: Channel) -> Track:
        series, mark = channel.series, self._hints.stamps.get(channel.series)
        if channel.is_counter:
            counts = self._readings(self._without_exchanges(channel))
            if len(counts.given().values) < 2:
                raise InputError(
                    f"the counter {channel.column.heading!r} needs two readings; add more"
                )
            track = counter_gains(counts, channel.shape == "resets", self._vendor.irregular)
        elif self._is_sampled(channel):
            track = self._sampled_track(channel, mark)
        else:
            track = self._interval_track(channel, mark)
            track = _without_false_steps(track) if is_energy(channel.unit) else track
        values = track.values * stated_factor(
            self._hints.units.get(series) or self._hints.default_units.get(series, "")
        )
        track = replace(track, values=in_own_unit(values, channel.unit, track.lengths_s))
        if not is_price(series):
            return track
        currency = currency_of_column(series, channel.column, self._hints, self._titles(series))
        return replace(track, currency=currency)

    def _without_exchanges(self, counter: Channel) -> Channel:
        """A new meter's first reading is no gain."""
        if not (meter := self._table.find(_METER_NUMBER)) or len(set(meter.cells)) > 20:
            return counter
        names = np.array(filled_on(meter.cells))
        is_new = np.append(False, names[1:] != names[:-1])
        return replace(counter, values=np.where(is_new, np.nan, counter.values))

    def _is_sampled(self, channel: Channel) -> bool:
        if is_price(channel.series) or self._repeats_times:
            return False
        times_s = self._times.stamps.naive_s[~np.isnan(channel.values)].astype(float)
        is_log = self._vendor.irregular and not is_energy(channel.unit)
        return len(times_s) > 1 and (is_log or is_irregular(times_s))

    def _sampled_track(self, channel: Channel, mark: str | None) -> Track:
        if not is_energy(channel.unit):
            return held_means(self._readings(channel), until_next=mark != "end")
        if not mark:
            raise ask(
                f"its times are irregular; say whether {channel.column.heading!r} is the "
                "energy up to each time (--stamps end) or from it on (--stamps start)",
                "stamps",
                "end",
            )
        amounts = self._readings(channel).given()
        sums = np.cumsum(amounts.values) - amounts.values * (mark == "start")
        return counter_gains(replace(amounts, values=sums), resets=True, is_event_log=True)

    def _readings(self, channel: Channel) -> Track:
        """As spans of a second. Of a log's readings within one second, the last counts."""
        all_times_s = self._times.readings_s()
        times_s = np.where(list(map(bool, channel.column.cells)), all_times_s, np.nan)
        if self._vendor.irregular or is_irregular(times_s):
            is_last = np.zeros(len(times_s), dtype=bool)
            is_last[-1 - np.unique(times_s[::-1], return_index=True)[1]] = True
            times_s = np.where(is_last, times_s, np.nan)
        values = np.where(np.isnan(times_s), np.nan, channel.values)
        axis = Axis(times_s, np.ones(len(times_s), dtype=np.int64))
        track = _track(channel.series, self._lines(channel), axis, values, None)
        end_s = int(np.nanmax(all_times_s))
        if not self._vendor.irregular or track.starts_s[-1] == end_s:
            return track
        # In a log of changes, the last state lasts for as long as the log goes on.
        track = track.where(np.append(np.arange(len(track.values)), len(track.values) - 1))
        return replace(track, starts_s=np.append(track.starts_s[:-1], end_s))

    def _interval_track(self, channel: Channel, mark: str | None) -> Track:
        by_order, issued = not self._repeats_times, self._issued
        if mark not in self._axes:
            self._axes[mark] = self._times.axis(mark, by_order)
        axis = self._axes[mark]
        if channel.series in METERED and _is_coarser(axis, is_given := ~np.isnan(channel.values)):
            axis = self._times.axis(mark, by_order, is_given)
        is_dated = is_forecast(channel.series) or channel.series in self._hints.own_headings
        issued_at_s = self._issue_times(issued, channel.values) if issued and is_dated else None
        rows = channel.series, self._lines(channel), axis, channel.values, issued_at_s
        has_spread = self._members is not None and channel.series in FORECAST_OF.values()
        return with_means(_track(*rows, self._members)) if has_spread else _track(*rows)

    @property
    def _repeats_times(self) -> bool:
        return self._issued is not None or self._members is not None

    def _lines(self, channel: Channel) -> list[int]:
        return channel.column.lines or self._table.lines

    def _issue_times(self, issued: Column, values: Floats) -> Floats:
        rows = np.flatnonzero(~np.isnan(values)).tolist()
        issued_at_s = np.zeros(len(values))
        if rows:
            stated = replace(issued, cells=[issued.cells[row] for row in rows])
            lines = [self._table.lines[row] for row in rows]
            issued_at_s[rows] = self._times.instants_s(stated, lines)
        return issued_at_s


def _suits_its_unit(channel: Channel) -> bool:
    """Whether the column itself says nothing against the unit that it was given."""
    if stated := own_unit(channel.column):
        return stated == channel.unit
    if is_energy(channel.unit):
        return not channel.column.says(POWER)
    return channel.shape not in ("rises", "resets", "seems to rise")


def _fill_idle_direction(drawn: list[Channel], fed: list[Channel]) -> None:
    """Where each row has only the direction that flowed, the other was zero."""
    if len(drawn) != 1 or len(fed) != 1 or drawn[0].is_counter or fed[0].is_counter:
        return
    has_drawn, has_fed = (np.array(list(map(bool, own[0].column.cells))) for own in (drawn, fed))
    if not (has_drawn & has_fed).any() and np.count_nonzero(np.diff(has_fed)) >= 2:
        drawn[0].values[has_fed], fed[0].values[has_drawn] = 0.0, 0.0


def _without_false_steps(track: Track) -> Track:
    """Rows that lie further apart, but hold no more energy, have lost the rows between them."""
    if not len(track.values) or not (is_long := track.lengths_s > track.lengths_s.min()).any():
        return track
    long, short = (np.abs(np.nan_to_num(track.values[rows])).mean() for rows in (is_long, ~is_long))
    is_enclosed = not (is_long[0] or is_long[-1]) and track.lengths_s.max() <= 3600
    if is_enclosed and long < short * np.sqrt(track.lengths_s.max() / track.lengths_s.min()):
        return replace(track, lengths_s=np.full(len(is_long), track.lengths_s.min()))
    return track


def _typical(channel: Channel) -> float:
    values = channel.values[:5000]
    values = values[~np.isnan(values)]
    sizes = np.abs(np.diff(values) if channel.shape in ("rises", "resets") else values)
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0


def _is_coarser(axis: Axis, is_given: Bools) -> bool:
    """Whether a column has a longer step than its table, as hours beside quarter-hours."""
    if is_given.all():
        return False
    starts_s = np.unique(axis.starts_s[is_given & ~np.isnan(axis.starts_s)])
    if len(starts_s) < 3:
        return False
    gaps_s = np.diff(starts_s)
    return bool(
        np.median(axis.lengths_s[is_given]) < gaps_s.min() == np.median(gaps_s)
        and 3600 % gaps_s.min() == 0
    )


def _track(
    series: str,
    row_lines: list[int],
    axis: Axis,
    values: Floats,
    issued_at_s: Floats | None,
    members: Ints | None = None,
) -> Track:
    lines, skipped = np.array(row_lines), np.isnan(axis.starts_s)
    if len(impossible := np.flatnonzero(skipped & (np.nan_to_num(values) != 0))):
        raise InputError(
            f"line {lines[impossible[0]]}: the clock skips this time in spring, so the file is not "
            "in that local time; name its clock with --timezone (Etc/GMT-1 is CET all year)"
        )
    starts_s = np.where(skipped, axis.starts_s[~skipped][0], axis.starts_s).astype(np.int64)
    track = Track(series, starts_s, axis.lengths_s, values, issued_at_s, lines, members=members)
    track = track.where(~skipped)
    # Rows of one version share their time of issue and their member.
    versions = np.array(
        [
            np.zeros(len(track.values)) if part is None else part
            for part in (track.issued_at_s, track.members)
        ]
    )
    order = np.lexsort((np.isnan(track.values), *versions[::-1], track.starts_s))
    track, versions = track.where(order), versions[:, order]
    is_again = (np.diff(track.starts_s) == 0) & ~np.diff(versions).any(axis=0)
    is_idle = is_again & ((np.diff(track.values) == 0) | np.isnan(track.values[1:]))
    is_kept = np.append(True, ~is_idle)
    track, same_issue = track.where(is_kept), ~np.diff(versions[:, is_kept]).any(axis=0)
    if len(repeats := np.flatnonzero((track.starts_s[1:] < track.ends_s[:-1]) & same_issue)):
        row = repeats[0]
        raise InputError(
            f"{track.place(row + 1)}: duplicate time {format_time(track.starts_s[row + 1])}, "
            f"also on {track.place(row)} with another value; if they are two meters or registers, "
            "add a column that names them, and if it is a clock change, give --timezone"
        )
    return track

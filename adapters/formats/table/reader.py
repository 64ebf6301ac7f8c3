"""Reads a table of any layout into series."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT, Document
from adapters.formats.hints import Hints, is_price, short_name
from adapters.formats.questions import UnclearError, ask
from adapters.formats.table.candidates import Candidates, ask_which_price
from adapters.formats.table.cells import Cells
from adapters.formats.table.channels import ChannelReader
from adapters.formats.table.choice import Choice, choose
from adapters.formats.table.context import Context
from adapters.formats.table.day_rows import unfolded
from adapters.formats.table.direction import (
    ask_if_inverters,
    ask_if_swapped,
    with_checked_direction,
)
from adapters.formats.table.exports import SMARD, TABLE, apply_export, hourly_where_sparse
from adapters.formats.table.flags import with_flags_applied
from adapters.formats.table.layout import Column, Table, lay_out
from adapters.formats.table.meaning import columns_called, find_candidates
from adapters.formats.table.notes import notes_on_choice, notes_on_ratio
from adapters.formats.table.numbers import holds_values, is_blank
from adapters.formats.table.regelleistung import is_regelleistung, read_regelleistung
from adapters.formats.table.registers import by_register, register_labels
from adapters.formats.table.spreads import SPREAD, spread_columns
from adapters.formats.table.stacking import stacked
from adapters.formats.table.time_axis import TimeColumns
from adapters.formats.table.time_columns import ISSUED_AT
from adapters.formats.table.totals import without_repeats, without_totals
from adapters.formats.table.units import is_priced
from adapters.formats.table.vendors import NO_VENDOR, Vendor, find_vendor
from adapters.formats.vocabulary import ESTIMATE, plain, says, senses_in
from adapters.formats.zones import choose_zone
from trader.errors import InputError
from trader.inputs.timeline import FORECAST_OF, Series, is_forecast
from trader.markets.zones import MARKET_TIMEZONE

# Doubt about another series only leaves it out.
_ESSENTIAL = (Series.PRICE, Series.GRID, GRID_IMPORT, GRID_EXPORT)


def read_table(cells: Cells, hints: Hints) -> Document:
    if is_regelleistung(cells):
        return read_regelleistung(cells, hints)
    kind, table, hints = apply_export(lay_out(cells), hints)
    vendor = find_vendor(table) if kind == TABLE else NO_VENDOR
    date_order, decimal = hints.date_order or vendor.date_order, hints.decimal or vendor.decimal
    hints = replace(hints, date_order=date_order, decimal=decimal)
    if vendor.zone:
        choose_zone([vendor.zone], hints.zone)
    if kind == TABLE and not table.find(f"{ISSUED_AT}|{SPREAD}"):
        table = _tidied(stacked(table, cells.other_sheets), hints, vendor)
    elif table.further:
        raise InputError(
            f"line {table.further.lines[0]}: other headings begin; give that part separately"
        )
    document = _read_series(table, hints, vendor)
    if kind == TABLE:
        return replace(document, kind=vendor.name or TABLE)
    tracks = list(map(hourly_where_sparse, document.tracks)) if kind == SMARD else document.tracks
    return Document(kind, tracks, document.notes)


def _tidied(table: Table, hints: Hints, vendor: Vendor) -> Table:
    """With one row for each time, and one column for each register."""
    timezone = hints.timezone or vendor.timezone or hints.likely_timezone or MARKET_TIMEZONE
    table = without_totals(unfolded(table, hints.date_order, timezone), hints.date_order)
    table = with_flags_applied(table)
    return by_register(without_repeats(table, hints.date_order, register_labels(table)))


def _read_series(table: Table, hints: Hints, vendor: Vendor) -> Document:
    times, issued = TimeColumns(table, hints, vendor), table.find(ISSUED_AT)
    others = table.other_than([issued, *times.used, *spread_columns(table)])
    numeric = [c for c in others if holds_values(c)]
    context = Context(vendor, table.facts, (*table.preamble, table.sheet))
    found = find_candidates(numeric, hints, bool(issued), context)
    if spread_columns(table) and not found.keys() & FORECAST_OF.values():
        first = next((series for series in found if series in FORECAST_OF), Series.PRICE)
        raise InputError(
            f"it has scenarios or quantiles, but no forecast; head its column like "
            f"{FORECAST_OF[Series(first)]}, or name it with "
            f"--column {short_name(first)}-forecast=HEADING"
        )
    if issued:
        rest = [c for c in numeric if all(c not in own.columns for own in found.values())]
        dated = [c for c in rest if all(compress(issued.cells, c.cells))]
        found |= {Series.regressor(c.heading): Candidates([c], "named") for c in dated}
    if not found:
        raise _nothing_known(others, numeric, hints)
    if GRID_IMPORT in found and Series.LOAD not in found:
        hints = _with_load_options_for_import(hints)
    choices = _choices(ChannelReader(table, times, hints, vendor), found, hints)
    tracks, notes = [], []
    # A site without PV that feeds in at night may have an engine, so no answer is likely.
    may_have_pv = Series.PV in hints.needed or not hints.needed
    is_titled_export = any(GRID_EXPORT in senses_in(t, is_firm=False) for t in context.titles)
    for series, choice in choices.items():
        basis, column = found[series].basis, choice.channels[0].column
        may_be_export = is_titled_export and GRID_EXPORT not in choices
        track, turned = with_checked_direction(
            choice.track, column, basis, may_be_export, may_have_pv
        )
        headings = tuple(channel.column.heading for channel in choice.channels)
        about = plain(" ".join((*headings, *context.facts, *context.titles)))
        if is_price(series) and not is_forecast(series) and says(about, ESTIMATE):
            track = replace(track, estimates_s=frozenset(track.starts_s.tolist()))
            notes.append(f"its {short_name(series)} is an estimate, which any final one replaces")
        tracks.append(replace(track, is_guess=basis in ("words", "assumed"), headings=headings))
        notes += [*notes_on_choice(choice, hints), *turned]
    guessed = {track.name: track for track in tracks if track.is_guess}
    if GRID_IMPORT in guessed and GRID_EXPORT in guessed:
        ask_if_swapped(guessed[GRID_IMPORT], guessed[GRID_EXPORT], may_have_pv)
    used = {heading for track in tracks for heading in track.headings}
    unused = [c for c in others if c.heading not in used and not is_blank(c)]
    notes = [*dict.fromkeys(notes), *table.notes, *times.notes, *notes_on_ratio(table)]
    named = (heading for series in hints.columns for heading in hints.headings(series))
    unknown = [heading for heading in named if not columns_called(heading, numeric)]
    return Document(
        TABLE,
        tracks,
        notes,
        [c.heading for c in unused],
        unknown_headings=unknown,
        timezone=times.local_timezone(),
    )


def _with_load_options_for_import(hints: Hints) -> Hints:
    """A user may well call a billing meter's import the load."""

    def shared(options: Mapping[str, str]) -> dict[str, str]:
        of_load = {GRID_IMPORT: options[Series.LOAD]} if Series.LOAD in options else {}
        return {**of_load, **options}

    return replace(hints, units=shared(hints.units), stamps=shared(hints.stamps))


def _choices(
    reader: ChannelReader, found: dict[str, Candidates], hints: Hints
) -> dict[str, Choice]:
    choices, doubts = {}, []
    for series, channels in reader.channels(found).items():
        tracks = list(map(reader.track, channels))
        if found[series].basis == "assumed" and series != Series.PV:
            ask_if_inverters(tracks, [channel.column for channel in channels])
        try:
            choices[series] = choose(channels, tracks, found[series].basis == "named")
        except UnclearError as doubt:
            if series in (*_ESSENTIAL, hints.lone_series, *hints.needed):
                raise
            doubts.append(doubt)
    if doubts and not choices.keys() - {Series.TEMPERATURE}:
        raise doubts[0]
    return choices


def _nothing_known(columns: list[Column], numeric: list[Column], hints: Hints) -> InputError:
    headings = ", ".join(repr(column.heading) for column in columns[:12]) or "none"
    problem = (
        f"no column is known by its heading (it has {headings}); name one, "
        "as in --column price=HEADING or --column load=HEADING"
    )
    if named := [heading for series in hints.columns for heading in hints.headings(series)]:
        problem = (
            f"no column of numbers is called {named[0]!r} (it has {headings}); correct --column"
        )
    first = next((column for column in numeric if not is_blank(column)), None)
    if not first or not hints.lone_series or hints.lone_series in hints.columns:
        return InputError(problem)
    if priced := [column for column in numeric if is_priced(column, hints)]:
        return ask_which_price(priced)
    name = short_name(hints.lone_series)
    return ask(problem, "column", f"{name}=HEADING", trial=f"{name}={first.heading}")

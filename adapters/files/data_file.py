"""Merges data files onto a site's intervals."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from adapters.files.call_columns import with_calls_decided, with_setpoint_shared
from adapters.files.coverage import check_coverage, needed_series, resembles_load
from adapters.files.gaps import DEFAULT_FILL_MINUTES
from adapters.files.merging import merge_documents, series_in
from adapters.files.metering import (
    AT_THE_GRID,
    as_metered,
    grid_series,
    trading_net_load,
    unmetered_sources,
    with_export_as_pv,
)
from adapters.files.outage_columns import outage_headings, with_limits_as_news, with_outages
from adapters.files.price_days import faulty_days
from adapters.files.resampling import Resampler
from adapters.files.screening import screen_history
from adapters.files.site_series import (
    dated,
    for_site,
    forecast_versions,
    hints_for,
    price_by_product,
)
from adapters.formats.document import Document
from adapters.formats.hints import Hints, is_named_by, short_name
from adapters.formats.joining import whole_tracks
from adapters.formats.questions import UnclearError
from adapters.formats.recognise import blaming, read_content, read_file
from adapters.formats.table.cells import Cells
from adapters.formats.weather import OPEN_METEO
from trader.errors import InputError
from trader.inputs.history import History, IssuedForecast
from trader.inputs.market_time import Period
from trader.inputs.timeline import (
    FORECAST_OF,
    Series,
    is_forecast,
    is_limit,
    is_regressor,
)
from trader.site import Site
from trader.site.flows import Load

_NO_HINTS = Hints()
_NO_TABLES: Mapping[str, Cells] = {}


def load_history(
    site: Site,
    paths: Sequence[Path],
    period: Period | None,
    hints: Hints = _NO_HINTS,
    fill_minutes: int = DEFAULT_FILL_MINUTES,
    tables: Mapping[str, Cells] = _NO_TABLES,
) -> History:
    """The data, checked to cover `period`. The result's site says whether there is a load."""
    hints = replace(hints, own_headings=outage_headings(site))
    return assemble(site, read_documents(site, paths, hints, tables), period, fill_minutes)


def read_documents(
    site: Site | None, paths: Sequence[Path], hints: Hints, tables: Mapping[str, Cells] = _NO_TABLES
) -> dict[str, Document]:
    """`tables` are already in memory, and go by their names."""
    hints = replace(hints_for(site, hints) if site else hints, lone_series=Series.LOAD)
    documents, doubts = {}, []
    for path in paths:
        try:
            documents[str(path)] = _with_naming(read_file(path, hints), path, hints)
        except UnclearError as doubt:
            doubts.append(doubt)
    if doubts:
        questions = [question for doubt in doubts for question in doubt.questions]
        raise UnclearError("\n".join(map(str, doubts)), questions)
    documents |= {name: _read_table(name, table, hints) for name, table in tables.items()}
    require_named_columns(documents, hints)
    for name, document in documents.items():
        with blaming(name):
            if document.is_empty:
                raise InputError("it holds no data; get it again once they are published")
            own = hints.for_file(Path(name))
            documents[name] = for_site(site, document, own) if site else dated(document, own)
    return as_metered(documents)


def _with_naming(document: Document, path: Path, hints: Hints) -> Document:
    own = [(pattern, own) for pattern, own in hints.by_file if is_named_by(pattern, path)]
    named_for = {
        series: pattern for pattern, each in (("", hints), *own) for series in each.columns
    }
    tracks = [replace(track, named_for=named_for.get(track.name)) for track in document.tracks]
    return replace(document, tracks=tracks)


def _read_table(name: str, table: Cells, hints: Hints) -> Document:
    """With no file to open, a row is better found by its time than by its line."""
    try:
        document = read_content(table, hints)
    except InputError as error:
        times = {str(line): row[0] for line, row in zip(table.lines, table.rows, strict=True)}
        message = re.sub(r"line (\d+)", lambda line: f"the row of {times.get(line[1])}", str(error))
        advice = ". Or name the columns as in a data file, such as load_kw" * bool(
            re.search("--(unit|column)", message)
        )
        raise InputError(f"{name}: {message}{advice}") from None
    return replace(document, tracks=[replace(track, lines=None) for track in document.tracks])


def require_named_columns(documents: Mapping[str, Document], hints: Hints) -> None:
    """An option for all files must fit one of them, and an option for one file must fit that."""
    groups = [(documents, hints)]
    for pattern, own in hints.by_file:
        groups += [({n: d}, own) for n, d in documents.items() if is_named_by(pattern, Path(n))]
    for group, own in groups:
        for series, heading in ((s, h) for s in own.columns for h in own.headings(s)):
            is_read = any(d.track(series) for d in group.values())
            if not is_read or all(heading in d.unknown_headings for d in group.values()):
                others = ", ".join(repr(name) for d in group.values() for name in d.ignored_columns)
                raise InputError(
                    f"{', '.join(group)}: no column of numbers is called {heading!r}; correct "
                    f"--column {short_name(series)}"
                    + (f" to one of {others[:400]}" if others else "")
                )


def assemble(
    site: Site, documents: Mapping[str, Document], period: Period | None, fill_minutes: int
) -> History:
    documents = {n: with_limits_as_news(site, d, only_if_issued=True) for n, d in documents.items()}
    site, notes = with_outages(site, documents)
    documents = with_setpoint_shared(site, with_export_as_pv(site, documents))
    present = series_in(documents)
    site = with_calls_decided(site, present)
    site, on_net_load = trading_net_load(site, unmetered_sources(site, present))
    notes = notes_of(documents) + notes + on_net_load
    at_the_grid = grid_series(present) if Series.LOAD not in present and site.has_load else []
    present |= {Series.LOAD} if at_the_grid else set()
    if not (
        site.load or site.pv or site.wind or Series.LOAD in present or resembles_load(documents)
    ):
        site = site.model_copy(update={"load": Load(present=False)})
        notes.append("the data have no load_kw, so the site is traded without a load")
    needed = needed_series(site, present, documents)

    resampler, merged, report = merge_documents(
        site.calendar, documents, needed, fill_minutes, whole_days=True
    )
    forecasts = forecasts_of(documents, resampler)
    notes += _unused(site, documents, [*needed, *at_the_grid])
    notes += report + (price_by_product(site, merged[Series.PRICE]) if site.market.access else [])
    # A site may need no data at all, and a history still needs a length.
    columns = {series: merged[series] for series in needed}
    columns = columns or {Series.LOAD: np.zeros(resampler.length)}
    history = History(site, resampler.start, columns, forecasts)
    notes += _idle_forecasts(history, period) if period else []
    notes += check_coverage(history, documents, period) if period else []
    return replace(history, notes=(*notes, *screen_history(history, period)))


def _unused(site: Site, documents: Mapping[str, Document], used: Sequence[str]) -> list[str]:
    used = [
        *used,
        Series.IMBALANCE_FORECAST,
        *outage_headings(site),
        *(f for of, f in FORECAST_OF.items() if of in used),
    ]
    notes, has_load = [], site.has_load and Series.LOAD in series_in(documents)
    for name, document in documents.items():
        for series in (t.name for t in document.tracks if t.name not in used):
            why = "the site file does not call for it"
            why = "the load is given" if has_load and series in AT_THE_GRID else why
            notes += [f"{name}: its {series} was not used, as {why}"] * (
                not (is_regressor(series) or is_limit(series))
            )
    return notes


def _idle_forecasts(history: History, period: Period) -> list[str]:
    """Those that no built-in strategy has a use for on these days."""
    site, calendar, notes = history.site, history.site.calendar, []
    edges = (
        calendar.start_of(period.first_day),
        calendar.end_of(period.last_day or period.first_day),
    )
    cells = slice(*(max(calendar.count(history.start, edge), 0) for edge in edges))
    covering = {f.series for f in history.forecasts if not np.isnan(f.values[cells]).all()}
    for series in dict.fromkeys(f.series for f in history.forecasts if not is_limit(f.series)):
        if series not in covering:
            notes.append(f"{series.heading} has no value for the traded days, so no bid used it")
        elif series is Series.IMBALANCE_FORECAST:
            notes.append(f"{series} serves only a strategy of your own; ours never bet on it")
        elif series is Series.INTRADAY_INDEX_FORECAST and not site.forecasts.as_given:
            notes.append(f"{series} serves the built-in strategies only with forecasts.as_given")
    return notes


def merge_files(site: Site, paths: Sequence[Path], hints: Hints, fill_minutes: int) -> Document:
    """Whatever the files hold of the past, as one document that need not cover any period."""
    documents = read_documents(site, paths, hints)
    notes, present = notes_of(documents), series_in(documents)
    unwanted = {Series.PV, Series.WIND, Series.EV} - {flow.series for flow in site.flows}
    if sources := unmetered_sources(site, present):
        # Live, the load is metered apart from them, so a net load would mislead its forecasts.
        unwanted.add(Series.LOAD)
        notes.append(f"the grid meter gives no load without the {' and '.join(sources)}; add that")
    past = [series for series in Series if not is_forecast(series) and series not in unwanted]
    resampler, merged, report = merge_documents(site.calendar, documents, past, fill_minutes)
    at_the_grid = grid_series(present) if Series.LOAD in merged.keys() - present else []
    every = (track for document in documents.values() for track in document.tracks)
    issued = [track for track in every if is_forecast(track.name) and track.issued_at_s is not None]
    tracks = [replace(resampler.track(n, v), in_own_currency=True) for n, v in merged.items()]
    return Document(
        "history",
        [*tracks, *whole_tracks([Document("forecasts", issued)], salvage=False)],
        notes + _unused(site, documents, [*past, *at_the_grid]) + report,
    )


def forecasts_of(documents: Mapping[str, Document], resampler: Resampler) -> list[IssuedForecast]:
    forecasts: list[IssuedForecast] = []
    for name, document in documents.items():
        for track in (track for track in document.tracks if is_forecast(track.name)):
            if track.issued_at_s is None:
                raise InputError(f"{name}: {_undated(document, track.name)}")
            forecasts += forecast_versions(track, resampler)
    return forecasts


def notes_of(documents: Mapping[str, Document]) -> list[str]:
    return [f"{name}: {note}" for name, document in documents.items() for note in _notes(document)]


def _notes(document: Document) -> list[str]:
    prices = document.track(Series.PRICE)
    false_zeros = [f for f in (faulty_days(prices) if prices else {}).values() if "zeros" in f]
    ignored = ", ".join(map(repr, document.ignored_columns))
    return [
        *document.notes,
        *false_zeros,
        *([f"ignored the unknown column(s) {ignored}"] if ignored else []),
    ]


def _undated(document: Document, series: str) -> str:
    if document.kind == OPEN_METEO:
        return (
            "it does not say when it was known; for a forecast, give --issued-at TIME, "
            "and to take it for the weather that was, --weather-is-history"
        )
    return (
        f"{series} needs a column issued_at, holding the time at which each forecast became known, "
        "or one time for all with --issued-at"
    )

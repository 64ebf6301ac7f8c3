"""Merges data files onto a site's intervals."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from adapters.files.coverage import check_coverage, needed_series, resembles_load
from adapters.files.gaps import DEFAULT_FILL_MINUTES, fill_gaps
from adapters.files.outage_columns import outage_headings, with_outages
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
from adapters.formats.document import GRID_EXPORT, GRID_IMPORT, Document
from adapters.formats.hints import Hints, short_name
from adapters.formats.recognise import blaming, read_content, read_file
from adapters.formats.table.cells import Cells
from adapters.formats.weather import OPEN_METEO
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.history import History, IssuedForecast
from trader.inputs.market_time import Calendar, Period, iso
from trader.inputs.timeline import (
    Series,
    is_forecast,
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
    hints = replace(hints, own_headings=tuple(outage_headings(site)))
    return assemble(site, read_documents(site, paths, hints, tables), period, fill_minutes)


def read_documents(
    site: Site | None, paths: Sequence[Path], hints: Hints, tables: Mapping[str, Cells] = _NO_TABLES
) -> dict[str, Document]:
    """`tables` are already in memory, and go by their names."""
    hints = replace(hints_for(site, hints) if site else hints, lone_series=Series.LOAD)
    documents = {str(path): read_file(path, hints) for path in paths}
    documents |= {name: _read_table(name, table, hints) for name, table in tables.items()}
    for name, document in documents.items():
        with blaming(name):
            if document.is_empty:
                raise InputError("it holds no data; get it again once they are published")
            documents[name] = for_site(site, document, hints) if site else dated(document, hints)
    require_named_columns(documents, hints)
    return documents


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
    for series, heading in hints.columns.items():
        if not any(document.track(series) for document in documents.values()):
            others = ", ".join(repr(name) for d in documents.values() for name in d.ignored_columns)
            raise InputError(
                f"{', '.join(documents)}: no column of numbers is called {heading!r}; correct "
                f"--column {short_name(series)}" + (f" to one of {others[:400]}" if others else "")
            )


def assemble(
    site: Site, documents: Mapping[str, Document], period: Period | None, fill_minutes: int
) -> History:
    site, notes = with_outages(site, documents)
    notes = notes_of(documents) + notes
    present = {track.name for document in documents.values() for track in document.tracks}
    present |= {Series.LOAD} if GRID_IMPORT in present else set()
    if not (
        site.load or site.pv or site.wind or Series.LOAD in present or resembles_load(documents)
    ):
        site = site.model_copy(update={"load": Load(present=False)})
        notes.append("the data have no load_kw, so the site is traded without a load")
    needed = needed_series(site, present, documents)

    resampler, merged, report = merge_documents(site.calendar, documents, needed, fill_minutes)
    forecasts = forecasts_of(documents, resampler)
    notes += report + (price_by_product(site, merged[Series.PRICE]) if site.market.access else [])
    history = History(
        site, resampler.start, {series: merged[series] for series in needed}, forecasts
    )
    notes += check_coverage(history, documents, period) if period else []
    return replace(history, notes=(*notes, *screen_history(history, period)))


def merge_files(site: Site, paths: Sequence[Path], hints: Hints, fill_minutes: int) -> Document:
    """Whatever the files hold of the past, as one document that need not cover any period."""
    documents = read_documents(site, paths, hints)
    past = [series for series in Series if not is_forecast(series)]
    resampler, merged, report = merge_documents(site.calendar, documents, past, fill_minutes)
    notes = notes_of(documents)
    return Document(
        "history",
        [replace(resampler.track(n, v), in_own_currency=True) for n, v in merged.items()],
        notes + report,
    )


def merge_documents(
    calendar: Calendar, documents: Mapping[str, Document], wanted: Sequence[str], fill_minutes: int
) -> tuple[Resampler, dict[str, Floats], list[str]]:
    resampler = Resampler.around(
        calendar, [t for document in documents.values() for t in document.tracks]
    )
    merged: dict[str, Floats] = {}
    notes = []
    for name, document in documents.items():
        for track in (t for t in document.tracks if t.name in (*wanted, GRID_IMPORT, GRID_EXPORT)):
            filled, report = fill_gaps(track, fill_minutes)
            notes += [f"{name}: {line}" for line in report]
            with blaming(name):
                _merge(merged, track.name, resampler.fit(filled), resampler)
    if Series.LOAD in wanted and Series.LOAD not in merged and GRID_IMPORT in merged:
        notes.append(_load_from_grid(merged))
    return resampler, merged, notes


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


def _merge(merged: dict[str, Floats], series: str, values: Floats, resampler: Resampler) -> None:
    known = merged.setdefault(series, values)
    if len(clashes := np.flatnonzero(np.abs(known - values) > 1e-9)):
        raise InputError(
            f"its {series} differs from an earlier file's at {iso(resampler.time(clashes[0]))}; "
            "remove the column, or the overlapping rows, from one of them"
        )
    np.copyto(known, values, where=~np.isnan(values))


def _load_from_grid(merged: dict[str, Floats]) -> str:
    """A meter at the grid connection shows the load less what the PV covered."""
    # Whichever sign a file gives it, an export is an export.
    load_kw = merged[GRID_IMPORT] - np.abs(merged.get(GRID_EXPORT, 0.0))
    for series, sign in ((Series.PV, 1), (Series.WIND, 1), (Series.EV, -1)):
        load_kw = load_kw + sign * merged.get(series, 0.0)
    merged[Series.LOAD] = load_kw.round(9)
    note = (
        "the load was worked out as import less export plus PV, as if no battery or engine had run"
    )
    if Series.PV in merged and GRID_EXPORT not in merged:
        note += "; the data have no export, so none is assumed"
    return note

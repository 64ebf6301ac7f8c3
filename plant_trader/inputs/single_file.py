"""What a file holds, or a few together, with the notes that its reader should see."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from adapters.files.data_file import notes_of, read_documents, require_named_columns
from adapters.files.merging import merge_documents, series_in
from adapters.files.metering import as_metered
from adapters.files.price_days import faulty_days
from adapters.files.site_series import hints_for
from adapters.formats.document import Document, Track
from adapters.formats.hints import Hints, is_price
from adapters.formats.recognise import read_file
from trader.errors import InputError
from trader.inputs.market_time import calendar_for
from trader.inputs.timeline import Series, is_forecast
from trader.markets.zones import MARKET_TIMEZONE
from trader.site import Site


def read_prices(file: Path, hints: Hints) -> tuple[list[Track], list[str]]:
    document = read_file(file, hints)
    if document.is_empty:
        raise InputError(f"{file}: no data; it holds no prices, which may not be published yet")
    require_named_columns({str(file): document}, hints)
    if day_ahead := document.track(Series.PRICE):
        tracks, notes = [day_ahead], [*faulty_days(day_ahead).values()]
        if unpriced := len(day_ahead.values) - len(day_ahead.given().values):
            notes.append(f"{unpriced} interval(s) have no price, and are left out")
    else:
        tracks = [track for track in document.tracks if is_price(track.name)]
        notes = ["these are not day-ahead prices; see the header"]
    if not tracks:
        raise InputError(
            f"{file}: holds no prices; if it does, name their column with --column, "
            "or see what it holds with `trader convert`"
        )
    return tracks, [*document.notes, *notes]


def read_everything(
    file: Path, hints: Hints, site: Site | None
) -> tuple[list[Track], list[str], str]:
    """Also the clock on which its days are best shown."""
    if site:
        (document,) = read_documents(site, [file], hints).values()
    elif (document := read_file(file, hints)).is_empty:
        raise InputError(f"{file}: no data; they may not be published yet")
    else:
        require_named_columns({str(file): document}, hints)
        (document,) = as_metered({str(file): document}).values()
    ignored = (f"ignored the column {heading!r}" for heading in document.ignored_columns)
    return list(document.tracks), [*document.notes, *ignored], _clock([document], site)


def read_together(
    files: Sequence[Path], hints: Hints, site: Site | None
) -> tuple[list[Track], list[str], str]:
    documents = read_documents(site, files, hints)
    timezone = _clock(documents.values(), site)
    calendar = site.calendar if site else calendar_for(timezone, 15)
    past = [series for series in {*series_in(documents), Series.LOAD} if not is_forecast(series)]
    resampler, merged, report = merge_documents(calendar, documents, past, 0, whole_days=True)
    forecasts = [t for d in documents.values() for t in d.tracks if is_forecast(t.name)]
    tracks = [resampler.track(series, values) for series, values in merged.items()]
    return [*tracks, *forecasts], [*notes_of(documents), *report], timezone


def _clock(documents: Iterable[Document], site: Site | None) -> str:
    own = next(filter(None, (document.timezone for document in documents)), None)
    return own or (site and hints_for(site, Hints()).likely_timezone) or MARKET_TIMEZONE

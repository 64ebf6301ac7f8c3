"""Read data files into a DataFrame."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Literal

import pandas as pd

from adapters.files.call_columns import with_setpoint_shared
from adapters.files.data_file import forecasts_of, notes_of
from adapters.files.data_frame import NOTES, SYNTHETIC, frame_of, time_index
from adapters.files.gaps import DEFAULT_FILL_MINUTES
from adapters.files.merging import merge_documents
from adapters.files.settings import Value
from adapters.formats.hints import Hints, check_issue_time, check_rate, check_timezone, series_named
from plant_trader.inputs.arguments import (
    DataSource,
    PathText,
    SiteOrPath,
    as_data,
    as_settings,
)
from plant_trader.inputs.data import Data
from trader.errors import InputError
from trader.inputs.market_time import calendar_for
from trader.inputs.timeline import (
    is_forecast,
)
from trader.site import Site

log = logging.getLogger(__name__)

_QUARTER_HOURS = calendar_for("UTC", 15)


def read_data(
    data: DataSource,
    site: SiteOrPath | None = None,
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
    stamps: Mapping[str, Literal["start", "end"]] | None = None,
    timezone: str | None = None,
    zone: str | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    issued_at: datetime | str | None = None,
    weather_is_history: bool = False,
    fill_minutes: int = DEFAULT_FILL_MINUTES,
    rates: Mapping[str, float | PathText] | None = None,
) -> pd.DataFrame:
    """Reads files of any known format, and merges them into a table with a UTC index.

    The rows are the site's intervals, or quarter-hours without a site. `"synthetic"` gives a
    made-up year 2025 for the site. `columns`, `units` and `stamps` are by series, as in
    `columns={"load": "Verbrauch"}`; `docs/data-files.md` explains them and the other options.
    Every guess and every filled gap is logged as a warning, and listed in `attrs["notes"]`.
    """
    hints = Hints(
        zone=zone,
        timezone=timezone and check_timezone(timezone),
        columns=_by_series(columns),
        units=_by_series(units),
        stamps=_by_series(stamps),
        date_order=date_order,
        decimal=decimal,
        issued_at=check_issue_time(str(issued_at)) if issued_at else None,
        weather_is_history=weather_is_history,
        rates=dict(check_rate(f"{code}={rate}") for code, rate in (rates or {}).items()),
    )
    source = replace(as_data(data, fill_minutes), hints=hints)
    own_site = None if site is None else as_settings(site)
    frame, notes = (_made_up if source.is_made_up else _merged)(source, own_site)
    for note in notes:
        log.warning("%s", note)
    frame.attrs = {NOTES: [*source.notes, *notes], SYNTHETIC: source.is_synthetic}
    return frame


def _by_series(option: Mapping[str, Value] | None) -> dict[str, Value]:
    if not isinstance(option, Mapping | None):
        raise InputError(
            f"{option!r} does not name its series; write it like {{'load': {option!r}}}"
        )
    return {series_named(name): value for name, value in (option or {}).items()}


def _made_up(source: Data, site: Site | None) -> tuple[pd.DataFrame, list[str]]:
    if not site:
        raise InputError("synthetic data are made to suit a site; pass one")
    history = source.history(site, None)
    index = time_index(history.start, site.calendar.step, history.length)
    return frame_of(index, {str(s): values for s, values in history.columns.items()}, ()), []


def _merged(source: Data, site: Site | None) -> tuple[pd.DataFrame, list[str]]:
    documents, calendar = source.documents(site), site.calendar if site else _QUARTER_HOURS
    documents = with_setpoint_shared(site, documents) if site else documents
    names = {track.name for document in documents.values() for track in document.tracks}
    resampler, columns, filled = merge_documents(
        calendar, documents, [n for n in names if not is_forecast(n)], source.fill_minutes
    )
    index = time_index(resampler.start, calendar.step, resampler.length)
    frame = frame_of(index, columns, forecasts_of(documents, resampler))
    return frame, [*notes_of(documents), *filled]

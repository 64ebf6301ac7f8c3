"""Downloads history into a data file, asking only for the days that the file still lacks."""

import logging
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

import numpy as np

from adapters.feeds.archive import Archive, Days, left_out_notes, received_at
from adapters.feeds.http import is_outage
from adapters.files.price_days import unusable_days, without_days
from adapters.files.resampling import Resampler
from adapters.files.series_file import write_tracks
from adapters.files.site_series import forecast_versions
from adapters.files.writing import writing
from adapters.formats.document import Document, Track
from adapters.formats.hints import Hints
from adapters.formats.joining import whole_tracks
from adapters.formats.limits import read_bytes
from adapters.formats.recognise import read_file
from adapters.formats.zones import MARKET_CALENDAR
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.timeline import Series, is_forecast
from trader.markets.rules import Market

log = logging.getLogger(__name__)

_OWN_OPENING = b"time,zone,"


class Download:
    """The file's contents by the quarter-hour, whatever each source's resolution."""

    def __init__(self, path: Path, zone: str, days: Days) -> None:
        self._path, self._zone, self._days = path, zone, days
        tracks = _earlier_download(path, zone)
        start_s, end_s = (
            MARKET_CALENDAR.start_of(days.first).timestamp(),
            MARKET_CALENDAR.end_of(days.last).timestamp(),
        )
        asked = Track.of("", [(start_s, end_s - start_s, None)])
        self._resampler = Resampler.around(MARKET_CALENDAR, [asked, *tracks])
        self._columns: dict[str, Floats] = {}
        self._forecasts: dict[str, Track] = {}  # whose columns only show what is there
        for track in tracks:
            if is_forecast(track.name):
                self._add_forecast(track)
            else:
                self._columns[track.name] = self._resampler.fit(track)
        self._is_saved = True

    def missing(self, alternatives: Sequence[Series]) -> list[date]:
        """The days that none of these series covers whole, or that any of these forecasts lacks."""
        columns = [self._columns[series] for series in alternatives if series in self._columns]
        # A zone may lack a kind of forecast altogether, but those that it has come one by one.
        columns = [column for column in columns if not np.isnan(column).all()]
        lacks = any if columns and is_forecast(alternatives[0]) else all
        return [d for d in self._days if lacks(np.isnan(c[self._cells(d)]).any() for c in columns)]

    async def take_from(
        self,
        archive: Archive,
        today: date,
        on_progress: Callable[[int], None],
        now: Callable[[], datetime] | None = None,
    ) -> None:
        """Saves after every request, so a failure or an interruption loses nothing."""
        missing = self.missing(archive.series)
        wanted = {day for day in missing if archive.covers.first <= day <= archive.covers.last}
        failure = None
        async for span, outcome in archive.download_apart(archive.spans(wanted), wanted, today):
            days = wanted.intersection(span)
            if isinstance(outcome, Document):
                self._add(received_at(outcome, now()) if now else outcome, archive, days)
                self._save()
                on_progress(len(days.difference(self.missing(archive.series))))
            else:
                failure = outcome if is_outage(outcome) else InputError(f"{span}: {outcome}")
        if failure:
            raise failure

    def _add(self, document: Document, archive: Archive, days: set[date]) -> None:
        notes = [*document.notes, *left_out_notes(document), *filter(None, [document.problem])]
        for track in (track for track in document.tracks if is_forecast(track.name)):
            self._add_forecast(track, days)
        for track in (track for track in document.tracks if not is_forecast(track.name)):
            faults = unusable_days(track, Market()) if track.name == Series.PRICE else {}
            notes += [f"{fault}, and was left out" for day, fault in faults.items() if day in days]
            values = self._resampler.fit(without_days(track, list(faults)))
            for cells in map(self._cells, days):
                if (given := ~np.isnan(values[cells])).any():
                    column = self._columns.setdefault(track.name, np.full(len(values), np.nan))
                    np.copyto(column[cells], values[cells], where=given)
                    self._is_saved = False
        for note in notes:
            log.warning("%s: %s", archive.name, note)

    def _add_forecast(self, track: Track, days: Collection[date] | None = None) -> None:
        """Every version of it, where the file has none yet."""
        is_open = np.full(self._resampler.length, days is None)
        for day in days or ():
            is_open[self._cells(day)] = True
        column = self._columns.setdefault(track.name, np.full(len(is_open), np.nan))
        is_open &= np.isnan(column)
        parts = [self._forecasts[track.name]] if track.name in self._forecasts else []
        for version in forecast_versions(track, self._resampler):
            part = self._resampler.track(track.name, version.values)
            parts.append(replace(part, issued_at_s=version.issued_at_s).where(is_open))
            np.copyto(column, version.values, where=is_open & ~np.isnan(version.values))
            self._is_saved = False
        if parts:
            (self._forecasts[track.name],) = whole_tracks([Document("", parts)], salvage=False)

    def _cells(self, day: date) -> slice:
        return slice(
            *map(
                self._resampler.index, (MARKET_CALENDAR.start_of(day), MARKET_CALENDAR.end_of(day))
            )
        )

    def _save(self) -> None:
        if self._is_saved:
            return
        draft = self._path.with_name(f".{self._path.name}.part")
        tracks = [
            self._forecasts.get(name) or self._resampler.track(name, values)
            for name, values in self._columns.items()
            if not np.isnan(values).all()
        ]
        with writing(self._path):
            with draft.open("w", encoding="utf-8", newline="") as file:
                write_tracks(file, tracks, self._zone)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        self._is_saved = True


def _earlier_download(path: Path, zone: str) -> Sequence[Track]:
    if not path.exists():
        return []
    document = (
        read_file(path, Hints(zone=zone)) if read_bytes(path).startswith(_OWN_OPENING) else None
    )
    if not document or document.ignored_columns:
        raise InputError(
            f"{path}: was not written by `trader fetch`, and is left alone; name another file"
        )
    return document.tracks

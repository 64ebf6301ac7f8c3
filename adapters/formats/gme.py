"""GME's XML files, its API's rows and its web site's JSON. Its spreadsheets are plain tables."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from adapters.formats.document import Document, Track
from adapters.formats.hints import Hints
from adapters.formats.periods import period_spans
from adapters.formats.zones import choose_zone
from trader.errors import InputError
from trader.inputs.timeline import Series

_NOT_ZONES = ("Data", "Mercato", "Ora", "Periodo", "Granularity")
_MARKETS = {"MGP": Series.PRICE, "MI1": Series.IDA1, "MI2": Series.IDA2, "MI3": Series.IDA3}
_STEPS_S = {"PT15": 900, "PT30": 1800, "PT60": 3600}


class _Row(NamedTuple):
    zone: str
    day: str
    number: int
    step_s: int | None
    price: object
    series: Series = Series.PRICE


def read_gme_xml(roots: Sequence[Element], hints: Hints) -> Document:
    rows = []
    for element in (row for root in roots for row in root if row.tag.startswith("Prezzi")):
        cells = {cell.tag: (cell.text or "").strip() for cell in element}
        series = _series_of(cells.get("Mercato"))
        step_s = _STEPS_S[cells.get("Granularity", "PT15")] if "Periodo" in cells else 3600
        number = int(cells.get("Periodo") or cells["Ora"])
        rows += [
            _Row(z, cells["Data"], number, step_s, p, series)
            for z, p in cells.items()
            if z not in _NOT_ZONES
        ]
    return _document(rows, hints)


def read_gme_rows(records: Iterable[Mapping[str, Any]], hints: Hints) -> Document:
    rows = []
    for record in records:
        cells = {key.lower(): value for key, value in record.items()}
        hour, period = int(cells.get("hour") or 0), int(cells.get("period") or 0)
        rows.append(
            _Row(
                cells["zone"],
                str(cells["flowdate"]),
                period or hour,
                None if period else 3600,
                cells["price"],
                _series_of(cells.get("market")),
            )
        )
    return _document(rows, hints)


def is_website_json(content: object) -> bool:
    return bool(_website_lists(content, ""))


def read_gme_website(content: object, hints: Hints) -> Document:
    rows = []
    for zone, points in _website_lists(content, hints.zone or "").items():
        hourly = len({(point["df"], point["h"]) for point in points}) == len(points)
        key, step_s = ("h", 3600) if hourly else ("qh", 900)
        rows += [_Row(zone.upper(), str(p["df"]), int(p[key]), step_s, p["p"]) for p in points]
    return _document(rows, hints)


def _website_lists(content: object, label: str) -> dict[str, list[Any]]:
    if isinstance(content, dict):
        return {
            z: rows
            for key, part in content.items()
            for z, rows in _website_lists(part, key).items()
        }
    if isinstance(content, list) and content and isinstance(content[0], dict):
        return {label: content} if {"df", "h", "p"} <= content[0].keys() else {}
    return {}


def _series_of(market: str | None) -> Series:
    if series := _MARKETS.get((market or "MGP").replace("-A", "")):
        return series
    raise InputError(f"it holds the market {str(market)[:20]}; get MGP, or one of MI-A1 to MI-A3")


def _document(rows: list[_Row], hints: Hints) -> Document:
    if not rows:
        return Document("GME")
    zone = choose_zone(dict.fromkeys(row.zone for row in rows), hints.zone)
    markets = dict.fromkeys(row.series for row in rows)
    parts = ([r for r in rows if r.zone == zone and r.series == series] for series in markets)
    return Document("GME", [_track(part, hints) for part in parts if part])


def _track(rows: list[_Row], hints: Hints) -> Track:
    by_day: dict[str, list[_Row]] = defaultdict(list)
    for row in rows:
        by_day[row.day].append(row)
    spans = []
    for day, found in by_day.items():
        # A download holds the quarter-hours and their hourly means side by side.
        step_s = min((row.step_s for row in found), key=lambda step: step or 0)
        finest = [row for row in found if row.step_s == step_s]
        days = [date.fromisoformat(day[:10])] * len(finest)
        times = period_spans(days, [row.number for row in finest], "Europe/Rome", step_s)
        spans += [
            (*time, european_number(row.price)) for time, row in zip(times, finest, strict=True)
        ]
    return Track.of(rows[0].series, spans, hints.salvage)


def european_number(value: object) -> float | None:
    """With a decimal comma if it has a comma at all, and otherwise with a point."""
    text = "" if value is None else str(value).strip()
    return float(text.replace(".", "").replace(",", ".") if "," in text else text) if text else None

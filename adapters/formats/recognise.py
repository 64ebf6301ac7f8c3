"""Tells a file's format from its content, and reads it."""

import base64
import gc
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from adapters.files.text import decode
from adapters.formats import entsoe, gme, green_button, mscons, nem12, omie, replies, weather
from adapters.formats.document import Document
from adapters.formats.exchange import in_euros_or_own
from adapters.formats.hints import Hints
from adapters.formats.joining import join, whole_tracks
from adapters.formats.limits import gunzip, parse_json, parse_xml, read_bytes, unzip
from adapters.formats.questions import UnclearError, asking_once
from adapters.formats.table import cells, from_web_page, read_table
from trader.errors import InputError

# A key that only this format has, and its reader.
_JSON_FORMATS = {
    "unix_seconds": replies.read_energy_charts,
    "multiAreaEntries": replies.read_nord_pool,
    "multiIndexEntries": replies.read_nord_pool,
    "total_count": replies.read_elia,
    "records": replies.read_energinet,
    "outputs": weather.read_pvgis_json,
    "utc_offset_seconds": weather.read_open_meteo,
}
_ROWS_OF_A_DAY = 23
_NO_DATA = re.compile(r"(?i)(read|lies|lees)_?(me|mich|mij)\b|\.pdf$")
_GZIP = b"\x1f\x8b"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_file(path: Path, hints: Hints) -> Document:
    content = read_bytes(path)
    gc.disable()  # or it would walk a large table's rows again and again, for half of the time
    try:
        with blaming(str(path)):
            return read_content(content, hints.for_file(path))
    finally:
        gc.enable()


@contextmanager
def blaming(source: str) -> Iterator[None]:
    """Puts the file's or service's name before an error's message."""
    try:
        yield
    except InputError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        message = f"{source}{joint}{error}"
        if isinstance(error, UnclearError):
            raise UnclearError(
                message, [q._replace(file=source) for q in error.questions]
            ) from None
        raise type(error)(message) from None


def read_content(content: bytes | cells.Cells, hints: Hints) -> Document:
    return asking_once(partial(_read_content, content), hints)


def _read_content(content: bytes | cells.Cells, hints: Hints) -> Document:
    try:
        document = (
            read_table(content, hints)
            if isinstance(content, cells.Cells)
            else _read(content, hints, zipped=False)
        )
        document = in_euros_or_own(document, hints)
        # A series that changes its currency comes as two tracks.
        is_split = len({track.name for track in document.tracks}) < len(document.tracks)
        return (
            replace(document, tracks=whole_tracks([document], hints.salvage))
            if is_split
            else document
        )
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        # The readers trust a format's structure, and this is where a breach of it arrives.
        raise InputError(
            f"it does not keep to its format ({type(error).__name__}: {str(error)[:100]}); "
            "get it again from its source"
        ) from None


def _read(content: bytes, hints: Hints, zipped: bool) -> Document:
    if content.startswith(_GZIP) and not zipped:
        content = gunzip(content)
    if content.startswith(b"PK"):
        return _read_zip(content, hints, zipped)
    if content.startswith(b"PAR1"):
        return read_table(cells.from_parquet(content), hints)
    if content.startswith(_OLD_EXCEL):
        return read_table(cells.from_workbook(content, {}), hints)
    return _read_text(decode(content), hints, zipped)


def _read_text(text: str, hints: Hints, zipped: bool) -> Document:
    opening = text.lstrip()[:200].lower()
    if not opening:
        raise InputError("it is empty; get it again")
    if opening.startswith(("<!doctype html", "<html", "<table")):
        if len((page := from_web_page(text)).rows) < _ROWS_OF_A_DAY:
            raise InputError("it is a web page, not data; download the data themselves")
        return read_table(page, hints)
    if opening[0] == "<":
        return _read_xml([parse_xml(text.lstrip())], hints)
    if opening[0] == "{" or (opening[0] == "[" and opening[1:].lstrip()[:1] in "{[]"):
        return _read_json(parse_json(text), hints, zipped)
    if mscons.is_edifact(text):
        return mscons.read_mscons(text, hints)
    if nem12.is_nem12(text):
        return nem12.read_nem12(text, hints)
    if omie.is_omie(text):
        return omie.read_omie(text, hints)
    if weather.is_pvgis_csv(text):
        return weather.read_pvgis_csv(text, hints)
    return read_table(cells.from_text(text), hints)


def _read_zip(content: bytes, hints: Hints, zipped: bool = False) -> Document:
    members = unzip(content)
    if "xl/workbook.xml" in members:
        return read_table(cells.from_workbook(content, members), hints)
    if zipped:
        raise InputError("it holds a ZIP file within a ZIP file; unzip it first")
    members = {name: part for name, part in members.items() if not name.startswith("__MACOSX")}
    notes = [f"ignored {name!r} in it" for name in members if _NO_DATA.search(name)]
    parts = {name: part for name, part in members.items() if not _NO_DATA.search(name)}
    if parts and all(p.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<") for p in parts.values()):
        return _read_xml([parse_xml(decode(part).lstrip()) for part in parts.values()], hints)
    documents = []
    for name, part in parts.items():
        with blaming(name) if len(parts) > 1 else nullcontext():
            documents.append(in_euros_or_own(_read(part, hints, zipped=True), hints))
    whole = join(documents, hints.salvage)
    return replace(whole, notes=[*whole.notes, *notes])


def _read_xml(roots: list[Element], hints: Hints) -> Document:
    if all(root.tag in entsoe.ROOTS for root in roots):
        return entsoe.read_entsoe(roots, hints)
    if all(root.tag == "NewDataSet" for root in roots):
        return gme.read_gme_xml(roots, hints)
    if roots[0].tag == "Workbook":
        raise InputError("it is a spreadsheet in Excel's XML format; open it and save it as XLSX")
    if all(map(green_button.is_green_button, roots)):
        return green_button.read_green_button(roots, hints)
    # What a root says of itself, such as the days asked for, is no part of any record.
    nested = list(map(_children, roots))
    if any(cells.count_records(content) < 2 for content in nested):
        raise InputError(
            f"it is XML of an unknown kind ({roots[0].tag[:60]}), with no timed records"
        )
    return join([read_table(cells.from_json(content), hints) for content in nested], hints.salvage)


def _children(element: Element) -> dict[str, object]:
    """As JSON would hold them."""
    found = defaultdict(list)
    for child in element:
        text = (child.text or "").strip()
        is_leaf = not (len(child) or child.attrib)
        own = {"value": text} if text else {}
        found[child.tag].append(text if is_leaf else child.attrib | own | _children(child))
    return {tag: items if items[1:] else items[0] for tag, items in found.items()}


def _read_json(content: Any, hints: Hints, zipped: bool) -> Document:  # noqa: ANN401
    if isinstance(content, list):
        return _read_records(content, hints)
    for key, read in _JSON_FORMATS.items():
        if key in content and not (key == "records" and _lacks_areas(content[key])):
            return read(content, hints)
    lowered = {key.lower(): value for key, value in content.items()}
    if "contentresponse" in lowered and not zipped:
        return _read_gme_envelope(lowered, hints)
    data = content.get("data")
    if content.get("object") == "list" or (
        isinstance(data, list) and "marketprice" in str(data[:1])
    ):
        return replies.read_awattar(content, hints)
    if "watt" in str(content.get("result"))[:200]:
        return weather.read_forecast_solar(content, hints)
    if (problem := replies.error_message(content)) and cells.count_records(content) < 2:
        raise InputError(f"it is a service's error reply: {problem}")
    if gme.is_website_json(content):
        return gme.read_gme_website(content, hints)
    return read_table(cells.from_json(content), hints)


def _lacks_areas(records: Any) -> bool:  # noqa: ANN401
    return bool(records) and "PriceArea" not in records[0]


def _read_records(records: list[Any], hints: Hints) -> Document:
    if not records:
        return Document("JSON")
    keys = {key.lower() for key in records[0]} if isinstance(records[0], dict) else set()
    if "pricearea" in keys:
        return replies.read_energinet({"records": records}, hints)
    if {"datetime", "imbalanceprice"} <= keys:
        return replies.read_elia({"results": records}, hints)
    if "flowdate" in keys:
        return gme.read_gme_rows(records, hints)
    if gme.is_website_json(records):
        return gme.read_gme_website(records, hints)
    return read_table(cells.from_json(records), hints)


def _read_gme_envelope(reply: dict[str, Any], hints: Hints) -> Document:
    if reply["contentresponse"]:
        return _read_zip(base64.b64decode(reply["contentresponse"]), hints)
    problem = str(reply.get("resultrequest") or "")
    if problem and not any(words in problem.lower() for words in ("no data", "nessun dato")):
        raise InputError(f"GME refused the request: {problem[:200]}")
    return Document("GME")

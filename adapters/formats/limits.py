"""Limits far above real use, so that a wrong or hostile file is refused before it costs much."""

import gzip
import io
import json
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from trader.errors import InputError

MEGABYTE = 1_000_000
MAX_FILE_BYTES = 256 * MEGABYTE
MAX_UNZIPPED_BYTES = 512 * MEGABYTE
MAX_MEMBERS = 10_000
MAX_DEPTH = 32
MAX_ROWS = 6_000_000
MAX_COLUMNS = 1000
MAX_CELLS = 40_000_000
MAX_SPAN_YEARS = 60


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_FILE_BYTES
            content = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: is larger than {MAX_FILE_BYTES // MEGABYTE} MB; split it")
    return content


def check_table_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"it has more than {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells; "
            "split it"
        )


def too_deep() -> InputError:
    return InputError(f"it is nested more than {MAX_DEPTH} deep, which no known format is")


def unzip(content: bytes) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) > MAX_MEMBERS or sum(m.file_size for m in members) > MAX_UNZIPPED_BYTES:
                raise InputError(
                    f"it unzips to more than {MAX_UNZIPPED_BYTES // MEGABYTE} MB "
                    f"or {MAX_MEMBERS:,} files; split it"
                )
            if any(
                member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
                for member in members
            ):
                raise NotImplementedError("unusual compression")
            # Asking for no more than the stated size keeps a member that lies from inflating.
            return {m.filename: archive.open(m).read(m.file_size + 1) for m in members}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"it is a damaged or locked ZIP file ({error}); get it again") from None


def gunzip(content: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(content)) as file:
            plain = file.read(MAX_FILE_BYTES + 1)
    except (OSError, zlib.error, EOFError) as error:
        raise InputError(f"it is a damaged gzip file ({error}); get it again") from None
    if len(plain) > MAX_FILE_BYTES:
        raise InputError(f"it unpacks to more than {MAX_FILE_BYTES // MEGABYTE} MB; split it")
    return plain


def parse_json(text: str) -> Any:  # noqa: ANN401
    marks = np.frombuffer(re.sub(r'"(?:[^"\\]|\\.)*+"?|[^"\[\]{}]+', "", text).encode(), np.uint8)
    if np.cumsum(np.where(np.isin(marks, list(b"[{")), 1, -1)).max(initial=0) > MAX_DEPTH:
        raise too_deep()
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(
            f"it is not valid JSON ({error}); it may be cut off, so get it again"
        ) from None


def parse_xml(text: str) -> Element:
    """With namespaces taken off the tags, since their versions vary."""
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise too_deep()
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
    except ParseError as error:
        raise InputError(
            f"it is not valid XML ({error}); it may be cut off, so get it again"
        ) from None
    except DefusedXmlException:
        raise InputError(
            "it declares a document type or entities, which no known format does"
        ) from None
    root: Element = element
    return root

"""Reads a user's text, however their editor encoded it."""

import codecs
import unicodedata
from pathlib import Path

from adapters.formats.limits import read_bytes
from trader.errors import InputError


def read_text(path: Path) -> str:
    content = read_bytes(path)
    try:
        return unicodedata.normalize("NFC", decode(content))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decode(content: bytes) -> str:
    encodings = ["utf-8-sig", "cp1252", "cp1250", "latin-1"]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif content[:200].count(0) > len(content[:200]) / 3:  # UTF-16 without its mark
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return (
                text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")
            )
    raise InputError("it is not text, nor any known format; save it as text in UTF-8")

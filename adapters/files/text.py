"""Reads a user's text, however their editor encoded it."""

import codecs
import re
import unicodedata
from itertools import pairwise
from pathlib import Path

from adapters.formats.limits import read_bytes
from trader.errors import InputError

# Those of Windows, DOS and old Macs in Europe, the commonest first.
_CODE_PAGES = ("cp1252", "cp1250", "cp1257", "cp1251", "cp1253", "cp850", "mac-roman")
_CLEAR_LEAD = 1.3  # of one code page's score over another's
_SAMPLED_LINES = 200
_USUAL_SIGNS = "€£°²³µ§\N{NO-BREAK SPACE}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}„“”"


def read_text(path: Path) -> str:
    return read_texts(path)[0][1]


def read_texts(path: Path) -> list[tuple[str, str]]:
    """Each encoding that the file may be in, the likeliest first, with the text that it gives."""
    content = read_bytes(path)
    try:
        texts = [(name, _decoded(content, name)) for name in _encodings(content)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return [(name, unicodedata.normalize("NFC", text)) for name, text in texts]


def decode(content: bytes) -> str:
    return _decoded(content, _encodings(content)[0])


def _decoded(content: bytes, encoding: str) -> str:
    text = content.decode(encoding) if _fits(content, encoding) else "\0"
    if "\0" in text:
        raise InputError("it is not text, nor any known format; save it as text in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _fits(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _encodings(content: bytes) -> list[str]:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if content[:200].count(0) > len(content[:200]) / 3:  # UTF-16 without its mark
        return ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    return ["utf-8"] if b"\0" in content or _fits(content, "utf-8") else _code_pages(content)


def _code_pages(content: bytes) -> list[str]:
    import chardet

    lines = [line for line in dict.fromkeys(content.splitlines()) if not line.isascii()]
    sample = b"\n".join(line[:2000] for line in lines[:_SAMPLED_LINES])
    # A few accented letters among numbers tell the library little, so oddities count first.
    odd = {name: _oddities(sample.decode(name)) for name in _CODE_PAGES if _fits(content, name)}
    names = [name for name in odd if odd[name] == min(odd.values())]
    scores = {
        codecs.lookup(guess["encoding"]).name: guess["confidence"]
        for guess in chardet.detect_all(sample, ignore_threshold=True, include_encodings=names)
        if guess["encoding"]
    }
    best = max(scores.values(), default=0.0)
    return [name for name in names if _CLEAR_LEAD * scores.get(name, 0.0) >= best] or names


def _oddities(text: str) -> int:
    """Rare signs, signs within words, capitals out of place, and words of two alphabets."""
    count = sum(not (c.isascii() or c.isalpha() or c in _USUAL_SIGNS) for c in text)
    count += len(re.findall(r"[£²³§][a-z]", text))
    for word in re.findall(r"[^\W\d_]+", text):
        if not word.isascii():
            count += len({unicodedata.name(letter, "?").split()[0] for letter in word}) > 1
            count += any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word))
            count += len(word) > 3 and all("\x80" < letter < "\u0250" for letter in word)
    return count

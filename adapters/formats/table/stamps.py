"""Reads dates and times of day in the spellings that people use."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from adapters.formats.questions import ask
from trader.arrays import Floats, Ints
from trader.errors import InputError

_Clock = tuple[float, float, bool]  # seconds into the day, the offset, and whether an end follows

DAY_S = 86400
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH_DAYS = 25569
_OFFSETS_H = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "CET": 1, "MEZ": 1, "WEST": 1, "BST": 1}
_OFFSETS_H |= {"CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3}
_MONTHS = (
    "jan gen ene", "feb fev", "mar mrz mrt maa mae", "apr abr avr", "may mai mag mei",
    "jun giu juin", "jul lug juil", "aug ago aou", "sep set", "oct okt ott", "nov", "dec dez dic",
)  # fmt: skip
_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,2})[:h](\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:\s*([AP])\.?M\.?)?(?:\s*Uhr)?"
    rf"(?:\s*\(?({'|'.join(_OFFSETS_H)})\b\)?)?(?:\s?([+-])(\d\d?):?(\d\d)?(?![\d./-]))?"
    r"(\s*(?:-|\N{EN DASH}|to|bis|/)\s*\d.*)?$",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d{6})[T:_ ]?(\d\d)(\d\d)(\d\d)?(Z?)", re.IGNORECASE)
# Other ways to write the time of day after a date, such as 12.15 AM and Kl. 00-01.
_AFTER_DATE = r"(?i)(?<=.{4}\d\d),?(?:\s+|T)(?:klo?\.? ?)?"
_RESPELLINGS = (
    (re.compile(_AFTER_DATE + r"(\d\d?)\.(\d\d)\.(\d\d)(\s*[AP]M)?$"), r" \1:\2:\3\4"),
    (re.compile(_AFTER_DATE + r"(\d\d?)\.(\d\d)(\s*[AP]M)?$"), r" \1:\2\3"),
    (re.compile(_AFTER_DATE + r"(\d\d?) ?[-\N{EN DASH}] ?(\d\d?)(?: ?h| Uhr)?$"), r" \1:00-\2:00"),
    (re.compile(_AFTER_DATE + r"(\d\d?)(\s*[AP]M| Uhr)$"), r" \1:00\2"),
)
# The rows' order tells the two hours apart just as well as 2A:00 and 2B:00, or "DST".
_OF_THE_AUTUMN = re.compile(r"(?<=2)[AB](?=:\d\d)| DST$")
_OBIS = re.compile(r"\b\d-\d\d?:\d\d?\.\d")
_DATE_LIKE = re.compile(
    r"\d{1,4}([-./])\s?\d{1,2}\1\s?\d{2,4}|\d{4}[-./年]\d\d?[-./月]\d|^(19|20)\d\d[01]\d[0-3]\d|^[12]\d{9}(000)?$"
    r"|^[345]\d{4}([.,]\d+(e0)?)?$|(\d[-. ]+[^\W\d]{3,10}|[^\W\d]{3,10}\.? \d\d?(st|nd|rd|"
    r"th)?)[-.,/ ]+\d\d"
)


def looks_like_date(cell: str) -> bool:
    return len(cell) < 100 and _DATE_LIKE.search(cell) is not None and not _OBIS.search(cell)


def looks_like_clock(cell: str) -> bool:
    return len(cell) < 100 and _CLOCK.match(_OF_THE_AUTUMN.sub("", cell)) is not None


def is_written_time(cell: str) -> bool:
    """A date or a time of day that could not be a plain number instead."""
    is_number = re.fullmatch(r"\d+([.,]\d+(e0)?)?", cell)
    return not is_number and (looks_like_date(cell) or looks_like_clock(cell))


@dataclass(frozen=True)
class Stamps:
    days: Ints  # since 1970
    clock_s: Floats  # NaN where there is only a date
    offset_s: Floats  # NaN where there is no zone
    are_ranges: bool

    @property
    def naive_s(self) -> Ints:
        return self.days * DAY_S + np.nan_to_num(self.clock_s).astype(np.int64)

    @property
    def has_time_of_day(self) -> bool:
        return bool(np.nan_to_num(self.clock_s).any())

    def dates(self) -> list[date]:
        return [date.fromordinal(_EPOCH + day) for day in self.days.tolist()]


def read_stamps(
    cells: Sequence[str], lines: Sequence[int], heading: str, order: str | None
) -> Stamps:
    date_texts, clocks = [], []
    # Dates and times of day both repeat, so most cells are two known parts, cut at the same place.
    known_dates: dict[str, str] = {}
    known_clocks: dict[str, _Clock] = {}
    cut = 1
    for cell, line in zip(cells, lines, strict=True):
        text, clock = known_dates.get(cell[:cut]), known_clocks.get(cell[cut - 1 :])
        if text is None or clock is None:
            try:
                text, clock, found_at = _split(cell)
            except ValueError:
                raise _not_a_time(line, heading, cell) from None
            if found_at and cell.isascii():
                cut = found_at
                known_dates[cell[:cut]], known_clocks[cell[cut - 1 :]] = text, clock
        date_texts.append(text)
        clocks.append(clock)
    try:
        days = _read_dates(list(dict.fromkeys(date_texts)), order)
    except _BadDateError as error:
        row = date_texts.index(str(error))
        raise _not_a_time(lines[row], heading, cells[row]) from None
    clock_s, offset_s, ranges = np.array(clocks, dtype=float).reshape(-1, 3).T
    return Stamps(
        np.array([days[text] for text in date_texts], dtype=np.int64),
        clock_s,
        offset_s,
        bool(ranges.any()),
    )


def offset_named(name: str) -> float:
    """In seconds, or NaN."""
    found = _CLOCK.fullmatch(f"00:00:00 {name}")
    return _clock(found.groups()[:9], True, False)[1] if found else np.nan


class _BadDateError(Exception):
    pass


def _not_a_time(line: int, heading: str, cell: str) -> InputError:
    return InputError(
        f"line {line}: {heading} {cell[:40]!r} is not a time; write it like 2024-06-01T10:00:00Z"
    )


def _split(cell: str) -> tuple[str, _Clock, int]:
    """The date's text, the time of day, and where that begins if it stands apart."""
    if len(cell) > 100:
        raise ValueError
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    cell = _OF_THE_AUTUMN.sub("", cell)
    for spelling, with_colons in _RESPELLINGS:
        if spelling.search(cell):
            return *_split(spelling.sub(with_colons, cell))[:2], 0
    if found := _CLOCK.search(cell):
        text = cell[: found.start()]
        is_iso = text.endswith(("T", "t"))
        return (
            text.rstrip("Tt ,_-@"),
            _clock(found.groups()[:9], is_iso, found[10] is not None),
            found.start(),
        )
    if found := _COMPACT.fullmatch(cell):
        parts = (found[2], found[3], found[4], None, None, found[5] or None, None, None, None)
        return found[1], _clock(parts, True, False), 0
    if re.fullmatch(r"[12]\d{9}(\d{3})?", cell):
        day, clock_s = divmod(int(cell[:10]), DAY_S)
        return date.fromordinal(_EPOCH + day).isoformat(), (clock_s, 0.0, False), 0
    if re.fullmatch(r"[345]\d{4}([.,]\d+(e0)?)?", cell):
        minutes = round((float(cell.replace(",", ".")) - _SPREADSHEET_EPOCH_DAYS) * 1440)
        clock = minutes % 1440 * 60 if len(cell) > 5 else np.nan
        return date.fromordinal(_EPOCH + minutes // 1440).isoformat(), (clock, np.nan, False), 0
    return cell, (np.nan, np.nan, False), 0


def _clock(parts: tuple[str | None, ...], is_iso: bool, is_range: bool) -> _Clock:
    hour, minute, second, fraction, half, zone, sign, offset_h, offset_m = parts
    hours = int(hour or 0) % 12 + 12 * (half.upper() == "P") if half else int(hour or 0)
    clock_s = hours * 3600 + int(minute or 0) * 60 + round(float(f"{second or 0}.{fraction or 0}"))
    if clock_s > DAY_S or int(minute or 0) > 59:
        raise ValueError
    offset_s = _OFFSETS_H[zone.upper()] * 3600 if zone else np.nan
    if sign:
        amount_s = int(offset_h or 0) * 3600 + int(offset_m or 0) * 60
        if sign == "-" and not (is_iso or zone or second):  # 10:00-10:15 is a span, not an offset
            return clock_s, np.nan, True
        offset_s = amount_s if sign == "+" else -amount_s
    return clock_s, offset_s, is_range


def _read_dates(texts: list[str], order: str | None) -> dict[str, int]:
    parts = {text: _date_parts(text) for text in texts}
    readings: dict[str, dict[str, int]] = {}
    failures = []
    for candidate in [order] if order else ["dmy", "mdy"]:
        try:
            readings[candidate] = {
                text: _day(text, *part, candidate) for text, part in parts.items()
            }
        except _BadDateError as error:
            failures.append(error)
    if not readings:
        raise max(failures, key=lambda error: texts.index(str(error)))
    first, last = readings[min(readings)], readings[max(readings)]
    # Read the wrong way round, days that follow one another lie a month apart.
    unbroken = [
        days for days in (first, last) if max(days.values()) - min(days.values()) < len(days)
    ]
    if first == last or len(unbroken) == 1:
        return first if first == last else unbroken[0]
    doubtful = next(text for text in texts if first[text] != last[text])
    raise ask(
        f"the date {doubtful} could have its day or its month first; "
        "say which with --date-order dmy or mdy",
        "date-order",
        "dmy",
    )


def _date_parts(text: str) -> tuple[int, int, int, bool]:
    """Year, month and day; or, where the last is true, the year and two numbers in either order."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2:
        words = re.findall(
            r"[a-z]{3,}",
            unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower(),
        )
        months = [
            n
            for w in words
            for n, names in enumerate(_MONTHS, 1)
            if w.startswith(tuple(names.split()))
        ]
        numbers.insert(1, str(months[-1]) if months else "0")
    elif len(numbers) != 3:
        raise _BadDateError(text)
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4:
        return first, second, third, False
    year = third + 2000 if third < 100 else third
    return year, second, first, re.search(r"\d[-/]\d+[-/]", text) is not None


def _day(text: str, year: int, month: int, day: int, either_way: bool, order: str) -> int:
    if either_way and order == "mdy":
        month, day = day, month
    try:
        return date(year, month, day).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        raise _BadDateError(text) from None

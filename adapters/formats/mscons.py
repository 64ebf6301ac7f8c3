"""MSCONS, the EDIFACT message in which German grid operators send load profiles."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np

from adapters.formats.document import Document, Track
from adapters.formats.hints import Hints
from adapters.formats.meters import Register, chosen_registers, meter_document
from adapters.formats.vocabulary import series_said, split_part
from trader.errors import InputError
from trader.markets.zones import MARKET_TIMEZONE

_START, _END, _STEP = "163", "164", "672"
_SECONDS_OF = {"805": 3600, "806": 60, "807": 1}
_TRUE, _UNUSABLE = ("220", "79", "46"), ("20", "Z30")
_UNITS = {"KWH": (1.0, True), "KWT": (1.0, False), "MWH": (1e3, True), "MAW": (1e3, False)}
_POWER_CODES = tuple(f"obis {n}" for n in (4, 5, 7, 14, 15, 24, 25, 27, 28))


@dataclass
class _Quantity:
    register: Register  # the metering point and the OBIS code
    qualifier: str
    amount: float
    unit: str
    edges_s: dict[str, float] = field(default_factory=dict)


def is_edifact(text: str) -> bool:
    return text.lstrip()[:4].startswith(("UNA", "UNB+", "UNH+")) and "UNH" in text[:2000]


def read_mscons(text: str, hints: Hints) -> Document:
    by_register = defaultdict(list)
    for quantity in _quantities(text.strip(), ZoneInfo(hints.timezone or MARKET_TIMEZONE)):
        by_register[quantity.register].append(quantity)
    profiles = {
        register: own
        for register, own in by_register.items()
        if all(0 < q.edges_s.get(_END, 0) - q.edges_s.get(_START, np.inf) <= 3600 for q in own)
    }
    chosen = chosen_registers({r: series_said(r.name) for r in profiles}, hints, _parts_of)
    if not chosen:
        raise InputError("it holds no load profile of active energy; ask for OBIS 1-1:1.29.0")
    used = {r: _track(series, profiles[r]) for series, own in chosen.items() for r in own}
    notes = []
    marks = Counter(q.qualifier for r in used for q in profiles[r] if q.qualifier not in _TRUE)
    for mark, count in marks.items():
        outcome = (
            "are unusable, and count as missing"
            if mark in _UNUSABLE
            else "are estimates, and were used"
        )
        notes.append(f"{count} value(s) marked {mark} {outcome}")
    return meter_document(
        "MSCONS", used, chosen, notes, [str(r) for r in by_register if r not in used]
    )


def _parts_of(registers: list[Register]) -> list[Register]:
    """The total, or else its tariffs. Of several codes for the total, energy is the most exact."""
    totals = [register for register in registers if not split_part(register.name)[1]]
    totals = [r for r in totals if split_part(r.name)[0] not in _POWER_CODES] or totals
    return [] if totals[1:] else totals or registers


def _track(series: str, quantities: list[_Quantity]) -> Track:
    """A later message corrects an earlier one."""
    spans = {}
    for quantity in quantities:
        is_power = split_part(quantity.register.name)[0] in _POWER_CODES
        unit = quantity.unit or ("KWT" if is_power else "KWH")
        if unit not in _UNITS:
            raise InputError(f"its unit {unit[:10]!r} is not one of {', '.join(_UNITS)}")
        start_s, length_s = (
            quantity.edges_s[_START],
            quantity.edges_s[_END] - quantity.edges_s[_START],
        )
        factor, is_energy = _UNITS[unit]
        power_kw = round(quantity.amount * factor * (3600 / length_s if is_energy else 1), 9)
        spans[start_s] = (start_s, length_s, None if quantity.qualifier in _UNUSABLE else power_kw)
    return Track.of(series, list(spans.values()))


def _quantities(text: str, zone: ZoneInfo) -> Iterator[_Quantity]:
    point, code = "-", "-"
    quantity = None
    heading: dict[str, float] = {}  # older messages give one start and a step for all values
    next_s = 0.0
    for tag, (first, second, *_) in _whole_messages(text):
        if quantity and tag in ("QTY", "LIN", "LOC", "UNT"):
            if _STEP in heading:
                start_s = quantity.edges_s.setdefault(_START, next_s or heading[_START])
                next_s = quantity.edges_s.setdefault(_END, start_s + heading[_STEP])
            yield quantity
            quantity = None
        if tag == "LOC" and first[0] == "172":
            point = second[0] or second[3] or point
        elif tag == "PIA":
            code, next_s = second[0], 0.0
        elif tag == "QTY":
            amount = float(first[1].replace(",", ".") or "nan")
            quantity = _Quantity(Register(point, code), first[0], amount, first[2])
        elif tag == "DTM" and first[0] in (_START, _END):
            (quantity.edges_s if quantity else heading)[first[0]] = _instant_s(first[1], zone)
        elif tag == "DTM" and first[0] == _STEP:
            heading[_STEP] = float(first[1]) * _SECONDS_OF[first[2] or "806"]


def _whole_messages(text: str) -> Iterator[tuple[str, list[list[str]]]]:
    is_closed = False
    for tag, elements in _segments(text):
        if tag == "UNH" and (kind := elements[1][0]) != "MSCONS":
            raise InputError(f"it is an EDIFACT message of the type {kind[:10]}, not MSCONS")
        is_closed = tag == "UNT" or (is_closed and tag != "UNH")
        yield tag, elements
    if not is_closed:
        raise InputError("it is cut off before the end of its message; get it again")


def _segments(text: str) -> Iterator[tuple[str, list[list[str]]]]:
    """Each with at least two elements of at least three components."""
    from pydifact.exceptions import EDISyntaxError
    from pydifact.parser import Parser

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it has no schema to check this message against
            segments = list(Parser().parse(text))
    except (EDISyntaxError, RuntimeError) as error:
        raise InputError(f"it is damaged or cut off ({error}); get it again") from None
    for segment in segments:
        elements = ([e] if isinstance(e, str) else e or [] for e in [*segment.elements, "", ""])
        yield segment.tag, [[*element, "", "", ""] for element in elements]


def _instant_s(text: str, zone: ZoneInfo) -> float:
    """From 202506020015+02, or without the offset."""
    local = datetime(int(text[:4]), int(text[4:6]), int(text[6:8]), tzinfo=zone)
    if offset := re.search(r"[+-]\d\d?$", text):
        local = local.replace(tzinfo=timezone(timedelta(hours=int(offset[0]))))
    return (
        local + timedelta(hours=int(text[8:10] or 0), minutes=int(text[10:12] or 0))
    ).timestamp()

"""The time zone that a table states: in a heading, in a column, or above the headings."""

import re
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import available_timezones

import numpy as np

from adapters.formats.table.layout import Column, Table
from adapters.formats.table.stamps import Stamps, offset_named
from adapters.formats.vocabulary import plain, says
from trader.errors import InputError
from trader.markets.zones import MARKET_TIMEZONE

_WINTER_TIME = "Etc/GMT-1"
_CLOCKS = {
    "utc|gmt": "UTC",
    "cet|cest|mez|mesz": MARKET_TIMEZONE,
    "eet": "Europe/Helsinki",
    "wet": "Europe/Lisbon",
}
_SPEAKS_OF_ZONES = (
    r"time ?zone|zeitzone|tijdzone|fuseau|tz|(times|timestamps|zeiten|zeitangaben|zeitstempel)"
    r"( are| sind)? in"
)


class StatedZone(NamedTuple):
    name: str | None
    note: str = ""
    # Portals label local time with its winter offset, as in "UTC+01:00".
    may_be_local: bool = False


def stated_timezone(
    table: Table, time: Column, zones: Column | None, given: str | None
) -> StatedZone:
    """What the file says, or else what the user has `given`."""
    labels = list(set(zones.cells)) if zones and len(set(zones.cells)) == 1 else []
    labels += [line for line in table.preamble if says(plain(line), _SPEAKS_OF_ZONES)]
    in_heading = _named_in(time.heading, given)
    name = in_heading or next(filter(None, (_named_in(text, given) for text in labels)), None)
    may_be_local = bool(name and not in_heading and re.fullmatch(r"Etc/GMT[+-][1-9]\d?", name))
    if not name or name == given or (given and may_be_local):
        return StatedZone(given)
    note = f"its times were read in {name}, as it states" + f", and not in {given}" * bool(given)
    return StatedZone(name, note if given or not in_heading else "", may_be_local)


def _named_in(text: str, given: str | None) -> str | None:
    if (name := re.search(r"[A-Z][a-z]+/[\w/+-]+", text)) and name[0] in available_timezones():
        return name[0]
    cities = (f"Europe/{word}" for word in re.findall(r"(?<=[),] )[A-Z][a-z]+", text))
    if city := next((name for name in cities if name in available_timezones()), None):
        return city  # as Windows names its zones
    if offset := re.search(r"(?i)(?:UTC|GMT|^)\s*([+-]\s*\d\d?)(?::?(\d\d))?", text):
        hours = int(offset[1].replace(" ", ""))
        # In the names of fixed zones, the sign is the other way round.
        return given if int(offset[2] or 0) or abs(hours) > 12 else f"Etc/GMT{-hours:+d}"
    words = plain(text)
    if given == _WINTER_TIME and not says(words, "cest|mesz|utc|gmt"):
        return given  # "CET" may or may not mean summer time too
    return next((zone for names, zone in _CLOCKS.items() if says(words, names)), None)


def with_offsets(stamps: Stamps, zones: Column | None, lines: list[int]) -> Stamps:
    """From a column that names each row's zone, such as CET or CEST."""
    if not zones or len(names := set(zones.cells)) == 1:
        return stamps
    offsets_s = {name: offset_named(name) for name in names}
    if unknown := [name for name in names if np.isnan(offsets_s[name])]:
        raise InputError(
            f"line {lines[zones.cells.index(unknown[0])]}: {unknown[0][:40]!r} is no known time "
            "zone; write it like UTC, CEST or +02:00"
        )
    stated_s = np.array([offsets_s[cell] for cell in zones.cells])
    return replace(stamps, offset_s=np.where(np.isnan(stamps.offset_s), stated_s, stamps.offset_s))

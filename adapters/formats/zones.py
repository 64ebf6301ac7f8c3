"""Bidding zones, and the names that each service has for them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from trader.errors import InputError
from trader.inputs.market_time import calendar_for

MARKET_TIMEZONE = "Europe/Berlin"  # the coupled auction's day, in every zone
MARKET_CALENDAR = calendar_for(MARKET_TIMEZONE, 15)
QUARTER_HOURS_SINCE = date(2025, 10, 1)


class Zone(NamedTuple):
    name: str
    eic: str
    energy_charts: str
    aliases: tuple[str, ...]
    timezone: str


def _zone(
    name: str, eic: str, *aliases: str, charts: str = "", clock: str = MARKET_TIMEZONE
) -> Zone:
    return Zone(name, eic, charts or name, aliases, clock)


ZONES = (
    _zone("DE-LU", "10Y1001A1001A82H", "DE", "GER", "Deutschland/Luxemburg", "Germany/Luxembourg"),
    _zone("AT", "10YAT-APG------L", "Österreich", "Austria"),
    _zone("BE", "10YBE----------2", "Belgien", "Belgium"),
    _zone("CH", "10YCH-SWISSGRIDZ", "Schweiz", "Switzerland"),
    _zone("CZ", "10YCZ-CEPS-----N", "Tschechien", "Czech Republic"),
    _zone("DK1", "10YDK-1--------W", "Dänemark 1", "Denmark 1"),
    _zone("DK2", "10YDK-2--------M", "Dänemark 2", "Denmark 2"),
    _zone("EE", "10Y1001A1001A39I", clock="Europe/Tallinn"),
    _zone("ES", "10YES-REE------0", "Spain", "España"),
    _zone("FI", "10YFI-1--------U", "Finland", clock="Europe/Helsinki"),
    _zone("FR", "10YFR-RTE------C", "Frankreich", "France"),
    _zone("HU", "10YHU-MAVIR----U", "Ungarn", "Hungary"),
    _zone(
        "IT-NORD", "10Y1001A1001A73I", "NORD", "Italien (Nord)", "Northern Italy", charts="IT-North"
    ),
    _zone("IT-CNOR", "10Y1001A1001A70O", "CNOR", "Centro Nord", charts="IT-Centre-North"),
    _zone("IT-CSUD", "10Y1001A1001A71M", "CSUD", "Centro Sud", charts="IT-Centre-South"),
    _zone("IT-SUD", "10Y1001A1001A788", "SUD", charts="IT-South"),
    _zone("IT-CALA", "10Y1001C--00096J", "CALA", "Calabria", charts="IT-Calabria"),
    _zone("IT-SICI", "10Y1001A1001A75E", "SICI", "Sicilia", charts="IT-Sicily"),
    _zone("IT-SARD", "10Y1001A1001A74G", "SARD", "Sardegna", charts="IT-Sardinia"),
    _zone("LT", "10YLT-1001A0008Q", clock="Europe/Vilnius"),
    _zone("LV", "10YLV-1001A00074", clock="Europe/Riga"),
    _zone("NL", "10YNL----------L", "Niederlande", "Netherlands"),
    _zone("NO1", "10YNO-1--------2"),
    _zone("NO2", "10YNO-2--------T", "Norwegen 2", "Norway 2"),
    _zone("NO3", "10YNO-3--------J"),
    _zone("NO4", "10YNO-4--------9"),
    _zone("NO5", "10Y1001A1001A48H"),
    _zone("PL", "10YPL-AREA-----S", "Polen", "Poland"),
    _zone("PT", "10YPT-REN------W", "Portugal", clock="Europe/Lisbon"),
    _zone("SE1", "10Y1001A1001A44P"),
    _zone("SE2", "10Y1001A1001A45N"),
    _zone("SE3", "10Y1001A1001A46L"),
    _zone("SE4", "10Y1001A1001A47J", "Schweden 4", "Sweden 4"),
    _zone("SI", "10YSI-ELES-----O", "Slowenien", "Slovenia"),
    _zone("SK", "10YSK-SEPS-----K"),
)


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name.rpartition("|")[2]).lower())


_BY_KEY = {_key(name): z for z in ZONES for name in (z.name, z.eic, z.energy_charts, *z.aliases)}


def find_zone(name: str | None) -> Zone | None:
    return _BY_KEY.get(_key(name or ""))


def zone_name(label: str) -> str:
    zone = find_zone(label)
    return zone.name if zone else label


def require_zone(name: str) -> Zone:
    if zone := find_zone(name):
        return zone
    raise InputError(
        f"unknown bidding zone {name!r}; use one of {', '.join(z.name for z in ZONES)}"
    )


def choose_zone(labels: Iterable[str], wanted: str | None, default: str | None = None) -> str:
    """The one of a file's labels that stands for the wanted zone."""
    by_key = {_key(zone_name(label)): label for label in labels}
    listing = ", ".join(zone_name(label) for label in by_key.values())[:400]
    if not wanted and len(by_key) == 1:
        return next(iter(by_key.values()))
    if (label := by_key.get(_key(zone_name(wanted or default or "?")))) is not None:
        return label
    problem = f"it has no prices for {wanted}, only for" if wanted else "it holds several zones:"
    raise InputError(f"{problem} {listing}; choose with --zone")

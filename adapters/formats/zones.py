"""Finds a bidding zone among the names that files and services have for it."""

from collections.abc import Iterable
from datetime import date

from adapters.formats.questions import ask
from trader.errors import InputError
from trader.inputs.market_time import calendar_for
from trader.markets.zones import MARKET_TIMEZONE, ZONES, Zone, find_zone, zone_key

MARKET_CALENDAR = calendar_for(MARKET_TIMEZONE, 15)
QUARTER_HOURS_SINCE = date(2025, 10, 1)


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
    by_key = {zone_key(zone_name(label)): label for label in labels}
    listing = ", ".join(zone_name(label) for label in by_key.values())[:400]
    if not wanted and len(by_key) == 1:
        return next(iter(by_key.values()))
    if (label := by_key.get(zone_key(zone_name(wanted or default or "?")))) is not None:
        return label
    if wanted:
        raise InputError(f"it has no prices for {wanted}, only for {listing}; choose with --zone")
    first = next((zone.name for label in by_key.values() if (zone := find_zone(label))), "ZONE")
    raise ask(f"it holds several zones: {listing}; choose with --zone", "zone", first)


# The names that its headings have had for each zone's country.
TENDER_COUNTRIES = {
    "DE-LU": "GERMANY|DE",
    "AT": "AUSTRIA|AT",
    "BE": "BELGIUM|BE",
    "CH": "SWITZERLAND|CH",
    "CZ": "CZECH_REPUBLIC|CZ",
    "DK1": "DENMARK|DK",
    "FR": "FRANCE|FR",
    "NL": "NETHERLANDS|NL",
    "SI": "SLOVENIA|SI",
}

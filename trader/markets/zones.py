"""Bidding zones: their names, clocks and currencies, and the rules of their day-ahead auctions."""

import re
import unicodedata
from datetime import time
from typing import Any, NamedTuple

MARKET_TIMEZONE = "Europe/Berlin"  # the auction's day, in every zone


class Auction(NamedTuple):
    """Times are on the market's clock, on the day before delivery."""

    gate_time: time = time(12)
    results_time: time = time(13)
    product_minutes: int = 15
    currency: str = "EUR"


_COUPLED = Auction()
_SWISS = Auction(time(11), time(11, 30), 60)
_BRITISH = Auction(time(10, 50), time(11, 30), 60, "GBP")  # N2EX; EPEX closes 30 minutes earlier


class Zone(NamedTuple):
    name: str
    eic: str
    energy_charts: str
    aliases: tuple[str, ...]
    timezone: str  # of its meters and tariffs
    currency: str = "EUR"  # of its bills
    auction: Auction = _COUPLED


def _zone(
    name: str,
    eic: str,
    *aliases: str,
    charts: str = "",
    clock: str = MARKET_TIMEZONE,
    currency: str = "EUR",
    auction: Auction = _COUPLED,
) -> Zone:
    return Zone(name, eic, charts or name, aliases, clock, currency, auction)


ZONES = (
    _zone("DE-LU", "10Y1001A1001A82H", "DE", "GER", "Deutschland/Luxemburg", "Germany/Luxembourg"),
    _zone("AT", "10YAT-APG------L", "Österreich", "Austria"),
    _zone("BE", "10YBE----------2", "Belgien", "Belgium"),
    _zone("BG", "10YCA-BULGARIA-R", "Bulgaria", clock="Europe/Sofia"),
    _zone("CH", "10YCH-SWISSGRIDZ", "Schweiz", "Switzerland", currency="CHF", auction=_SWISS),
    _zone("CZ", "10YCZ-CEPS-----N", "Tschechien", "Czech Republic", currency="CZK"),
    _zone("DK1", "10YDK-1--------W", "Dänemark 1", "Denmark 1", currency="DKK"),
    _zone("DK2", "10YDK-2--------M", "Dänemark 2", "Denmark 2", currency="DKK"),
    _zone("EE", "10Y1001A1001A39I", clock="Europe/Tallinn"),
    _zone("ES", "10YES-REE------0", "Spain", "España"),
    _zone("FI", "10YFI-1--------U", "Finland", clock="Europe/Helsinki"),
    _zone("FR", "10YFR-RTE------C", "Frankreich", "France"),
    _zone(
        "GB",
        "10YGB----------A",
        "UK",
        "Great Britain",
        clock="Europe/London",
        currency="GBP",
        auction=_BRITISH,
    ),
    _zone("GR", "10YGR-HTSO-----Y", "Greece", clock="Europe/Athens"),
    _zone("HR", "10YHR-HEP------M", "Croatia"),
    _zone("HU", "10YHU-MAVIR----U", "Ungarn", "Hungary", currency="HUF"),
    _zone(
        "IE",
        "10Y1001A1001A59C",
        "IE(SEM)",
        "SEM",
        "Ireland",
        clock="Europe/Dublin",
        auction=Auction(product_minutes=30),
    ),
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
    _zone("NO1", "10YNO-1--------2", currency="NOK"),
    _zone("NO2", "10YNO-2--------T", "Norwegen 2", "Norway 2", currency="NOK"),
    _zone("NO3", "10YNO-3--------J", currency="NOK"),
    _zone("NO4", "10YNO-4--------9", currency="NOK"),
    _zone("NO5", "10Y1001A1001A48H", currency="NOK"),
    _zone("PL", "10YPL-AREA-----S", "Polen", "Poland", currency="PLN"),
    _zone("PT", "10YPT-REN------W", "Portugal", clock="Europe/Lisbon"),
    _zone("RO", "10YRO-TEL------P", "Romania", clock="Europe/Bucharest", currency="RON"),
    _zone("SE1", "10Y1001A1001A44P", currency="SEK"),
    _zone("SE2", "10Y1001A1001A45N", currency="SEK"),
    _zone("SE3", "10Y1001A1001A46L", currency="SEK"),
    _zone("SE4", "10Y1001A1001A47J", "Schweden 4", "Sweden 4", currency="SEK"),
    _zone("SI", "10YSI-ELES-----O", "Slowenien", "Slovenia"),
    _zone("SK", "10YSK-SEPS-----K"),
)


def zone_key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name.rpartition("|")[2]).lower())


_BY_KEY = {
    zone_key(name): z for z in ZONES for name in (z.name, z.eic, z.energy_charts, *z.aliases)
}


def find_zone(name: str | None) -> Zone | None:
    return _BY_KEY.get(zone_key(name or ""))


def with_auction_rules(market: dict[str, Any]) -> dict[str, Any]:
    """A market's settings, with its zone's own rules where it states none."""
    name = market.get("zone")
    zone = find_zone(name) if isinstance(name, str) else None
    if not zone or zone.auction == _COUPLED or market.get("access") is False:
        return market
    rules: dict[str, Any] = {}
    if "gate_time" not in market:
        rules = {"gate_time": zone.auction.gate_time, "results_time": zone.auction.results_time}
    if market.get("interval_minutes", 15) in range(zone.auction.product_minutes):
        rules["product_minutes"] = zone.auction.product_minutes
    return rules | market

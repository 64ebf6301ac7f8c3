"""The JSON replies of the price services."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from adapters.formats.document import Document, Track, currency_of, require_euros, stepped_track
from adapters.formats.hints import Hints
from adapters.formats.national import DEMAND, SOLAR, WIND, WIND_OFFSHORE, issued_when_due
from adapters.formats.zones import choose_zone
from trader.errors import InputError
from trader.inputs.timeline import Series

Json = Mapping[str, Any]

_NORD_POOL_MARKETS = {
    "DayAhead": Series.PRICE,
    "SIDC_IntradayAuction1": Series.IDA1,
    "SIDC_IntradayAuction2": Series.IDA2,
    "SIDC_IntradayAuction3": Series.IDA3,
}


def epoch_s(text: str, assume_utc: bool = False) -> float:
    instant = datetime.fromisoformat(text)
    if not instant.tzinfo and not assume_utc:
        raise ValueError(f"{text} has no time zone")
    return (instant if instant.tzinfo else instant.replace(tzinfo=UTC)).timestamp()


def read_awattar(reply: Json, hints: Hints) -> Document:
    if (country := str(reply.get("url", ""))[1:3]) in ("at", "de"):
        choose_zone([country], hints.zone)
    spans = []
    for row in reply["data"]:
        require_euros(row["unit"])
        start_ms, end_ms = row["start_timestamp"], row["end_timestamp"]
        spans.append((start_ms / 1000, (end_ms - start_ms) / 1000, row["marketprice"]))
    return Document("aWATTar", [Track.of(Series.PRICE, spans, hints.salvage)])


def read_energy_charts(reply: Json, _: Hints) -> Document:
    if "forecast_values" in reply:
        return _energy_charts_forecast(reply, _)
    starts_s, prices = reply["unix_seconds"] or [], reply["price"] or []
    track = stepped_track(Series.PRICE, starts_s, prices, salvage=_.salvage)
    return Document(
        "Energy-Charts", [replace(track, currency=currency_of(reply.get("unit") or "EUR"))]
    )


def _energy_charts_forecast(reply: Json, hints: Hints) -> Document:
    kinds = {"load": DEMAND, "solar": SOLAR, "wind_onshore": WIND, "wind_offshore": WIND_OFFSHORE}
    if (kind := reply.get("forecast_type")) != "day-ahead":
        raise InputError(f"its forecast is of the type {str(kind)[:20]!r}; get the day-ahead one")
    given = reply["unix_seconds"] or [], reply["forecast_values"] or []
    track = stepped_track(kinds[reply["production_type"]], *given, salvage=hints.salvage)
    return Document("Energy-Charts", [issued_when_due(track)])


def read_nord_pool(reply: Json, hints: Hints) -> Document:
    entries = reply.get("multiAreaEntries") or reply.get("multiIndexEntries") or []
    areas = dict.fromkeys(area for entry in entries for area in entry["entryPerArea"])
    if not areas:
        return Document("Nord Pool")
    if reply["market"] not in _NORD_POOL_MARKETS:
        raise InputError(
            f"it holds the auction {reply['market']} in {reply['currency']}; "
            "get the market DayAhead or an intraday auction, in EUR"
        )
    area = choose_zone(areas, hints.zone)
    for state in reply.get("areaStates", ()):
        if area in state["areas"] and state["state"] != "Final":
            raise InputError(f"its prices are {state['state']}, not Final; get it again later")
    spans = []
    for entry in entries:
        start_s, end_s = epoch_s(entry["deliveryStart"]), epoch_s(entry["deliveryEnd"])
        spans.append((start_s, end_s - start_s, entry["entryPerArea"].get(area)))
    track = Track.of(_NORD_POOL_MARKETS[reply["market"]], spans)
    return Document("Nord Pool", [replace(track, currency=currency_of(reply["currency"]))])


def read_elia(reply: Json, hints: Hints) -> Document:
    rows = reply["results"]
    choose_zone(["BE"], hints.zone)
    starts_s = [epoch_s(row["datetime"]) for row in rows]
    if any(start_s % 900 for start_s in starts_s):
        raise InputError("it holds Elia's running estimate by the minute; get ods134 or ods162")
    spans = [(s, 900, row["imbalanceprice"]) for s, row in zip(starts_s, rows, strict=True)]
    unvalidated = frozenset(
        int(start_s)
        for start_s, row in zip(starts_s, rows, strict=True)
        if str(row.get("qualitystatus") or "").lower().startswith(("not", "non"))
    )
    notes = [f"{len(unvalidated)} prices are not validated yet, and may change"] * bool(unvalidated)
    track = replace(Track.of(Series.IMBALANCE, spans, hints.salvage), estimates_s=unvalidated)
    page = len(rows), int(reply.get("total_count", 0))
    return Document("Elia", [track], notes, page=page)


def read_energinet(reply: Json, hints: Hints) -> Document:
    rows: Sequence[Json] = reply["records"]
    page = len(rows), int(reply.get("total", 0))
    if not rows:
        return Document("Energinet", page=page)
    area = choose_zone((row["PriceArea"] for row in rows), hints.zone)
    rows = [row for row in rows if row["PriceArea"] == area]
    # An imbalance record also has a SpotPriceEUR, so that key must come last.
    keys = ("ImbalancePriceEUR", "DayAheadPriceEUR", "SpotPriceEUR")
    if not (key := next((key for key in keys if key in rows[0]), None)):
        raise InputError(f"it has no price in euros; ask for one of {', '.join(keys)}")
    time, length_s = ("TimeUTC", 900) if "TimeUTC" in rows[0] else ("HourUTC", 3600)
    spans = [(epoch_s(row[time], assume_utc=True), length_s, row[key]) for row in rows]
    name = Series.IMBALANCE if key == keys[0] else Series.PRICE
    return Document("Energinet", [Track.of(name, spans, hints.salvage)], page=page)


def error_message(reply: Json) -> str | None:
    """What a service's error reply says, if this is one."""
    error, message = reply.get("error"), reply.get("message")
    if isinstance(message, dict):  # Forecast.Solar, whose other keys hold an address
        retry_at = message.get("ratelimit", {}).get("retry-at")
        text = f"{message.get('text')}" + (f" Retry at {retry_at}." if retry_at else "")
        return text[:200] if message.get("type") == "error" else None
    nested = error.get("message") if isinstance(error, dict) else None
    said = (
        nested
        or message
        or reply.get("reason")
        or reply.get("Reason")
        or reply.get("detail")
        or error
    )
    return str(said)[:200] if said else None

"""OMIE's `marginalpdbc` files and its daily report."""

import re
from datetime import date

from adapters.formats.document import Document, Track
from adapters.formats.gme import european_number
from adapters.formats.hints import Hints
from adapters.formats.periods import period_spans
from adapters.formats.zones import choose_zone
from trader.errors import InputError
from trader.inputs.timeline import Series

_TITLES = ("MARGINALP", "OMIE - MERCADO", "OMEL - MERCADO")


def _plain(text: str) -> str:
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{EN DASH}", "-")


def is_omie(text: str) -> bool:
    return _plain(text[:200]).lstrip('" \n').upper().startswith(_TITLES)


def read_omie(text: str, hints: Hints) -> Document:
    delimiter = next((mark for mark in ";\t" if mark in text), ",")
    rows = [
        [cell.strip('" ') for cell in line.split(delimiter)] for line in _plain(text).split("\n")
    ]
    rows = [row for row in rows if any(row)]
    zone = choose_zone(("ES", "PT"), hints.zone, default="ES")
    is_report = not rows[0][0].upper().startswith("MARGINALP")
    days, numbers, prices = (_report if is_report else _marginal)(rows, zone)
    times = period_spans(days, numbers, "Europe/Madrid")
    spans = [(*time, european_number(price)) for time, price in zip(times, prices, strict=True)]
    notes = [] if hints.zone else ["these are Spain's prices; for Portugal's, add --zone PT"]
    return Document("OMIE", [Track.of(Series.PRICE, spans)], notes)


def _marginal(rows: list[list[str]], zone: str) -> tuple[list[date], list[int], list[str]]:
    if not rows[0][0].upper().startswith("MARGINALPDBC"):
        raise InputError("it holds one of OMIE's intraday auctions; get marginalpdbc")
    rows = [row for row in rows if not row[0].upper().startswith(("*", "MARGINALPDBC"))]
    days = [date(int(row[0]), int(row[1]), int(row[2])) for row in rows]
    return days, [int(row[3]) for row in rows], [row[4 if zone == "PT" else 5] for row in rows]


def _report(rows: list[list[str]], zone: str) -> tuple[list[date], list[int], list[str]]:
    title = " ".join(rows[0]).lower()
    if "mercado diario" not in title:
        raise InputError("it is not OMIE's report of day-ahead prices (Precio del mercado diario)")
    # The first date is the day of issue, and the last that of delivery.
    day, month, year = map(int, re.findall(r"(\d\d)/(\d\d)/(\d{4})", title)[-1])
    marginal = [row for row in rows if row[0].lower().startswith("precio marginal")]
    (row,) = [r for r in marginal if ("portugu" in r[0].lower()) == (zone == "PT")]
    if "eur/mwh" not in row[0].lower():
        raise InputError("its prices are not in EUR/MWh; get the marginalpdbc file instead")
    count = sum(map(bool, rows[1][1:]))
    prices = (row[1:] + [""] * count)[:count]
    return [date(year, month, day)] * count, list(range(1, count + 1)), prices

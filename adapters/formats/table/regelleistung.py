"""regelleistung.net's overview of results for FCR and aFRR capacity."""

import re
from collections import defaultdict
from datetime import date, time

from adapters.formats.document import Document, Track
from adapters.formats.hints import Hints
from adapters.formats.table.cells import Cells
from adapters.formats.table.layout import Column, Table
from adapters.formats.table.numbers import read_numbers
from adapters.formats.zones import MARKET_CALENDAR, TENDER_COUNTRIES, zone_name
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series

_SERIES = {
    ("NEGPOS", "SETTLEMENTCAPACITY"): Series.FCR,
    ("POS", "MARGINAL_CAPACITY"): Series.AFRR_UP,
    ("NEG", "MARGINAL_CAPACITY"): Series.AFRR_DOWN,
    ("POS", "AVERAGE_CAPACITY"): Series.AFRR_UP_MEAN,
    ("NEG", "AVERAGE_CAPACITY"): Series.AFRR_DOWN_MEAN,
}
_TITLE_ROWS = 20
_EXCEL_EPOCH = date(1899, 12, 30)


def _header_row(cells: Cells) -> int | None:
    for number, row in enumerate(cells.rows[:_TITLE_ROWS]):
        headings = {cell.strip().upper() for cell in row}
        if "DATE_FROM" in headings and headings & {"PRODUCT", "PRODUCTNAME"}:
            return number
    return None


def is_regelleistung(cells: Cells) -> bool:
    return _header_row(cells) is not None


def read_regelleistung(cells: Cells, hints: Hints) -> Document:
    zone, first = zone_name(hints.zone or "DE-LU"), (_header_row(cells) or 0) + 1
    headings, lines = [cell.strip().upper() for cell in cells.rows[first - 1]], cells.lines[first:]
    rows = [dict(zip(headings, map(str.strip, row), strict=False)) for row in cells.rows[first:]]
    if any("mFRR" in (row.get("TYPE_OF_RESERVES"), row.get("PRODUCT_TYPE")) for row in rows):
        raise InputError("it holds mFRR; get the results of FCR or aFRR")
    pattern = rf"(?:{TENDER_COUNTRIES.get(zone, re.escape(zone))})_(\w+_?CAPACITY)_PRICE_\[(.*)\]"
    priced = [found for heading in headings if (found := re.fullmatch(pattern, heading))]
    if not priced:
        raise InputError(
            f"it has no capacity price for {zone}; get the overview of the capacity market's "
            "results, or choose another zone with --zone"
        )
    spans = defaultdict(list)
    for found in priced:
        column = Column(found[0], [row.get(found[0], "") for row in rows])
        prices = read_numbers(column, Table(lines, [column], cells.delimiter, ""), hints.decimal)
        for line, row, price in zip(lines, rows, prices.tolist(), strict=True):
            # A second tender buys only what the first has left open.
            if float(row.get("TENDER_NUMBER") or 1) == 1:
                direction, start_s, length_s = _block(line, row)
                if series := _SERIES.get((direction, found[1])):
                    hours = 1 if found[2].endswith("/H") else length_s / 3600
                    spans[series].append(
                        (start_s, length_s, round(price / hours, 6) if price == price else None)
                    )
    notes = [] if hints.zone else ["these are the prices of DE-LU; choose others with --zone"]
    return Document("regelleistung.net", [Track.of(s, found) for s, found in spans.items()], notes)


def _block(line: int, row: dict[str, str]) -> tuple[str, float, float]:
    name = row.get("PRODUCTNAME") or row.get("PRODUCT", "")
    if not (product := re.fullmatch(r"(NEGPOS|POS|NEG)_([01]\d|2[0-3])_([01]\d|2[0-4])", name)):
        raise InputError(f"line {line}: {name[:40]!r} is no block of capacity, such as POS_00_04")
    day = _day(line, row["DATE_FROM"])
    start, end = (
        MARKET_CALENDAR.at(day + hour // 24 * DAY, time(hour % 24))
        for hour in map(int, product.groups()[1:])
    )
    return product[1], start.timestamp(), (end - start).total_seconds()


def _day(line: int, text: str) -> date:
    try:
        if re.fullmatch(r"\d{5}(\.0*)?", text):
            return _EXCEL_EPOCH + int(float(text)) * DAY
        if parts := re.match(r"(\d\d?)\.(\d\d?)\.(\d{4})", text):
            return date(*map(int, reversed(parts.groups())))
        return date.fromisoformat(text[:10])
    except ValueError:
        raise InputError(
            f"line {line}: {text[:40]!r} is no date like 2025-06-30 or 30.06.2025; use the file "
            "as it was downloaded"
        ) from None

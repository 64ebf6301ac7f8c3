"""Picks the wanted zone's prices from a service's export, as `vendors.toml` describes it."""

import re
from dataclasses import replace

import numpy as np

from adapters.formats.document import Track, currency_of
from adapters.formats.hints import Hints, is_price, series_named
from adapters.formats.table.layout import Column, Table
from adapters.formats.table.meaning import OWN_HEADINGS
from adapters.formats.table.vendors import Vendor, known_vendors
from adapters.formats.vocabulary import plain, says
from adapters.formats.zones import choose_zone
from trader.errors import InputError
from trader.inputs.timeline import Series
from trader.markets.zones import find_zone

SMARD, TABLE = "SMARD", "table"


def apply_export(table: Table, hints: Hints) -> tuple[str, Table, Hints]:
    """The export's name, its rows of the wanted zone and auction, and hints for reading them."""
    table = _one_zone(table, hints.zone)
    exports = (v for v in known_vendors() if v.prices and v.fits(table) and _prices(table, v))
    if not (vendor := next(exports, None)):
        return TABLE, table, hints
    table = _day_ahead_rows(table, vendor)
    column, notes = _of_zone(table, vendor, hints)
    series = series_named(vendor.series)
    named = [plain(heading) for own in hints.columns for heading in hints.headings(own)]
    has_commas = any("," in cell for cell in column.cells)
    hints = replace(
        hints,
        timezone=vendor.timezone or hints.timezone,
        date_order=hints.date_order or vendor.date_order,
        decimal=hints.decimal or (None if has_commas else vendor.decimal),
    )
    if column.words in named or (series in hints.columns and not vendor.mentions):
        columns = [column if c.cells is column.cells else c for c in table.columns]
        return vendor.name, replace(table, columns=columns), hints  # the user's choice stands
    if vendor.other_sheets and says(plain(table.sheet), vendor.other_sheets):
        raise InputError(
            f"its sheet {table.sheet[:30]!r} holds an intraday market; get the day-ahead market, "
            f"or name the series, as in --column 'ida1={column.heading}'"
        )
    prices = list(_prices(table, vendor).values())
    others = [c for c in table.other_than(prices) if not _is_value(c)]
    columns = [*others, Column(series, column.cells, unit=column.unit or "EUR/MWh")]
    table = replace(table, columns=columns).noting(*notes)
    return vendor.name, table, replace(hints, units={}, stamps={})


def _prices(table: Table, vendor: Vendor) -> dict[str, Column]:
    """By the zone that each one's heading names, if it names any."""
    found = {}
    for column in table.columns:
        if match := re.fullmatch(vendor.prices, column.heading.strip(), re.IGNORECASE):
            found[match.groupdict().get("zone") or ""] = column
    if "" in found:
        return {"": found[""]}
    return found if any(map(find_zone, found)) else {}


def _of_zone(table: Table, vendor: Vendor, hints: Hints) -> tuple[Column, list[str]]:
    prices, notes = _prices(table, vendor), []
    if column := prices.get(""):
        labels = [c.heading for c in table.columns if c.words.startswith("bzn ")]
        if labels := labels or list(filter(find_zone, table.sheet.split("-")[1:][-1:])):
            choose_zone(labels, hints.zone)
    elif named := [zone for zone in hints.headings(Series.PRICE) if zone in prices]:
        column = prices[named[0]]
    else:
        column = prices[choose_zone(prices, hints.zone, default=vendor.zone or None)]
        if vendor.zone and not hints.zone and len(prices) > 1:
            notes = [f"these are the prices of {vendor.zone}; choose others with --zone"]
    stated = table.find("currency")
    units = re.findall(vendor.currency, " ".join([column.heading, *table.preamble]))
    units = [*filter(None, units), *set(stated.cells if stated else ()) - {"", "-", "n/a", "N/A"}]
    if len(currencies := sorted(set(map(currency_of, units)))) > 1:
        raise InputError(f"it mixes prices in {' and '.join(currencies)}; export each apart")
    return replace(column, unit="".join(f"{code}/MWh" for code in currencies)), notes


def _day_ahead_rows(table: Table, vendor: Vendor) -> Table:
    if sequence := table.find("sequence"):
        coupled = [re.findall(r"\d+", cell) in ([], ["1"]) for cell in sequence.cells]
        if not any(coupled):
            raise InputError("it holds only sequence 2, another auction; export sequence 1")
        table = table.where(coupled)
    # An intraday auction's rows repeat the day-ahead price, or leave it empty.
    auction, time = table.find("intraday period.*"), table.find("mtu( .*)?")
    if auction and time and any(auction.cells):
        rows = list(zip(time.cells, _prices(table, vendor)[""].cells, strict=True))
        return table.where(
            [bool(r[1]) and (n == 0 or r != rows[n - 1]) for n, r in enumerate(rows)]
        )
    return table


def _is_value(column: Column) -> bool:
    return column.says(r"mwh|\w*price\w*|eur|dkk|mw|\w*imbalance|currency|bzn|intraday")


def _one_zone(table: Table, wanted: str | None) -> Table:
    column = table.find("area|price ?area|zone|zona|bidding zone|bzn")
    labels = set(column.cells) - {""} if column else set()
    if not column or not (column.words != "zone" or any(map(find_zone, labels))) or not labels:
        return table
    label = choose_zone(sorted(labels), wanted)
    # What `trader fetch` wrote names its zone, and is in euros whatever a site counts in.
    in_euros = [
        replace(c, unit="EUR/MWh") if c.heading in OWN_HEADINGS and is_price(c.heading) else c
        for c in table.other_than([column])
    ]
    table = replace(table, columns=in_euros)
    return table.where([cell in (label, "") for cell in column.cells])


def hourly_where_sparse(track: Track) -> Track:
    """Older SMARD exports price only the first quarter of each hour, and mean the whole hour."""
    given = track.given()
    _, hour, quarters = np.unique(given.starts_s // 3600, return_inverse=True, return_counts=True)
    lone = (quarters[hour] == 1) & (given.starts_s % 3600 == 0)
    # One lone quarter among whole hours is a gap, not an hourly price.
    lone &= np.append(lone[1:], False) | np.append(False, lone[:-1])
    lengths_s = np.where(lone, 3600, given.lengths_s)
    return replace(given, lengths_s=lengths_s) if lone.any() else track

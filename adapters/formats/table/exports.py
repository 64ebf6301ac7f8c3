"""What is known about the services' own spreadsheet exports, so that they need no options."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from adapters.formats.document import Track, currency_of
from adapters.formats.hints import Hints, is_price
from adapters.formats.table.layout import Column, Table
from adapters.formats.table.meaning import OWN_HEADINGS
from adapters.formats.vocabulary import plain
from adapters.formats.zones import choose_zone
from trader.errors import InputError
from trader.inputs.timeline import Series
from trader.markets.zones import MARKET_TIMEZONE, find_zone

SMARD, TABLE = "SMARD", "table"


def apply_export(table: Table, hints: Hints) -> tuple[str, Table, Hints]:
    """The export's name, its rows of the wanted zone and auction, and hints for reading them."""
    table = _one_zone(table, hints.zone)
    for known in (_entsoe, _smard, _energinet, _gme, _nord_pool, _nord_pool_sheet, _elia):
        if found := known(table, hints):
            kind, table, series, column, settings = found
            named = (heading for own in hints.columns for heading in hints.headings(own))
            is_chosen = series in hints.columns or plain(column.heading) in map(plain, named)
            if is_chosen:  # the user's choice stands
                return kind, table, replace(hints, **settings)
            column = Column(series.value, column.cells, unit=column.unit or "EUR/MWh")
            others = [c for c in table.columns if c.cells is not column.cells and not _is_value(c)]
            return (
                kind,
                replace(table, columns=[*others, column]),
                replace(hints, units={}, stamps={}, **settings),
            )
    return TABLE, table, hints


_Found = tuple[str, Table, Series, Column, dict[str, Any]] | None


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


def _entsoe(table: Table, hints: Hints) -> _Found:
    if not (table.find("mtu( .*)?") and (price := table.find("day ahead price.*"))):
        return None
    if named := [c.heading for c in table.columns if c.words.startswith("bzn ")]:
        choose_zone(named, hints.zone)
    stated = table.find("currency")
    units = [*re.findall(r"[\[(](.*?)[\])]", price.heading), *(set(stated.cells) if stated else ())]
    currencies = {
        currency_of(u) for u in units if u.lower() not in ("currency/mwh", "-", "n/a", "")
    }
    if len(currencies) > 1:
        raise InputError(
            f"it mixes prices in {' and '.join(sorted(currencies))}; export each apart"
        )
    if sequence := table.find("sequence"):
        coupled = [re.findall(r"\d+", cell) in ([], ["1"]) for cell in sequence.cells]
        if not any(coupled):
            raise InputError("it holds only sequence 2, another auction; export sequence 1")
        table = table.where(coupled)
    # An intraday auction's rows repeat the day-ahead price, or leave it empty.
    table = (
        _without_repeats(table)
        if (c := table.find("intraday period.*")) and any(c.cells)
        else table
    )
    price = replace(
        table.find("day ahead price.*") or price, unit="".join(f"{c}/MWh" for c in currencies)
    )
    return (
        "ENTSO-E",
        table,
        Series.PRICE,
        price,
        {
            "date_order": hints.date_order or "dmy",
            "decimal": hints.decimal or _point_unless_commas(price),
        },
    )


def _point_unless_commas(column: Column) -> str | None:
    return None if any("," in cell for cell in column.cells) else "point"


def _without_repeats(table: Table) -> Table:
    time, price = table.find("mtu( .*)?"), table.find("day ahead price.*")
    assert time
    assert price
    rows = list(zip(time.cells, price.cells, strict=True))
    return table.where(
        [bool(row[1]) and (n == 0 or row != rows[n - 1]) for n, row in enumerate(rows)]
    )


def _smard(table: Table, hints: Hints) -> _Found:
    if not table.find("datum von|start date|anfang|start|uhrzeit"):
        return None
    zones = {
        c.heading.partition("[")[0].strip(): c
        for c in table.columns
        if "[" in c.heading and c.says("mwh")
    }
    if not any(map(find_zone, zones)) or not all(
        c.says("eur|euro") or "?" in c.heading for c in zones.values()
    ):
        return None
    column = zones[choose_zone(zones, hints.zone, default="DE-LU")]
    if not hints.zone and len(zones) > 1:
        table = replace(
            table, notes=(*table.notes, "these are the prices of DE-LU; choose others with --zone")
        )
    return SMARD, table, Series.PRICE, column, {"timezone": MARKET_TIMEZONE}


def hourly_where_sparse(track: Track) -> Track:
    """Older SMARD exports price only the first quarter of each hour, and mean the whole hour."""
    given = track.given()
    _, hour, quarters = np.unique(given.starts_s // 3600, return_inverse=True, return_counts=True)
    lone = (quarters[hour] == 1) & (given.starts_s % 3600 == 0)
    # One lone quarter among whole hours is a gap, not an hourly price.
    lone &= np.append(lone[1:], False) | np.append(False, lone[:-1])
    lengths_s = np.where(lone, 3600, given.lengths_s)
    return replace(given, lengths_s=lengths_s) if lone.any() else track


def _energinet(table: Table, _: Hints) -> _Found:
    if not table.find("(time|hour) ?(utc|dk)"):
        return None
    clock = {"timezone": "Europe/Copenhagen"}
    if imbalance := table.find("imbalance ?price ?eur"):
        return "Energinet", table, Series.IMBALANCE, imbalance, clock
    price = table.find("(day ?ahead|spot) ?price ?eur")
    return ("Energinet", table, Series.PRICE, price, clock) if price else None


def _gme(table: Table, hints: Hints) -> _Found:
    if not (table.find("data") and table.find("ora|periodo")):
        return None
    if "mi" in plain(table.sheet).split()[:1]:
        raise InputError("it holds one of GME's intraday markets; get the day-ahead market, MGP")
    settings = {"timezone": "Europe/Rome", "date_order": hints.date_order or "dmy"}
    zones = {c.heading: c for c in table.columns if find_zone(c.heading) or c.words == "pun"}
    if zones:
        return "GME", table, Series.PRICE, zones[choose_zone(zones, hints.zone)], settings
    if not (price := table.find("(prezzo )?(eur )?mwh")):
        return None
    if find_zone(label := table.sheet.rpartition("-")[2]):
        choose_zone([label], hints.zone)
    return "GME", table, Series.PRICE, price, settings


def _nord_pool(table: Table, hints: Hints) -> _Found:
    prices = {
        found[1]: (found[2], c)
        for c in table.columns
        if (found := re.fullmatch(r"(?i)(\S+) Price \((\w+)\)", c.heading))
    }
    if not (prices and table.find("delivery start.*")):
        return None
    currency, column = prices[choose_zone(prices, hints.zone)]
    column = replace(column, unit=f"{currency_of(currency)}/MWh")
    return "Nord Pool", table, Series.PRICE, column, {"timezone": None}


def _nord_pool_sheet(table: Table, hints: Hints) -> _Found:
    """The sheets of its former site, with a column for each area."""
    title = re.search(r"(?i)Elspot Prices in (\w+/MWh)", " ".join(table.preamble))
    areas = {c.heading: c for c in table.columns if find_zone(c.heading)}
    if not (title and areas):
        return None
    named = [heading for heading in hints.headings(Series.PRICE) if heading in areas]
    column = replace(areas[named[0] if named else choose_zone(areas, hints.zone)], unit=title[1])
    table = replace(table, columns=[*table.columns[:2], column])
    return (
        "Nord Pool",
        table,
        Series.PRICE,
        column,
        {"timezone": MARKET_TIMEZONE, "date_order": "dmy"},
    )


def _elia(table: Table, _: Hints) -> _Found:
    price = table.find("imbalance ?price")
    return (
        ("Elia", table, Series.IMBALANCE, price, {})
        if price and table.find("system ?imbalance")
        else None
    )

"""Which columns could be which series."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from adapters.formats.document import GRID_IMPORT, PV_PER_PEAK
from adapters.formats.hints import METERED, SHORT_NAMES, Hints, is_price, short_name
from adapters.formats.questions import ask
from adapters.formats.table.candidates import Candidates, ask_which, ask_which_price
from adapters.formats.table.context import Context, with_context
from adapters.formats.table.layout import Column
from adapters.formats.table.numbers import is_blank, unit_in_cells
from adapters.formats.table.units import currency_named, is_priced, normal_unit
from adapters.formats.table.vendors import Vendor
from adapters.formats.vocabulary import (
    DAY_AHEAD,
    ESTIMATE,
    LONG,
    OTHER,
    OTHER_AUCTIONS,
    OTHER_MARKETS,
    SHORT,
    ends_of_flow,
    is_plain_price,
    plain,
    says,
    series_said,
)
from adapters.formats.zones import choose_zone
from trader.inputs.timeline import FORECAST_OF, Series
from trader.markets.zones import find_zone
from trader.site.currency import EURO

OWN_HEADINGS = (*SHORT_NAMES.values(), PV_PER_PEAK)
_TARIFF_WORDS = {
    Series.EXPORT_PRICE: r"export\w*|einspeis\w*|feed ?in|sell\w*|sale|outgoing|teruglever\w*",
    Series.IMPORT_PRICE: r"import\w*|\w*bezug\w*|arbeitspreis|buy\w*|purchase|retail",
}
_COUNTRY_WIDE = r"national|residual|country|zone|system|onshore|offshore|gw"
_LARGEST_SITE_MW = 100
_FORECAST = r"fore?cast\w*|fca?st|\w*prognose|\w*vorhersage|previsione?|predict\w+"


_NO_CONTEXT = Context()


def assign_series(
    columns: Sequence[Column], hints: Hints, has_issue_times: bool = False
) -> dict[str, Column]:
    """The series that only one column could be."""
    found = find_candidates(columns, hints, has_issue_times)
    return {series: own.columns[0] for series, own in found.items() if len(own.columns) == 1}


def find_candidates(
    columns: Sequence[Column], hints: Hints, has_issue_times: bool, context: Context = _NO_CONTEXT
) -> dict[str, Candidates]:
    """By the user's word first, then by the product's own headings, then by telling words."""
    found = _named(columns, hints)
    taken = {id(column) for own in found.values() for column in own.columns}
    rest = [column for column in columns if id(column) not in taken and not is_blank(column)]
    if has_issue_times:
        rest = [column for column in rest if _may_be_the_sites(column, hints)]
    guesses = _guessed(rest, hints, context, is_aided=bool(found))
    is_wanted = not (found or guesses.keys() - {Series.PRICE}) or hints.lone_series == Series.PRICE
    doubtful = _take_doubtful_prices(guesses, columns, context)
    if doubtful and is_wanted and not any(map(is_price, (*found, *guesses))):
        raise ask_which_price(doubtful)
    own_choice = {*found, *hints.columns}
    for series in OWN_HEADINGS:
        if series in guesses and series not in own_choice:
            found[series] = guesses[series]._replace(
                columns=_narrow(guesses[series].columns, hints)
            )
    if Series.GRID not in own_choice and found.keys() & {Series.LOAD, GRID_IMPORT}:
        found.pop(Series.GRID, None)  # it would add nothing but doubt about its sign
    if has_issue_times and not found.keys() & FORECAST_OF.values():
        _ask_if_forecast(found)
    if Series.PRICE in found and Series.PRICE not in hints.columns:
        _check_zone(found[Series.PRICE].columns[0], hints.zone)
    return found


def _ask_if_forecast(found: dict[str, Candidates]) -> None:
    for series in FORECAST_OF:
        if (own := found.get(series)) and own.basis != "named":
            name, heading = short_name(series), own.columns[0].heading
            raise ask(
                f"it has issued_at, but {heading!r} does not say that it is a forecast; say "
                f"--column {name}-forecast=HEADING if it is, or else --column {name}=HEADING",
                "column",
                f"{name}-forecast={heading}",
            )


def _take_doubtful_prices(
    guesses: dict[str, Candidates], columns: Sequence[Column], context: Context
) -> list[Column]:
    """Leaves as the day-ahead price only what says so, or what nothing speaks against."""
    prices = [
        c for s in (Series.PRICE, Series.IMBALANCE) if s in guesses for c in guesses[s].columns
    ]
    sides = [[column for column in prices if column.says(side)] for side in (SHORT, LONG)]
    is_paired = all(sides) and sides[0] != sides[1]
    if is_paired:
        guesses.pop(Series.IMBALANCE, None)
        guesses[Series.IMBALANCE_SHORT] = Candidates(sides[0], "words")
        guesses[Series.IMBALANCE_LONG] = Candidates(sides[1], "words")
    if not (own := guesses.pop(Series.PRICE, None)):
        return []
    around = [*context.facts, *context.titles]
    around += [f"{c.above} {c.heading}" for c in columns if c.heading not in OWN_HEADINGS]
    is_elsewhere = is_paired or any(says(plain(text), OTHER_MARKETS) for text in around)
    is_titled = any(says(plain(text), DAY_AHEAD) for text in (*context.facts, *context.titles))
    is_other_auction = any(says(plain(fact), OTHER_AUCTIONS) for fact in context.facts)
    sure = [
        column
        for column in own.columns
        if (column.says(DAY_AHEAD) and not column.says(OTHER_MARKETS) and not is_other_auction)
        or (not is_elsewhere and (is_titled or is_plain_price(column.heading)))
    ]
    if sure:
        guesses[Series.PRICE] = own._replace(columns=sure)
    return [column for column in own.columns if column not in sure]


def _guessed(
    columns: list[Column], hints: Hints, context: Context, is_aided: bool
) -> dict[str, Candidates]:
    # What is left after an energy community has shared is not what the meter counted.
    columns = [column for column in columns if not column.says(r"rest\w+")] or columns
    guesses, flows = _by_vendor(columns, context.vendor), _by_flows(columns)
    is_complete, bare = bool(guesses), []
    for column in columns:
        if context.vendor.series_of(column) or (flows and ends_of_flow(column.words)):
            continue
        series = _guess(column, hints)
        if series is None:
            bare.append(column)
        elif series != OTHER and not (is_complete and series in METERED):
            guesses.setdefault(series, Candidates([], "words")).columns.append(column)
    # Beside another market's prices, a bare amount is more likely that market's volume.
    is_market = any(is_priced(c, hints) and c.says(OTHER_MARKETS) for c in columns)
    if is_aided or is_complete or flows or (is_market and not guesses.keys() & set(METERED)):
        return flows | guesses
    return with_context(guesses, bare, hints, context)


def columns_called(heading: str, columns: Sequence[Column]) -> list[Column]:
    """Exactly so, or else with the same words, or else with those words among others."""
    return (
        [c for c in columns if c.heading == heading]
        or [c for c in columns if c.words == plain(heading)]
        or [c for c in columns if c.says(re.escape(plain(heading)))]
    )


def _named(columns: Sequence[Column], hints: Hints) -> dict[str, Candidates]:
    named: dict[str, list[Column]] = defaultdict(list)
    for series in hints.columns:
        for heading in hints.headings(series):
            fitting = columns_called(heading, columns)
            if len(fitting) > 1:
                raise ask_which(fitting, series)
            if fitting and fitting[0] not in named[series]:
                named[series] += fitting
    taken = {id(column) for own in named.values() for column in own}
    for series in (*OWN_HEADINGS, *hints.own_headings):
        own = [c for c in columns if c.words == plain(series) and id(c) not in taken]
        if len(own) > 1 and series not in named:
            raise ask_which(own, series)
        if own:
            named.setdefault(series, own)
    found = {series: Candidates(own, "named") for series, own in named.items()}
    # Others' files have a "Grid (kW)" too, with either sign.
    grid = found.get(Series.GRID)
    if grid and Series.GRID not in hints.columns and grid.columns[0].heading.lower() != Series.GRID:
        found[Series.GRID] = grid._replace(basis="words")
    return found


def _by_flows(columns: list[Column]) -> dict[str, Candidates]:
    """Portals that give each flow, such as "PV to grid", leave the idle ones empty."""
    flows = [column for column in columns if ends_of_flow(column.words)]
    if len(flows) < 3 or [GRID_IMPORT, Series.LOAD] not in [ends_of_flow(c.words) for c in flows]:
        return {}
    is_logged = [any(row) for row in zip(*(column.cells for column in flows), strict=True)]
    found: dict[str, Candidates] = {}
    for column in flows:
        cells = [cell or "0" * logged for cell, logged in zip(column.cells, is_logged, strict=True)]
        for series in ends_of_flow(column.words):
            found.setdefault(series, Candidates([], "named")).columns.append(
                replace(column, cells=cells)
            )
    return found


def _by_vendor(columns: list[Column], vendor: Vendor) -> dict[str, Candidates]:
    found: dict[str, Candidates] = {}
    for column in columns:
        if series := vendor.series_of(column):
            found.setdefault(series, Candidates([], "vendor")).columns.append(column)
    return found


def _may_be_the_sites(column: Column, hints: Hints) -> bool:
    """Rather than a country's load, sun or wind, which serve to forecast prices."""
    unit = normal_unit(f"{column.heading} {unit_in_cells(column)}")
    if column.says(_COUNTRY_WIDE) or not (unit or hints.units or hints.default_units):
        return False
    wholes = (re.match(r"\d*", cell) for cell in column.sample())
    return unit not in ("mw", "mwh") or all(
        int(whole[0][:9] or 0) <= _LARGEST_SITE_MW for whole in wholes if whole
    )


def _check_zone(column: Column, wanted: str | None) -> None:
    # In lower case, a code such as "at" or "de" is more likely a word.
    words = [w for w in re.split(r"[\s()\[\]_]", column.heading) if w.isupper() or len(w) > 3]
    if wanted and (named := [word for word in words if find_zone(word)]):
        choose_zone(named, wanted)


def _guess(column: Column, hints: Hints) -> str | None:
    series = series_said(column.heading + " price" * is_priced(column, hints))
    if series in METERED and (by_label := series_said(column.label)) in METERED:
        series = by_label
    if column.says(_FORECAST):
        return next((forecast for of, forecast in FORECAST_OF.items() if of == series), OTHER)
    return _which_price(column, hints) if series == Series.PRICE else series


def _which_price(column: Column, hints: Hints) -> str:
    for series, words in _TARIFF_WORDS.items():
        if column.says(plain(series)) or (series in hints.price_series and column.says(words)):
            return series
    is_spot = column.says(rf"{DAY_AHEAD}|epex|borse\w*")
    return hints.price_series[0] if len(hints.price_series) == 1 and not is_spot else Series.PRICE


def _narrow(columns: list[Column], hints: Hints) -> list[Column]:
    """To final values, to those in the site's currency or else in euros, and to its zone."""
    columns = [column for column in columns if not column.says(ESTIMATE)] or columns
    if len(columns) == 1:
        return columns
    currencies = [currency_named(column.heading, hints) or EURO for column in columns]
    best = next((code for code in (hints.currency, EURO) if code in currencies), None)
    usable = [c for c, code in zip(columns, currencies, strict=True) if best in (code, None)]
    wanted = find_zone(hints.zone)
    in_zone = [
        c for c in usable if wanted and wanted in map(find_zone, re.split(r"[\s(\[_]", c.heading))
    ]
    return in_zone or usable

"""Which column is which series, and in which unit."""

import re
from collections.abc import Sequence

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT, PV_PER_PEAK
from adapters.formats.hints import SHORT_NAMES, Hints, is_price, is_temperature, short_name
from adapters.formats.table.layout import Column, plain
from adapters.formats.table.numbers import unit_in_cells
from adapters.formats.zones import choose_zone, find_zone
from trader.arrays import Floats, Ints
from trader.errors import InputError
from trader.inputs.timeline import FORECAST_OF, Series, is_regressor
from trader.site.currency import EURO

OWN_HEADINGS = (*SHORT_NAMES.values(), PV_PER_PEAK)
# In kW, kWh per interval, or EUR/MWh.
POWER_UNITS = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
POWER_UNITS |= {"mj": 1 / 3.6, "gj": 1e3 / 3.6}  # of heat meters
PRICE_UNITS = {"eur mwh": 1.0, "eur kwh": 1000.0, "ct kwh": 10.0}
_OTHER_CURRENCIES = (
    r"(?i)[£$]|(?<![a-z])(dkk|sek|nok|gbp|usd|chf|pln|czk|huf|ron|bgn|[oø]re|öre)(?![a-z])"
)
_CURRENCY_WORDS = {
    **dict.fromkeys(("SEK", "NOK", "DKK"), ("kr", "[oøö]re")),
    **dict.fromkeys(("USD", "CAD", "AUD", "NZD"), (r"(us|c|a|nz)?\$", "(?<!euro )cents?|¢")),
    "GBP": ("£", "p|pence"),
    "CHF": ("fr", "rp|rappen"),
    "PLN": ("zł", "gr"),
    "CZK": ("kč", "hal"),
}

_PRICE = (
    r"\w*pric?e\w*|\w*preis\w*|prezz[oi]|precios?|prix|prijs|\w*spot\w*|day ?ahead|epex|(eur|ct|"
    r"cent|c) [km]wh"
)
# The first that a heading says decides. None is a series that must not be guessed at.
_KEYWORDS: tuple[tuple[str, str | None], ...] = (
    (
        (
            r"intraday|ida? ?[123]|exaa|self ?(consum|use)\w*|autoconsum\w*|kvarh?|cumul\w*|"
            r"zahlerstand|reading|total cost|volume|kwp|irradiance"
        ),
        None,
    ),
    (r"imbalance\w*|rebap|ausgleichs\w*|sbilanciamento", Series.IMBALANCE),
    (r"gas\w*|ttf", Series.GAS),
    (_PRICE, Series.PRICE),
    (r"(flow|return|supply|room|indoor|module|battery|tank) temp\w*", None),
    (
        r"temperatur[ae]? c|(outside|outdoor|air|ambient) temp\w*|(au(ss|ß)en|luft)temp\w*",
        Series.TEMPERATURE,
    ),
    (
        r"heat(?! pump)|thermal|\w*warme(?! ?pumpe)\w*|calore|termic[oa]|chaleur|warmte\w*",
        Series.HEAT,
    ),
    (r"\w*einspeisung|export\w*|feed ?in|immissione|immessa|injection|teruglevering", GRID_EXPORT),
    (r"\w*bezug|import\w*|prelievo|prelevata|soutirage|afname", GRID_IMPORT),
    (r"wind (power|energy|output|generation|kwh?|mwh?)|windkraft|eolic[oa]", Series.WIND),
    (r"ev|chargers?|wallbox|ladestation\w*|ladesaule\w*", Series.EV),
    (r"pv\w*|solar\w*|photovolta\w*|fotovolta\w*|erzeugung|generation|produ[ckz]\w*", Series.PV),
    (
        r"load|last|lastgang|verbrauch|stromverbrauch|consum\w*|consommation|demand|carico|verbruik",
        Series.LOAD,
    ),
)
_TARIFF_WORDS = {
    Series.EXPORT_PRICE: r"export\w*|einspeis\w*|feed ?in|sell\w*|sale|outgoing|teruglever\w*",
    Series.IMPORT_PRICE: r"import\w*|\w*bezug\w*|arbeitspreis|buy\w*|purchase|retail",
}
_COUNTRY_WIDE = r"national|residual|country|zone|system|onshore|offshore|gw"
_LARGEST_SITE_MW = 100
_FORECAST = r"forecast\w*|\w*prognose|previsione|predicted"


def assign_series(
    columns: Sequence[Column], hints: Hints, has_issue_times: bool = False
) -> dict[str, Column]:
    """By the user's word first, then by the product's own headings, then by telling words."""
    assigned: dict[str, Column] = {}
    for series, heading in hints.columns.items():
        exact = [c for c in columns if c.words == plain(heading)]
        if named := exact or [c for c in columns if c.says(re.escape(plain(heading)))]:
            assigned[series] = _only(named, series)
    for series in (*OWN_HEADINGS, *hints.own_headings):
        named = [c for c in columns if c.words == plain(series) and c not in assigned.values()]
        if named and series not in assigned:
            assigned[series] = _only(named, series)
    rest = [column for column in columns if column not in assigned.values()]
    if has_issue_times:
        rest = [column for column in rest if _may_be_the_sites(column, hints)]
    for series in (s for s in OWN_HEADINGS if s not in assigned and s not in hints.columns):
        found = _narrow([column for column in rest if _guess(column, hints) == series], hints)
        if not found and len(rest) == len(columns) == 1 and series == hints.lone_series:
            found = [c for c in rest if _guess(c, hints) is None and not c.says(_KEYWORDS[0][0])]
        if len(found) == 1 or (
            found and series in (hints.lone_series, Series.PRICE, GRID_IMPORT, GRID_EXPORT)
        ):
            assigned[series] = _only(found, series)
    if Series.PRICE in assigned and Series.PRICE not in hints.columns:
        _check_zone(assigned[Series.PRICE], hints.zone)
    return assigned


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
    series = next((series for words, series in _KEYWORDS if column.says(words)), None)
    if series in (Series.IMBALANCE, Series.GAS) and not column.says(_PRICE):
        return None
    if column.says(_FORECAST):
        return next((forecast for of, forecast in FORECAST_OF.items() if of == series), None)
    return _which_price(column, hints) if series == Series.PRICE else series


def _which_price(column: Column, hints: Hints) -> str:
    for series, words in _TARIFF_WORDS.items():
        if column.says(plain(series)) or (series in hints.price_series and column.says(words)):
            return series
    is_spot = column.says(r"\w*spot\w*|day ?ahead|epex|da|borse\w*")
    return hints.price_series[0] if len(hints.price_series) == 1 and not is_spot else Series.PRICE


def _narrow(columns: list[Column], hints: Hints) -> list[Column]:
    """To those in the site's currency, or else in euros, and then to those of its zone."""
    own = [c for c in columns if names_currency(c.heading, hints.currency)]
    usable = own or [c for c in columns if not re.search(_OTHER_CURRENCIES, c.heading)] or columns
    wanted = find_zone(hints.zone)
    in_zone = [
        c for c in usable if wanted and wanted in map(find_zone, re.split(r"[\s(\[_]", c.heading))
    ]
    return in_zone or usable


def as_if_euros(text: str, currency: str) -> str:
    """With another currency's names, and those of its hundredth, replaced by the euro's."""
    if currency == EURO:
        return text
    whole, hundredth = _CURRENCY_WORDS.get(currency, (currency, currency))
    for words, unit in ((f"{currency}|{whole}", "EUR"), (hundredth, "ct")):
        text = re.sub(rf"(?i)(?<![a-z])({words})(?![a-z])", unit, text)
    return text


def names_currency(text: str, currency: str) -> bool:
    """Always false for the euro."""
    return as_if_euros(text, currency) != text


def is_in_own_currency(series: str, column: Column, hints: Hints) -> bool:
    """The product's own headings keep their names, whatever the currency."""
    stated = hints.units.get(series)
    if not stated and column.words == plain(series):
        return True
    texts = [stated] if stated else [column.heading, hints.default_units.get(series, "")]
    return any(names_currency(text, hints.currency) for text in texts)


def _only(columns: Sequence[Column], series: str) -> Column:
    if len(columns) > 1:
        headings = ", ".join(repr(column.heading) for column in columns[:8])
        raise InputError(
            f"several columns could be the {short_name(series)}: {headings}; "
            f"choose with --column {short_name(series)}=HEADING, or remove one"
        )
    return columns[0]


def normal_unit(text: str) -> str:
    """As a key of the tables of units, or empty if the text names none."""
    words = re.sub(r"\b(euro ?cents?|cents?|c eur|c)\b", "ct", plain(text.lower())).replace(
        "euro", "eur"
    )
    words = re.sub(r"\b([km]) ?w ?(h?)\b", r"\1w\2", words)  # as in "k Wh" and "kW h"
    words = re.sub(r"\b([km]?w)h (?:per )?h\b", r"\1", words)  # kWh/h is kW
    found = re.search(r"\b(eur|ct) ?(?:per |pro )?([km]wh)\b", words)
    return (
        f"{found[1]} {found[2]}"
        if found
        else "".join(re.findall(r"\b(?:[km]?wh?|[mg]j)\b", words)[-1:])
    )


def unit_of(series: str, column: Column, hints: Hints) -> str:
    if is_temperature(series) and re.search(r"(?i)° ?f|fahrenheit|kelvin", column.heading):
        raise InputError(f"the column {column.heading!r} is not in Celsius; convert it")
    if series == PV_PER_PEAK or is_regressor(series) or is_temperature(series):
        return "kw"  # which leaves the values as they are
    units, examples = (
        (PRICE_UNITS, "EUR/MWh, EUR/kWh or ct/kWh")
        if is_price(series)
        else (POWER_UNITS, "W, kW, MW, Wh, kWh, MWh or GJ")
    )
    if is_price(series) and re.search(
        _OTHER_CURRENCIES, as_if_euros(column.heading, hints.currency)
    ):
        raise InputError(
            f"the column {column.heading!r} is not in euros; get the prices in "
            f"{hints.currency}, or set currency in the site file to theirs"
        )
    stated = hints.units.get(series)
    texts = (
        [stated]
        if stated
        else [unit_in_cells(column), column.heading, hints.default_units.get(series, "")]
    )
    unit = next(
        filter(None, (normal_unit(as_if_euros(text, hints.currency)) for text in texts)), ""
    )
    if unit not in units:
        raise InputError(
            f"the unit of the column {column.heading!r} is not clear; "
            f"give it with --unit {short_name(series)}=UNIT, as {examples}"
        )
    return unit


def is_energy(unit: str) -> bool:
    return unit in POWER_UNITS and unit.endswith(("h", "j"))


def in_own_unit(values: Floats, unit: str, lengths_s: Ints) -> Floats:
    if unit in ("kw", "eur mwh"):
        return values
    per_hour = 3600 / lengths_s if is_energy(unit) else 1.0
    return (values * (POWER_UNITS | PRICE_UNITS)[unit] * per_hour).round(9)


def spell_unit(unit: str, currency: str = EURO) -> str:
    spelt = unit.replace(" ", "/").replace("mw", "MW").replace("w", "W").replace("eur", currency)
    spelt = spelt.upper() if unit.endswith("j") else spelt
    spelt = spelt if currency == EURO else spelt.replace("ct/", f"0.01 {currency}/")
    return f"{spelt} per interval" if is_energy(unit) else spelt

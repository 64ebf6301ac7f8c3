"""The unit and the currency of a column."""

import re
from collections.abc import Iterable, Sequence

from adapters.formats.document import PV_PER_PEAK
from adapters.formats.hints import Hints, is_call, is_price, is_temperature, short_name
from adapters.formats.questions import ask
from adapters.formats.table.layout import Column
from adapters.formats.table.numbers import unit_in_cells
from adapters.formats.vocabulary import POWER, plain
from trader.arrays import Floats, Ints
from trader.errors import InputError
from trader.inputs.timeline import is_regressor
from trader.markets.zones import find_zone
from trader.site.currency import EURO, ROUGHLY_PER_EUR

# In kW, kWh per interval, or EUR/MWh.
POWER_UNITS = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
POWER_UNITS |= {"mj": 1 / 3.6, "gj": 1e3 / 3.6}  # of heat meters
PRICE_UNITS = {"eur mwh": 1.0, "eur kwh": 1000.0, "ct kwh": 10.0}
_CURRENCY_WORDS = {
    **dict.fromkeys(("SEK", "NOK", "DKK"), ("kr", "[oøö]re")),
    **dict.fromkeys(("USD", "CAD", "AUD", "NZD"), (r"(us|c|a|nz)?\$", "(?<!euro )cents?|¢")),
    "GBP": ("£", "p|pence"),
    "CHF": ("fr", "rp|rappen"),
    "PLN": ("zł", "gr"),
    "CZK": ("kč", "hal"),
}

# Without the code, these say which currency is meant.
_TELLING_SIGNS = {"£|p/kwh": "GBP", "öre": "SEK", "zł": "PLN", "kč": "CZK", r"\$": "USD"}
_CROWNS = r"(?i)(?<![a-z])(kr|[oø]re)(?![a-z])"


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


def currency_named(text: str, hints: Hints) -> str | None:
    """The site's own is preferred, as several currencies share a sign."""
    if names_currency(text, hints.currency):
        return hints.currency
    for code in (*ROUGHLY_PER_EUR, *hints.rates):
        if code != EURO and re.search(rf"(?i)(?<![a-z]){code}(?![a-z])", text):
            return code
    for sign, code in _TELLING_SIGNS.items():
        if re.search(rf"(?i)(?<![a-z])({sign})(?![a-z])", text):
            return code
    if re.search(_CROWNS, text):
        zone = find_zone(hints.zone)
        if not zone or not names_currency("kr", zone.currency):
            raise InputError(
                f"the crowns in {text[:60]!r} could be Danish, Norwegian or Swedish; "
                "say which with --zone, or set currency in the site file"
            )
        return zone.currency
    return EURO if re.search(r"(?i)€|(?<![a-z])(euro?|ct|cent)(?![a-z])", text) else None


def currency_of_column(series: str, column: Column, hints: Hints, titles: str = "") -> str:
    """The product's own headings keep their names, whatever the currency."""
    stated = hints.units.get(series, "")
    is_own_heading = column.words == plain(series)
    if is_own_heading and not (stated or column.unit):
        return hints.currency
    texts = [column.unit, *[column.heading, titles] * (not is_own_heading)]
    by_file = next(filter(None, (currency_named(text, hints) for text in texts)), None)
    # An option in euros cannot make euros of another currency.
    if by_file and (by_file != EURO or not stated):
        return by_file
    return currency_named(stated or hints.default_units.get(series, ""), hints) or EURO


def normal_unit(text: str) -> str:
    """As a key of the tables of units, or empty if the text names none."""
    text = re.sub(r"(?<=[a-z]{3})(?=[kKM]?W[hH]?\b|Kwh?\b)", " ", text)  # as in UsageKwh
    words = re.sub(r"\b(euro ?cents?|cents?|c eur|c)\b", "ct", plain(text.lower())).replace(
        "euro", "eur"
    )
    words = re.sub(r"\b([km]) ?w(?: ?(h))?\b", r"\1w\2", words)  # as in "k Wh" and "kW h"
    words = re.sub(r"\b([km]?w)h (?:per )?h\b", r"\1", words)  # kWh/h is kW
    found = re.search(r"\b(eur|ct) ?(?:per |pro )?([km]wh)\b", words)
    return (
        f"{found[1]} {found[2]}"
        if found
        else "".join(re.findall(r"\b(?:[km]?wh?|[mg]j)\b", words)[-1:])
    )


def unit_in_titles(lines: Iterable[str]) -> str:
    """The lines that state a unit, if all state the same. "10 kW" is a size, and states none."""
    bare = (re.sub(r"(?i)\d ?[km]?w[hp]?\b", "", line) for line in lines)
    stating = [line for line in bare if normal_unit(line)]
    return " ".join(stating) if len(set(map(normal_unit, stating))) == 1 else ""


def own_unit(column: Column) -> str:
    """As the column itself states it."""
    texts = (unit_in_cells(column), column.unit, column.heading)
    return next(filter(None, map(normal_unit, texts)), "")


def is_priced(column: Column, hints: Hints) -> bool:
    """Whether its unit is money per energy or power."""
    texts = (unit_in_cells(column), column.unit, column.heading)
    return any(re.search(r"(?i)/ ?[km]w", text) and currency_named(text, hints) for text in texts)


def unit_of(
    series: str, column: Column, hints: Hints, fallbacks: Sequence[str] = (), likely: str = ""
) -> str:
    if is_temperature(series) and re.search(r"(?i)° ?f|fahrenheit|kelvin", column.heading):
        raise InputError(f"the column {column.heading!r} is not in Celsius; convert it")
    is_share = series == PV_PER_PEAK or series.endswith("_soc") or is_call(series)
    if is_share or is_regressor(series) or is_temperature(series):
        return "kw"  # which leaves the values as they are
    units, examples = (
        (PRICE_UNITS, "EUR/MWh, EUR/kWh or ct/kWh")
        if is_price(series)
        else (POWER_UNITS, "W, kW, MW, Wh, kWh, MWh or GJ")
    )
    texts = [unit_in_cells(column), column.unit, column.heading]
    texts += [hints.default_units.get(series, ""), *fallbacks]
    for text in [hints.units[series]] if series in hints.units else texts:
        currency = (currency_named(text, hints) if is_price(series) else None) or EURO
        if (unit := normal_unit(as_if_euros(text, currency))) in units:
            return unit
    if series.endswith("_eur_mw_h"):
        option = f"{short_name(series)}=EUR/MW/h"
        raise ask(
            f"the column {column.heading!r} does not say for how long it pays; say --unit {option} "
            f"for an hour, or --unit '{short_name(series)}=0.25 EUR/MW/h' for four",
            "unit",
            f"{short_name(series)}=UNIT",
            trial=option,
        )
    raise ask(
        f"the unit of the column {column.heading!r} is not clear; "
        f"give it with --unit {short_name(series)}=UNIT, as {examples}",
        "unit",
        f"{short_name(series)}={likely or next(iter(units))}",
    )


def likely_unit(series: str, column: Column, typical: float) -> str:
    """To offer, and never to assume. `typical` is a value, or a counter's gain."""
    if is_price(series):
        return "EUR/kWh" if typical < 2 else "ct/kWh" if typical < 40 else "EUR/MWh"
    return ("W" if typical > 50 else "kW") + "h" * (not column.says(POWER))


def stated_factor(unit: str) -> float:
    """A unit such as "40 kWh" multiplies the values, as a meter's transformer ratio does."""
    found = re.match(r"\s*(\d+(?:\.\d+)?) ", unit)
    return float(found[1]) if found else 1.0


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


def price_factor(unit: str, currency: str) -> float | None:
    """From a price in this unit to one per MWh. None unless it is a price in this currency."""
    is_foreign = currency != EURO and not names_currency(unit, currency)
    return None if is_foreign else PRICE_UNITS.get(normal_unit(as_if_euros(unit, currency)))

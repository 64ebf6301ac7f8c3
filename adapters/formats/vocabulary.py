"""The words and codes by which a column says what it holds."""

import re
import unicodedata

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT
from adapters.formats.hints import METERED, is_price
from trader.inputs.timeline import Series
from trader.markets.zones import find_zone
from trader.site.currency import ROUGHLY_PER_EUR

OTHER = "something else"  # that must not be guessed at
DIRECTION = r"direction|\w*richtung|richting|retning|sens|verso|flow"
PRICE = (
    r"\w*pric?e\w*|\w*preis\w*|prezz[oi]|precios?|prix|prijs|\w*spot\w*|day ?ahead|epex|(eur|ct|"
    r"cent|c) [km]wh"
)
OTHER_AUCTIONS = r"intraday|ida? ?[123]|exaa"
DAY_AHEAD = r"\w*spot\w*|day ?ahead|da|dam|mgp|pun|sdac|mcp|mercado diario"
IMBALANCE = r"imbalance\w*|re ?bap|aep|ausgleichs\w*|sbilanciamento|onbalans\w*"
# Where one of these stands beside it, a plain "price" may be anything.
OTHER_MARKETS = (
    rf"{OTHER_AUCTIONS}|{IMBALANCE}|balancing|regulation|regel\w+|reserve|fcr|[am]frr|futures?"
)
SHORT, LONG = r"short(age)?|deficit|unterdeckt|tekort", r"long|surplus|ue?berdeckt|overschot"
ESTIMATE = r"estimat\w+|\w*schatz\w+|preliminary|provisional|indicative|vorlaufig\w*"
POWER = r"power|\w*leistung|puissance|vermogen|potenza|potencia"
# What a day-ahead price's heading may say besides, without meaning another price.
_OF_ANY_PRICE = (
    r"(el|strom|stroom|energie|markt|market|borsen?|borsenstrom|gro(ss|ß)handels|stunden|zonal)?"
    r"(pric?e[sr]?|preise?|prijs|prezz[oi]|precios?|prix)|"
    r"epex|nord ?pool|omie|gme|entso ?e|awattar|exchange|borse|market|markt|auction|clearing|"
    r"wholesale|electricity|energy|power|strom|hourly|hour|quarter|min|value|wert|data|net|netto|"
    r"in|per|pro|of|zone|area|euros?|cents?|ct|c|[km]wh?|ore|kr|p|\d+"
)
COUNTER = r"total|cumul\w*|\w*stand|readings?|counter|register|lettura|index|lifetime|\d 8 \d"
DAILY_COUNTER = r"daily|today|day|tages\w*|heute|dag\w*"

_NEVER = (
    rf"{OTHER_AUCTIONS}|"
    r"self ?(consum|use)\w*|autoconsum\w*|eigen\w+|direkt\w*|direct(ly)?|"
    r"[km]?vah?|[km]?varh?|reactiv\w*|reactie\w*|reattiv\w*|blind\w*|inducti\w*|capaciti\w*|"
    r"[rq] (plus|minus)|total cost|kwp|irradia\w+|theoretical|expected|"
    r"vorjahr\w*|vergleich\w*|previous|(last|prior) year"
)
_NO_POWER = (
    r"costs?|\w*kosten|betrag|eur|revenue|savings?|co2|voltage|volts?|spannung|amps?|ampere|hz|"
    r"frequen\w*|m3|water|wasser|soc|percent\w*|rate|ratio|\w*quote|max\w*|min|minimum|limit|factor|"
    r"chp|bhkw|wkk|engine|genset|"
    r"batter\w*|akku\w*|accu|\w*speicher\w*|\w*ladung|(dis)?charged?|count|(from|by) (pv|solar)"
)
_EXPORT = (
    r"\w*einspeis\w*|eingespeist\w*|export\w*|feed ?in|fed in\w*|to grid|immissione|immess[ao]|"
    r"inje[ck]\w*|terug\w*|returned|rue?ckliefer\w*|\w*ue?berschuss\w*|surplus|vertida|"
    r"excedent\w*|sold|[ap] minus|oddan\w*|dodavka|gelvr|gesamtlieferung|ret|"
    r"inmatning|eksport\w*|myynti"
)
_IMPORT = (
    r"\w*bezug\w*|bezogen\w*|import\w*|from grid|grid (supply|consumption|usage|use)|netzverbrauch|"
    r"purchas(ed|ing)|prelievo|prelevat[ao]|soutirage|afname|offtake|prelevement|levering|"
    r"[ap] plus|prejet\w*|pobran\w*|pobor|odber|uttag|osto"
)
_PV = (
    r"pv\w*|solar\w*|photovolta\w*|fotovolta\w*|\w*erzeugung|generat(ion|ed)|produ[ckz]\w*|yield|"
    r"\w*ertrag|opwek\w*|tuotanto|vyroba|[ep]ac"
)
_LOAD = (
    r"load|last(?! (changed|updated|reset))|lastgang|\w*verbrauch|consum\w*|consommation|demand|"
    r"carico|\w*verbruik|usage|forbrug|forbruk\w*|kulutus|zuzycie|spotreba|verbr|poraba|house|home"
)
# The first that a heading says decides.
_KEYWORDS: tuple[tuple[str, str], ...] = (
    (r"id aep|intraday index", Series.INTRADAY_INDEX),
    (r"ida ?1", Series.IDA1),
    (r"ida ?2", Series.IDA2),
    (r"ida ?3", Series.IDA3),
    (_NEVER, OTHER),
    (IMBALANCE, Series.IMBALANCE),
    (r"gas\w*|ttf", Series.GAS),
    (PRICE, Series.PRICE),
    (r"(flow|return|supply|room|indoor|module|battery|tank) temp\w*", OTHER),
    (
        r"temperatur[ae]? c|(outside|outdoor|air|ambient) temp\w*|(au(ss|ß)en|luft)temp\w*",
        Series.TEMPERATURE,
    ),
    (rf"{_NO_POWER}|\w*temperat\w*", OTHER),
    (
        r"heat(?! pump)|thermal|\w*warme(?! ?pumpe)\w*|calore|termic[oa]|chaleur|warmte(?!pomp)\w*",
        Series.HEAT,
    ),
    (_EXPORT, GRID_EXPORT),
    (_IMPORT, GRID_IMPORT),
    (r"wind (power|energy|output|generation|kwh?|mwh?)|windkraft|eolic[oa]", Series.WIND),
    (r"ev|chargers?|wallbox|ladestation\w*|ladesaule\w*", Series.EV),
    (r"net (consumption|load|usage)|saldo", Series.GRID),
    (_PV, Series.PV),
    (_LOAD, Series.LOAD),
    (r"grid|netz|netzleistung|netzanschluss\w*|net|netto|mains", Series.GRID),
)
_FLOWS = {GRID_EXPORT: _EXPORT, GRID_IMPORT: _IMPORT, Series.PV: _PV, Series.LOAD: _LOAD}
_SOURCES = {"pv": Series.PV, "solar": Series.PV, "grid": GRID_IMPORT}
_SINKS = {"grid": GRID_EXPORT} | dict.fromkeys(("consumers", "load", "home"), Series.LOAD)
# In a title, "export" is the download, unless such a word stands beside it.
_OF_ENERGY = rf"{DIRECTION}|active|grid|register|channel|kwh"

# An OBIS code is quantity.measurement.tariff, often after a medium and a channel.
_OBIS = re.compile(r"(?<![\d.])(?:(\d)-\d\d?:)?(\d\d?)\.([4-9]|1[04-9]|2[4-9]|30)\.(\d)(?!\d)")
_OF_OTHER_MEDIA = re.compile(r"(?<![\d.-])([4-9])-\d\d?:(\d+)\.(\d+)\.(\d+)")  # heat, gas and water
_QUANTITIES = {
    **dict.fromkeys((1, 21, 41, 61), GRID_IMPORT),
    **dict.fromkeys((2, 22, 42, 62), GRID_EXPORT),
    **dict.fromkeys((16, 36, 56, 76), Series.GRID),
}
_MAXIMA = ("6", "16", "26")
_TARIFF = (
    r"t ?[1-4]|(tarif+|tarief|rate|zone|fascia) ?[1-4]|f[123]|[hn]t|(hoch|nieder|normal)tarif|"
    r"high|low|(off )?peak|normaal|laag|hoog|dal|piek|day|night|dag|nacht|tag|jour|nuit|h[pc]"
)
_PHASE = r"l ?[123]|(phase|fase|phs) ?[abc123]|^[abc](?= (?!plus|minus))"

_SIGNED = re.compile(r"(?<![^\W_])(?:([APQR])([+-])|([+-])([APQR]))(?![^\W_])")
_SIGNS = {"+": "plus", "-": "minus"}


def plain(text: str) -> str:
    """Lower-case words without accents or punctuation, for comparing headings."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zA-Z])", " ", text).replace("€", " eur ")
    text = _SIGNED.sub(lambda m: f" {m[1] or m[4]} {_SIGNS[m[2] or m[3]]} ", text)
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
    )
    return " ".join(re.findall(r"[^\W_]+", letters.lower()))


def says(words: str, pattern: str) -> bool:
    return re.search(rf"\b(?:{pattern})\b", words) is not None


def _obis_in(text: str) -> re.Match[str] | None:
    """Also where it is written with dots throughout, as 1.1.1.29.0.255."""
    text = re.sub(r"(?<![\d.])(\d)\.(\d\d?)\.(?=(\d+\.){3}255)", r"\1-\2:", text)
    return _OBIS.search(text) or _OF_OTHER_MEDIA.search(text)


def series_said(text: str) -> str | None:
    """A series, OTHER, or nothing for a heading as bare as "Value"."""
    words = plain(text)
    said = next((series for pattern, series in _KEYWORDS if says(words, pattern)), None)
    if code := _obis_in(text):
        is_electricity = code[1] in (None, "1") and code[3] not in _MAXIMA and said != OTHER
        return _QUANTITIES.get(int(code[2]), OTHER) if is_electricity else OTHER
    if said and is_price(said) and not says(words, PRICE):
        return OTHER
    if said in METERED and says(words, OTHER_MARKETS):
        return OTHER  # a market's volume
    if said == GRID_EXPORT and says(words, _IMPORT):
        return Series.GRID
    if said is None and says(words, DIRECTION):
        return GRID_IMPORT if says(words, "in") else GRID_EXPORT if says(words, "out") else None
    return said


def is_plain_price(heading: str) -> bool:
    """Whether it says no more than price, unit and zone. Any other word may make it another."""
    words = plain(" ".join(w for w in re.split(r"[\s()\[\]_|,]", heading) if not find_zone(w)))
    rest = re.sub(rf"\b(?:{_OF_ANY_PRICE})\b", "", words).split()
    return all(word.upper() in ROUGHLY_PER_EUR or find_zone(word) or word == "lu" for word in rest)


def senses_in(text: str, is_firm: bool) -> set[str]:
    """The flows that a label speaks of. A title is not firm, and says "export" lightly."""
    words = plain(text)
    if (code := _obis_in(text)) and (code[1] or is_firm or "obis" in words):
        return {series_said(code[0]) or OTHER}
    if not is_firm and not says(words, _OF_ENERGY):
        words = re.sub(r"\b(ex|im)port\w*|\w*bezugs\w+|home", "", words)
    return {series for series, pattern in _FLOWS.items() if says(words, pattern)}


def without_direction(words: str) -> list[str]:
    """What an import's heading and an export's have in common."""
    return re.sub(rf"\b(?:{_EXPORT}|delivered|lieferung|\d)\b", " ", words).split()


def ends_of_flow(words: str) -> list[str]:
    """The series that a column such as "PV to battery" is a part of."""
    found = re.search(
        r"\b(pv|solar|grid|battery|genset) to (grid|battery|consumers|load|home)\b", words
    )
    source, sink = found.groups() if found else ("", "")
    return [series for series in (_SOURCES.get(source), _SINKS.get(sink)) if series]


def split_part(text: str) -> tuple[str, str]:
    """The words without a tariff or a phase, and that tariff or phase."""
    text = re.sub(r"\(([ABC])\)", r"phase \1", text)
    if code := _obis_in(text):
        phase = int(code[2]) // 20
        part = f"phase {phase}" if phase else f"tariff {code[4]}" if code[4] != "0" else ""
        return f"obis {code[3]}", part
    words = plain(text)
    for kind, pattern in (("phase", _PHASE), ("tariff", _TARIFF)):
        if found := re.search(rf"\b(?:{pattern})\b", words):
            name = re.sub(rf"^({kind}|fase|phs) ?", "", found[0])
            return " ".join(
                (words[: found.start()] + words[found.end() :]).split()
            ), f"{kind} {name}"
    return words, ""

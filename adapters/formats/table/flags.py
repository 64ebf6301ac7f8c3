"""Applies the columns that describe other columns' values: their status and their unit."""

import re
from bisect import bisect
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from adapters.formats.table.layout import Column, Table
from adapters.formats.table.numbers import FLAGGED, holds_values
from adapters.formats.table.time_columns import find_time_columns
from adapters.formats.vocabulary import plain, says

_STATUS = (
    r"\w*status\w*|quality|qualitat|qualite|qualita|kvalitet|kwaliteit|laatu|estado|stato|statut|"
    r"valid\w*|gultig\w*|flags?|messwert val|real estimado"
)
_INVALID = (
    r"invalid\w*|not (valid|available)|ungultig\w*|ongeldig|ugyldig|ogiltig|non valid[oe]|missing|"
    r"fehl\w*|gestort\w*|mangl\w*|saknas|puuttu\w*|manquant\w*|mancante|no data|geen gegevens|"
    r"kein\w* \w*(daten|wert)\w*|pas de donnees|nicht (verwendbar|vorhanden|verfugbar)\w*|error|"
    r"fault\w*|bad|null|nan|unknown|unbekannt|onbekend|inconnue?|neznam\w*|brak\w*"
)
_ESTIMATED = (
    r"est|e|estim\w*|ersatz\w*|geschat\w*|berechnet|beregnet|substitut\w*|stimat\w*|arvioitu|l[23]"
)
_MOST_NOTES = 8
_SUBSTITUTE = r"ersatzwerte?( kwh)?|substitute( value)?"
_NOTHING_USED = "geen verbruik|no consumption|pas de consommation"  # beside an empty value
_UNIT = r"\w*(unit|einheit|eenheid|enhed|enhet|unite|unita|unidade?|yksikko)|uom|unit of measure\w*"


def is_status(column: Column) -> bool:
    return column.says(_STATUS) and not column.says("[km]?wh?") and len(set(column.sample())) < 12


def is_unit(column: Column) -> bool:
    is_named = re.fullmatch(rf"(\w+ )*({_UNIT})", column.words) is not None
    return is_named and not column.says("time")


def with_flags_applied(table: Table) -> Table:
    """A value that the file calls invalid is missing, whatever number stands there."""
    table = _with_substitutes(table)
    others = table.other_than(find_time_columns(table).used)
    flags = [column for column in others if is_status(column)]
    values = [c for c in others if not is_status(c) and holds_values(c)]
    changed, notes = {}, []
    for flag in flags:
        stand_ins, own_notes = _verdicts(flag)
        notes += own_notes
        for column in described_by(flag, flags, values, table) if stand_ins else ():
            cells = [
                (cell or "0") if (new := stand_ins.get(mark, cell)) == "0" else new
                for cell, mark in zip(column.cells, flag.cells, strict=True)
            ]
            changed[id(column)] = replace(column, cells=cells)
    columns = [changed.get(id(c), c) for c in table.other_than(flags)]
    return replace(table, columns=columns).noting(*notes)


def _with_substitutes(table: Table) -> Table:
    """Some operators put an estimate in a column of its own, beside the empty value."""
    for measured, other in pairwise(table.columns):
        if re.fullmatch(_SUBSTITUTE, other.words) and other.sample() and holds_values(other):
            cells = [own or cell for own, cell in zip(measured.cells, other.cells, strict=True)]
            count = measured.cells.count("") - cells.count("")
            columns = [
                replace(c, cells=cells) if c is measured else c for c in table.other_than([other])
            ]
            note = f"{count} value(s) were taken from {other.heading!r}, and are estimates"
            return replace(table, columns=columns).noting(note) if count else table
    return table


def _verdicts(flag: Column) -> tuple[dict[str, str], list[str]]:
    """What stands in for the value beside each mark, and notes on the unusual marks."""
    counts, stand_ins, notes = Counter(filter(None, flag.cells)), {}, []
    has_usual = 2 * counts.total() < len(flag.cells)  # which is then the blank
    for mark, count in counts.most_common():
        words, marked = plain(mark), f"{count} row(s) marked {mark[:30]!r} under {flag.heading!r}"
        is_denial = flag.says(r"valid|gultig") and words in ("false", "no", "nein", "0")
        # German meters write W for true, and F or G for missing or disturbed.
        if says(words, _INVALID) or is_denial or (words in ("f", "g") and "W" in counts):
            stand_ins[mark] = FLAGGED
            notes.append(f"the {marked} count as missing")
        elif says(words, _NOTHING_USED):
            stand_ins[mark] = "0"
        elif says(words, _ESTIMATED):
            notes.append(f"the {marked} are estimates, and were used")
        elif has_usual:
            notes.append(f"the {marked} were used, as that mark is not known; check them")
        else:
            has_usual = True
    return stand_ins, notes[:_MOST_NOTES]


def described_by(
    column: Column, peers: list[Column], values: list[Column], table: Table
) -> list[Column]:
    """The value columns that one of several columns of status, or of units, belongs to."""
    own = set(column.words.split()) - set(re.findall(rf"\b(?:{_STATUS})\b", column.words))
    if named := [c for c in values if own and own <= set(c.words.split())]:
        return named
    if len(peers) == 1:
        return values
    place = {id(c): n for n, c in enumerate(table.columns)}
    places = [place[id(peer)] for peer in peers]
    side = "left" if values and place[id(values[0])] < places[0] else "right"
    rank = places.index(place[id(column)]) + (side == "right")
    return [c for c in values if bisect(places, place[id(c)]) == rank]

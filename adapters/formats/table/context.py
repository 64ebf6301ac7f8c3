"""Finds the series of columns whose headings do not say it, from the rest of the table."""

from collections.abc import Sequence
from typing import NamedTuple

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT
from adapters.formats.hints import METERED, Hints, series_named
from adapters.formats.table.candidates import Candidates, ask_what
from adapters.formats.table.layout import TOTALS, Column
from adapters.formats.table.units import POWER_UNITS, own_unit
from adapters.formats.table.vendors import NO_VENDOR, Vendor
from adapters.formats.vocabulary import (
    OTHER,
    senses_in,
    without_direction,
)
from trader.inputs.timeline import Series

_VALUE = (
    r"\w*(value|wert|waarde|valeur|valor|menge)e?|volume|quantity|m.ngde|maara|energ\w+|power|"
    r"leistung|state"
)


class Context(NamedTuple):
    """What a table says outside its headings."""

    vendor: Vendor = NO_VENDOR
    facts: Sequence[str] = ()
    titles: Sequence[str] = ()


def with_context(
    guesses: dict[str, Candidates], bare: list[Column], hints: Hints, context: Context
) -> dict[str, Candidates]:
    """Also finds the direction of "Consumption", and the counterpart of a lone direction."""
    if not (flows := guesses.keys() & set(METERED)):
        return guesses | _by_context(
            bare, hints, context, is_alone=not guesses.keys() - {Series.TEMPERATURE}
        )
    lone = guesses[next(iter(flows))].columns if flows in ({GRID_IMPORT}, {GRID_EXPORT}) else []
    stems = [without_direction(column.words) for column in lone if flows == {GRID_EXPORT}]
    counterparts = [
        c
        for c in bare
        if without_direction(c.words) in stems
        or (c.says("lieferung|abgabe|delivered") and own_unit(c))
    ]
    direction = _one_flow(_senses(context.facts, is_firm=True) - {Series.PV, Series.LOAD})
    if flows == {Series.LOAD} and direction:
        return {direction if s == Series.LOAD else s: own for s, own in guesses.items()}
    if flows == {Series.LOAD} and (totals := [c for c in bare if c.says(TOTALS) and own_unit(c)]):
        return guesses | {
            Series.LOAD: Candidates([*guesses[Series.LOAD].columns, *totals], "words")
        }
    if lone and counterparts:
        other = GRID_EXPORT if GRID_IMPORT in flows else GRID_IMPORT
        return guesses | {other: Candidates(counterparts, "words")}
    varied = [column for column in bare if own_unit(column) or len(set(column.sample())) > 31]
    if flows == {GRID_EXPORT} and varied:
        raise ask_what(varied[:1], "import")
    return guesses


def _by_context(
    bare: list[Column], hints: Hints, context: Context, is_alone: bool
) -> dict[str, Candidates]:
    """For columns as bare as "Value". `is_alone` if no other column is known."""
    columns = [column for column in bare if own_unit(column) in POWER_UNITS]
    columns = columns or [c for c in bare if is_alone and (len(bare) == 1 or c.says(_VALUE))]
    if hints.lone_series == Series.PRICE:
        return {Series.PRICE: Candidates(bare, "assumed")} if is_alone and len(bare) == 1 else {}
    if not columns or _senses(context.facts, is_firm=True) == {OTHER}:
        return {}
    titled = _one_flow(_senses([*context.titles, columns[0].above], is_firm=False))
    if stated := _one_flow(_senses(context.facts, is_firm=True)):
        return {stated: Candidates(columns, "words")}
    if titled in (GRID_IMPORT, GRID_EXPORT):
        return {str(titled): Candidates(columns, "words")}
    usual = context.vendor.unlabelled and series_named(context.vendor.unlabelled)
    assumed = usual or (titled == Series.LOAD and titled) or (is_alone and hints.lone_series)
    return {assumed: Candidates(columns, "assumed")} if assumed else {}


def _senses(texts: Sequence[str], is_firm: bool) -> set[str]:
    return {sense for text in texts for sense in senses_in(text, is_firm)}


def _one_flow(senses: set[str]) -> str | None:
    """Nothing where words of both directions occur."""
    for flows in ((GRID_IMPORT, Series.LOAD), (GRID_EXPORT, Series.PV)):
        if senses and senses <= set(flows):
            return next(flow for flow in flows if flow in senses)
    return None

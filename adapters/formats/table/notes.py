"""Tells the user how each series of a table was read."""

import re

import numpy as np

from adapters.formats.document import Track, format_time
from adapters.formats.hints import METERED, Hints, is_call, is_price, is_temperature, short_name
from adapters.formats.table.channels import Channel
from adapters.formats.table.choice import Choice
from adapters.formats.table.layout import Table
from adapters.formats.table.numbers import has_own_heading
from adapters.formats.table.units import spell_unit
from adapters.formats.vocabulary import plain
from trader.inputs.timeline import Series, is_regressor
from trader.site.currency import EURO

_RATIO = re.compile(
    r"(?i)(of ?ten ?)?(?:wandler\w*|multiplier|multiplikator|ct ratio)\D{1,3}([1-9]\d*)"
)


def notes_on_choice(choice: Choice, hints: Hints) -> list[str]:
    track, first = choice.track, choice.channels[0]
    series, headings = track.name, [repr(channel.column.heading) for channel in choice.channels]
    if is_regressor(series):
        return [f"the column {headings[0]} is used to forecast prices"]
    notes = []
    if first.column.words != plain(series) or series in hints.units or headings[1:]:
        what = (
            f"the sum of {' and '.join(headings)}" if headings[1:] else f"the column {headings[0]}"
        )
        notes.append(f"read {what} as {short_name(series)}, {_measure(first, track)}")
    if is_price(series) and has_own_heading(first.column) and track.currency != EURO:
        notes.append(f"its {series} was taken to be in {track.currency}; for euros, give --unit")
    if track.part:
        notes.append(f"its {short_name(series)} counts only {track.part}; give any others too")
    if series in METERED and len(track.values) and np.median(track.lengths_s) > 3600:
        notes.append("it has one value a day, which was spread evenly; quarter-hours are better")
    elif series in METERED and len(changes := np.flatnonzero(np.diff(track.lengths_s))):
        minutes, when = track.lengths_s[changes[0] + 1] // 60, track.starts_s[changes[0] + 1]
        notes.append(f"its step changes to {minutes} minutes at {format_time(when)}")
    return notes


def notes_on_ratio(table: Table) -> list[str]:
    texts = [*table.preamble, *(f"{c.heading} {''.join(c.sample()[:1])}" for c in table.columns)]
    found = filter(None, map(_RATIO.search, texts))
    ratios = [f"1{'0' * int(each[2][:1])}" if each[1] else each[2] for each in found]
    return [
        f"it states a factor of {ratio}, which was not applied; if its values are "
        f"the meter's own, give their unit as in --unit '{ratio} kWh'"
        for ratio in ratios[:1]
        if ratio != "1"
    ]


def _measure(channel: Channel, track: Track) -> str:
    if is_call(channel.series):
        return "MW" if channel.series == Series.AFRR_SETPOINT else "MW per MW"
    if is_temperature(channel.series):
        return "in °C"
    spelt = spell_unit(channel.unit, track.currency)
    return f"a counter in {spelt.split()[0]}" if channel.is_counter else f"in {spelt}"

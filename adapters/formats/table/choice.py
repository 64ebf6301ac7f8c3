"""Makes one track of the columns that could be a series: their sum, or the best of them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from adapters.formats.document import Track
from adapters.formats.hints import METERED
from adapters.formats.sums import added_up, agree, aligned, on_common_spans, overlaid
from adapters.formats.table.candidates import ask_which
from adapters.formats.table.channels import Channel
from adapters.formats.table.layout import TOTALS
from adapters.formats.table.units import is_energy
from adapters.formats.vocabulary import split_part
from trader.inputs.timeline import Series, is_forecast

_POWER = 2
_FEW_LEVELS = 25
_SELDOM = 0.1  # a tariff may change within an interval


class Choice(NamedTuple):
    track: Track
    channels: Sequence[Channel]  # whose sum it is

    @property
    def kind(self) -> int:
        """0 for energy per interval, 1 for a counter, and 2 for power."""
        channel = self.channels[0]
        return int(channel.is_counter) if is_energy(channel.unit) else _POWER

    @property
    def roughness(self) -> int:
        """Energy per interval is most exact, then a counter, then power, then a coarse counter."""
        is_coarse = self.kind == 1 and len(np.unique(self.track.given().values)) < _FEW_LEVELS
        return _POWER + 1 if is_coarse else self.kind


def choose(channels: Sequence[Channel], tracks: Sequence[Track], is_named: bool) -> Choice:
    series = channels[0].series
    if len(tracks) == 1 and is_forecast(series):
        return Choice(tracks[0], channels)
    if is_named and (series in METERED or len(channels) == 1):
        return Choice(added_up(tracks), channels)
    if series in METERED:
        choices = _turns_added(_registers_added(channels, tracks))
    else:
        choices = [
            Choice(track, [channel]) for channel, track in zip(channels, tracks, strict=True)
        ]
    choices = [c for c in choices if np.nan_to_num(c.track.values).any()] or choices[:1]
    totals = {_stem(choice) for choice in choices if not choice.track.part}
    choices = [c for c in choices if not (c.track.part and _stem(c) in totals)]
    if len(choices) == 1:
        return choices[0]
    if series in METERED:
        longest_s = max(map(_covered_s, choices))
        best, *others = sorted(
            choices, key=lambda c: (_covered_s(c) < 0.9 * longest_s, c.roughness)
        )
        if all(_measures_the_same(best, other) or _is_apart(best, other) for other in others):
            fillers = [o.track for o in others if agree(best.track, o.track) or _is_apart(best, o)]
            return best._replace(track=overlaid([best.track, *fillers]))
        for total in choices if len(choices) > 2 else ():
            if agree(total.track, added_up([c.track for c in choices if c is not total])):
                return total
    first = choices[0].channels[0]
    is_alike = all(c.kind == choices[0].kind and c.channels[0].unit == first.unit for c in choices)
    is_alike &= not any(agree(a.track, b.track) for a, b in combinations(choices, 2))
    columns = [channel.column for choice in choices for channel in choice.channels]
    raise ask_which(columns, series, seem_parts=is_alike and series == Series.PV)


def _registers_added(channels: Sequence[Channel], tracks: Sequence[Track]) -> list[Choice]:
    """Columns that differ only in their tariff, or only in their phase."""
    groups: dict[object, list[Choice]] = defaultdict(list)
    for channel, track in zip(channels, tracks, strict=True):
        stem, part = split_part(channel.column.heading)
        key = (stem, part.split()[0]) if part else id(channel)
        groups[key].append(Choice(replace(track, part=part), [channel]))
    choices = []
    for group in groups.values():
        if len({choice.track.part for choice in group}) == len(group):
            total = added_up([choice.track for choice in group])
            choices.append(Choice(total, [choice.channels[0] for choice in group]))
        else:
            choices += group
    return choices


def _turns_added(choices: list[Choice]) -> list[Choice]:
    """Columns of one kind that count by turns are tariffs, whatever they are called."""
    added = []
    for kind in dict.fromkeys(choice.kind for choice in choices):
        own = [choice for choice in choices if choice.kind == kind]
        active = np.count_nonzero(np.nan_to_num(aligned([c.track for c in own])[1]), axis=0)
        if (
            len(own) > 1
            and active.any()
            and np.count_nonzero(active > 1) <= _SELDOM * np.count_nonzero(active)
        ):
            channels = [channel for choice in own for channel in choice.channels]
            own = [Choice(added_up([choice.track for choice in own]), channels)]
        added += own
    return added


def _stem(choice: Choice) -> str:
    words = split_part(choice.channels[0].column.heading)[0].split()
    return " ".join(word for word in words if not re.fullmatch(TOTALS, word))


def _covered_s(choice: Choice) -> int:
    return int(choice.track.given().lengths_s.sum())


def _measures_the_same(best: Choice, other: Choice) -> bool:
    """A counter and a sampled power agree only over time. Twin inverters nearly agree, too."""
    one, two = on_common_spans(best.track, other.track)
    if best.kind != other.kind:
        return bool(abs(one.sum() - two.sum()) < 0.1 * abs(one.sum()))
    if best.channels[0].unit != other.channels[0].unit or len(best.channels) != len(other.channels):
        return agree(best.track, other.track)
    names = {re.sub(r"\d", "", choice.channels[0].column.words) for choice in (best, other)}
    return len(names) == 2 and len(one) > 0 and np.array_equal(one, two)


def _is_apart(best: Choice, other: Choice) -> bool:
    """As where the unit changes partway."""
    return not on_common_spans(best.track, other.track).size

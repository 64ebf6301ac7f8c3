"""Makes one track of the columns that could be a series: their sum, or the best of them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adapters.formats.document import Track
from adapters.formats.hints import METERED
from adapters.formats.sums import added_up, agree, on_common_spans, overlaid
from adapters.formats.table.channels import Channel
from adapters.formats.table.meaning import ask_which
from adapters.formats.table.units import is_energy
from adapters.formats.table.vocabulary import split_part


class Choice(NamedTuple):
    track: Track
    channels: Sequence[Channel]  # whose sum it is

    @property
    def kind(self) -> int:
        """Lowest is most exact: energy per interval, then a counter, then power."""
        channel = self.channels[0]
        return int(channel.is_counter) if is_energy(channel.unit) else 2


def choose(channels: Sequence[Channel], tracks: Sequence[Track], is_named: bool) -> Choice:
    series = channels[0].series
    if is_named and (series in METERED or len(channels) == 1):
        return Choice(added_up(tracks), channels)
    if series in METERED:
        choices = _registers_added(channels, tracks)
    else:
        choices = [
            Choice(track, [channel]) for channel, track in zip(channels, tracks, strict=True)
        ]
    choices = [c for c in choices if np.nan_to_num(c.track.values).any()] or choices[:1]
    choices = [c for c in choices if not c.track.part] or choices
    if len(choices) == 1:
        return choices[0]
    if series in METERED:
        longest_s = max(map(_covered_s, choices))
        best, *others = sorted(choices, key=lambda c: (_covered_s(c) < 0.9 * longest_s, c.kind))
        if all(_measures_the_same(best, other) for other in others):
            fillers = [o.track for o in others if agree(best.track, o.track) or _is_apart(best, o)]
            return best._replace(track=overlaid([best.track, *fillers]))
        for total in choices if len(choices) > 2 else ():
            if agree(total.track, added_up([c.track for c in choices if c is not total])):
                return total
    raise ask_which([channel.column for c in choices for channel in c.channels], series)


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


def _covered_s(choice: Choice) -> int:
    return int(choice.track.given().lengths_s.sum())


def _measures_the_same(best: Choice, other: Choice) -> bool:
    """A counter and a sampled power agree only over time."""
    one, two = on_common_spans(best.track, other.track).sum(axis=1)
    is_near = best.kind != other.kind and abs(one - two) < 0.1 * abs(one)
    return bool(is_near) or agree(best.track, other.track) or _is_apart(best, other)


def _is_apart(best: Choice, other: Choice) -> bool:
    """One column whose unit changes partway."""
    first, second = best.channels[0].column, other.channels[0].column
    is_one = bool(first.unit) and first.unit != second.unit and first.label == second.label
    return is_one and not on_common_spans(best.track, other.track).size

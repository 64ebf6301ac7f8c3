"""Chooses among the registers of a meter's file, in whichever standard it is."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from adapters.formats.document import Document, Track
from adapters.formats.hints import METERED, Hints, short_name
from adapters.formats.questions import ask
from adapters.formats.sums import added_up
from trader.errors import InputError


class Register(NamedTuple):
    meter: str
    name: str

    def __str__(self) -> str:
        return f"{self.meter} {self.name}"


def chosen_registers(
    meanings: Mapping[Register, str | None],
    hints: Hints,
    parts_of: Callable[[list[Register]], list[Register]] = list,
) -> dict[str, list[Register]]:
    """Those that add up to each series.

    `parts_of` picks from one meter's registers of a series, and picks none if that is in doubt.
    """
    chosen = {}
    for series in (series for series in hints.columns if series in METERED):
        named = [r for r in meanings if any(h in str(r) for h in hints.headings(series))]
        if named := [r for r in named if meanings[r] == series] or named:
            chosen[series] = named
    taken = {register for own in chosen.values() for register in own}
    found = defaultdict(list)
    # Another meter of a named series is another site's. One that only feeds in may be this one's.
    others = {r.meter for r in meanings if meanings[r] in chosen} - {r.meter for r in taken}
    for register, meaning in meanings.items():
        is_free = register.meter not in others and register not in taken
        if is_free and meaning in METERED and meaning not in chosen:
            found[str(meaning)].append(register)
    for series, own in found.items():
        if len({register.meter for register in own}) > 1 or not parts_of(own):
            name, listed = short_name(series), ", ".join(repr(str(r)) for r in own[:8])
            raise ask(
                f"several registers could be the {name}: {listed}; choose "
                f"with --column {name}=REGISTER, once for each that is to be added up",
                "column",
                *(
                    f"{name}={r}"
                    for r in parts_of([r for r in own if r.meter == own[0].meter]) or own[:1]
                ),
            )
        chosen[series] = parts_of(own)
    return chosen


def meter_document(
    kind: str,
    tracks: Mapping[Register, Track],
    chosen: Mapping[str, list[Register]],
    notes: Sequence[str],
    ignored: Sequence[str],
) -> Document:
    if not chosen:
        raise InputError("it holds no electricity by the hour or less; ask for interval data")
    sums = [replace(added_up([tracks[r] for r in own]), name=name) for name, own in chosen.items()]
    read = [
        f"read {' and '.join(repr(str(r)) for r in own)} as {short_name(series)}"
        for series, own in chosen.items()
    ]
    unused = [str(r) for r in tracks if all(r not in own for own in chosen.values())]
    return Document(kind, sums, [*read, *notes], [*unused, *ignored])


def one_meter(
    kind: str,
    tracks: Mapping[Register, Track],
    hints: Hints,
    notes: Sequence[str],
    ignored: Sequence[str],
) -> Document:
    """For tracks that are named by their series."""
    chosen = chosen_registers({register: track.name for register, track in tracks.items()}, hints)
    return meter_document(kind, tracks, chosen, notes, ignored)

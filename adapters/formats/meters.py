"""Chooses among the meters of a file that holds the registers of several."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from adapters.formats.document import Document, Track
from adapters.formats.hints import METERED, Hints, short_name
from adapters.formats.questions import ask
from adapters.formats.sums import added_up
from trader.errors import InputError


def one_meter(
    kind: str,
    registers: Mapping[tuple[str, str], Track],
    hints: Hints,
    notes: Sequence[str],
    ignored: Sequence[str],
) -> Document:
    """`registers` are by meter and name. Those of one meter and direction add up."""
    if not registers:
        raise InputError("it holds no electricity by the hour or less; ask for interval data")
    labels = {key: " ".join(key) for key in registers}
    chosen: dict[str, list[tuple[str, str]]] = {}
    for series in (series for series in hints.columns if series in METERED):
        named = [key for key in registers if any(h in labels[key] for h in hints.headings(series))]
        if named := [key for key in named if registers[key].name == series] or named:
            chosen[series] = named
    taken = [key for keys in chosen.values() for key in keys]
    meters = {meter for meter, _ in taken or registers}
    if len(meters) > 1 and not taken:
        name = short_name(next(iter(registers.values())).name)
        raise ask(
            f"it holds several meters: {', '.join(map(repr, sorted(meters)[:8]))}; choose with "
            f"--column {name}=METER, once for each that is to be added up",
            "column",
            f"{name}=METER",
            trial=f"{name}={min(meters)}",
        )
    named_series = set(chosen)
    for key, track in registers.items():
        if key[0] in meters and key not in taken and track.name not in named_series:
            chosen.setdefault(track.name, []).append(key)
    tracks = [
        replace(added_up([registers[key] for key in keys]), name=series)
        for series, keys in chosen.items()
    ]
    read = [
        f"read {' and '.join(repr(labels[key]) for key in keys)} as {short_name(series)}"
        for series, keys in chosen.items()
    ]
    unused = [labels[key] for key in registers if all(key not in own for own in chosen.values())]
    return Document(kind, tracks, [*read, *notes], [*unused, *ignored])

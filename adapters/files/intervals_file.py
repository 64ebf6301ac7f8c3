"""Writes the table of intervals as CSV."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path

from adapters.files.writing import writing
from trader.errors import InputError


def check_writable(path: Path, inputs: Iterable[Path]) -> None:
    """Found out before a long run, rather than after it."""
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(f"{path}: cannot be written; name a file in a folder that exists")
    if path.resolve() in {source.resolve() for source in inputs}:
        raise InputError(f"{path}: is also an input or the ledger; name another file")


def as_text(cell: object) -> object:
    """Keeps a spreadsheet from running a user's text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def write_intervals(path: Path, lines: Iterable[Mapping[str, object]]) -> None:
    with writing(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, line in enumerate(lines):
            if number == 0:
                writer.writerow(map(as_text, line))
            writer.writerow(map(as_text, line.values()))

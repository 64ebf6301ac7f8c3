"""The columns that could be a series, and how to ask the user about them."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from adapters.formats.hints import METERED, short_name
from adapters.formats.questions import UnclearError, ask
from adapters.formats.table.layout import Column


class Candidates(NamedTuple):
    """Named columns add up. Of the others, it remains to be seen which count."""

    columns: list[Column]
    basis: Literal["named", "vendor", "words", "assumed"]


def ask_which(columns: Sequence[Column], series: str, seem_parts: bool = False) -> UnclearError:
    headings, name = ", ".join(repr(column.heading) for column in columns[:8]), short_name(series)
    adding = ", once for each that is to be added up" * (series in METERED)
    problem = f"several columns could be the {name}: {headings}; "
    problem += f"choose with --column {name}=HEADING{adding}"
    if seem_parts:
        return ask(problem, "column", *(f"{name}={column.heading}" for column in columns))
    return ask(problem, "column", f"{name}=HEADING", trial=f"{name}={columns[0].heading}")


def ask_what(
    columns: Sequence[Column], likely: str, why: str = "does not say what it measures"
) -> UnclearError:
    return ask(
        f"the column {columns[0].heading!r} {why}; say whether it is the load, import, export or "
        f"pv, as in --column {likely}=HEADING",
        "column",
        *(f"{likely}={column.heading}" for column in columns),
    )

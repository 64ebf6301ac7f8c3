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
    adding += ", or with imbalance-long= and imbalance-short=" * (name == "imbalance")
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


def ask_which_price(columns: Sequence[Column]) -> UnclearError:
    headings = " or ".join(repr(column.heading) for column in columns[:8])
    chosen = columns[0].heading if len(columns) == 1 else "HEADING"
    return ask(
        f"the prices in {headings} may not be those of the day-ahead auction; name their series, "
        "as in --column price=HEADING if they are, or else with ida1, intraday-index, imbalance, "
        "fcr or import-price in place of price",
        "column",
        f"SERIES={chosen}",
        trial=f"price={columns[0].heading}",
    )

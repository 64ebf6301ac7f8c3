"""Looks a table up in `vendors.toml`, for what its export does not say itself."""

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from adapters.formats.hints import series_named
from adapters.formats.table.layout import Column, Table
from adapters.formats.vocabulary import plain, says
from trader.settings import Settings


class Vendor(Settings):
    """The head of `vendors.toml` explains the fields."""

    name: str = ""
    headings: Annotated[tuple[str, ...], Field(strict=False)] = ()
    mentions: str = ""
    columns: dict[str, str] = Field(default_factory=dict)
    unlabelled: str = ""
    unit: str = ""
    counter_unit: str = ""
    zone: str = ""
    timezone: str = ""
    stamps: Literal["start", "end", ""] = ""
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    irregular: bool = False
    prices: str = ""
    series: str = "price"
    currency: str = ""
    other_sheets: str = ""

    def fits(self, table: Table) -> bool:
        is_mentioned = re.search(self.mentions, plain(" ".join(table.preamble)))
        return bool(is_mentioned) and all(map(table.find, self.headings))

    def series_of(self, column: Column) -> str | None:
        words = plain(f"{column.above} {column.heading}")
        found = (name for name, pattern in self.columns.items() if says(words, pattern))
        return series_named(name) if (name := next(found, None)) else None


NO_VENDOR = Vendor()


@cache
def known_vendors() -> list[Vendor]:
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    return [
        Vendor(name=name.partition(",")[0], **entry) for name, entry in tomllib.loads(text).items()
    ]


def find_vendor(table: Table) -> Vendor:
    return next((v for v in known_vendors() if not v.prices and v.fits(table)), NO_VENDOR)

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

    def series_of(self, column: Column) -> str | None:
        words = plain(f"{column.above} {column.heading}")
        found = (name for name, pattern in self.columns.items() if says(words, pattern))
        return series_named(name) if (name := next(found, None)) else None


NO_VENDOR = Vendor()


@cache
def known_vendors() -> list[Vendor]:
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    return [Vendor(name=name, **entry) for name, entry in tomllib.loads(text).items()]


def find_vendor(table: Table) -> Vendor:
    titles = plain(" ".join(table.preamble))
    for vendor in known_vendors():
        if all(map(table.find, vendor.headings)) and re.search(vendor.mentions, titles):
            return vendor
    return NO_VENDOR

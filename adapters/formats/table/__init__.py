"""Tables of any layout. Other code knows only the names here, which import-linter enforces.

`cells` turns a file into rows of text, and `read_table` turns those into series.
"""

from adapters.formats.table import cells
from adapters.formats.table.direction import is_solar
from adapters.formats.table.meaning import OWN_HEADINGS
from adapters.formats.table.plain_columns import bare_numbers, numbers_by_day
from adapters.formats.table.reader import read_table
from adapters.formats.table.units import price_factor
from adapters.formats.table.web_page import from_web_page

__all__ = [
    "OWN_HEADINGS",
    "bare_numbers",
    "cells",
    "from_web_page",
    "is_solar",
    "numbers_by_day",
    "price_factor",
    "read_table",
]

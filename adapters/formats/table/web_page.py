"""Reads the table in a web page, which is what some portals' "Excel" export really is."""

from html.parser import HTMLParser

from adapters.formats.limits import MAX_COLUMNS
from adapters.formats.table.cells import Cells, from_values


class _Rows(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self._cell: int | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
            self._cell = None
        elif tag in ("td", "th") and self.rows:
            span = dict(attrs).get("colspan") or ""
            self._cell = len(self.rows[-1])
            self.rows[-1] += [""] * (min(int(span), MAX_COLUMNS) or 1 if span.isdecimal() else 1)

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self._cell = None

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self.rows[-1][self._cell] = " ".join(f"{self.rows[-1][self._cell]} {data}".split())


def from_web_page(text: str) -> Cells:
    parser = _Rows()
    parser.feed(text)
    return from_values(parser.rows)

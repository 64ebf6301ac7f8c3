"""Finds a table's headings and body among titles, unit rows and footers."""

import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import compress, zip_longest

from adapters.formats.table.cells import Cells
from adapters.formats.table.stamps import looks_like_date
from trader.errors import InputError

_SEARCHED_ROWS = 200
_UNIT_CELL = re.compile(
    r"(?i)[\[(]?\s*([kM]?Wh?|(€|EUR|ct|cent)(\s*/\s*[kM]Wh)?|UTC|CET|%|-|)\s*[\])]?"
)


def plain(text: str) -> str:
    """Lower-case words without accents or punctuation, for comparing headings."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zA-Z])", " ", text).replace("€", " eur ")
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
    )
    return " ".join(re.findall(r"[^\W_]+", letters.lower()))


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]

    @property
    def words(self) -> str:
        return plain(self.heading)

    def says(self, pattern: str) -> bool:
        return re.search(rf"\b(?:{pattern})\b", self.words) is not None

    def sample(self) -> list[str]:
        return [cell for cell in self.cells[:: max(1, len(self.cells) // 50)] if cell]


@dataclass(frozen=True)
class Table:
    lines: list[int]
    columns: list[Column]
    delimiter: str
    sheet: str
    notes: tuple[str, ...] = ()

    def where(self, keep: list[bool]) -> "Table":
        columns = [Column(c.heading, list(compress(c.cells, keep))) for c in self.columns]
        return replace(self, lines=list(compress(self.lines, keep)), columns=columns)

    def find(self, pattern: str) -> Column | None:
        """The first column whose whole heading matches."""
        return next((c for c in self.columns if re.fullmatch(pattern, c.words)), None)


def _is_data(row: list[str]) -> bool:
    numeric = [cell for cell in row if re.fullmatch(r"[^A-Za-z]*\d[^A-Za-z]*(e-?\d+)?", cell)]
    has_time = any(map(looks_like_date, row)) or len(numeric) >= 4
    return has_time and len(row) > 1


def lay_out(cells: Cells) -> Table:
    rows, lines = cells.rows, cells.lines
    head = [[cell.strip() for cell in row] for row in rows[:_SEARCHED_ROWS]]
    data = [*map(_is_data, head), True]
    # A title may hold a date too, so the body begins after the last row that reads like headings.
    headed = [
        n
        for n in range(1, len(head))
        if data[n] and not data[n - 1] and _is_heading(head[n - 1], head[n])
    ]
    first = next(
        (n for n in headed if all(data[n : n + 3][: len(head) - n])), headed[0] if headed else None
    )
    if first is None and not any(data[:-1]):
        problem = (
            "has a header but no rows"
            if len(rows) == 1
            else "has no column time, nor any other of dates"
        )
        raise InputError(f"it {problem}; it should be a table with a time in each row")
    headings = [] if first is None else _headings(head[:first])
    first = data.index(True) if first is None else first

    end = len(rows)
    while end > first + 1 and _is_footer(rows[end - 1]):
        end -= 1
    notes = [f"ignored line {line}, which has no time" for line in lines[end:][:5]]
    body = [
        (n, row)
        for n, row in zip(lines[first:end], rows[first:end], strict=True)
        if row != rows[first - 1] or not headings
    ]
    for line, row in body:
        if headings and "".join(row[len(headings) :]).strip():
            raise InputError(
                f"line {line}: has {len(row)} cells, but the header has {len(headings)}; "
                "mend that line"
            )
    transposed = list(zip_longest(*(row for _, row in body), fillvalue=""))
    columns = [
        Column(heading or f"column {number}", [cell.strip() for cell in texts or [""] * len(body)])
        for number, (heading, texts) in enumerate(zip_longest(headings, transposed), 1)
    ]
    columns = [c for c in columns if c.heading in headings or any(c.cells)]
    return Table([line for line, _ in body], columns, cells.delimiter, cells.sheet, tuple(notes))


def _is_heading(row: list[str], below: list[str]) -> bool:
    return len(row) > 1 and 2 * len(row) >= sum(map(bool, below)) and not row[0].startswith("#")


def _headings(rows: list[list[str]]) -> list[str]:
    if (
        len(rows) > 1
        and len(rows[-2]) >= len(rows[-1])
        and all(map(_UNIT_CELL.fullmatch, rows[-1][1:]))
    ):
        pairs = zip_longest(rows[-2], rows[-1], fillvalue="")
        return [f"{name} [{unit}]" if unit and name else name or unit for name, unit in pairs]
    return rows[-1]


def _is_footer(row: list[str]) -> bool:
    """Words such as "Total" or a source's credit. A row with a damaged time is not one."""
    label = next(cell for cell in row if cell.strip())
    return (sum(bool(cell.strip()) for cell in row) == 1 and not label.strip()[0].isdigit()) or (
        re.match(
            r"(total|sum|gesamt|mittel|mean|average|media|min|max|source|quelle)", plain(label)
        )
        is not None
    )

"""Finds a table's headings and body among titles, unit rows and footers."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, zip_longest

from adapters.formats.table.cells import Cells
from adapters.formats.table.stamps import is_written_time, looks_like_clock, looks_like_date
from adapters.formats.vocabulary import plain, says
from trader.errors import InputError

_SEARCHED_ROWS = 200
_UNIT_CELL = re.compile(
    r"(?i)[\[(]?\s*([kM]?Wh?|(€|EUR|ct|cent)(\s*/\s*[kM]Wh)?|UTC|CET|%|-|)\s*[\])]?"
)


# Meters call the directions of active and reactive energy A+, A-, R+ and so on.
TOTALS = r"total\w*|sum|summ[ae]\w*|\w+summe|subtotal|gesamt\w*|totaal|i alt|yhteensa|razem|celkem"
FOOTERS = rf"(?:{TOTALS}|mittel\w*|mean|average|media|min\w*|max\w*|source|quelle)\b"
_NUMBER = re.compile(r"[+-]?[\d.,' ]*\d(e-?\d+)?")
_CLOCKS_OF_A_DAY = 23  # the fewest
_SURE_RUN = 8  # of rows with a time; no title has as many
SECTION = "section"


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]
    above: str = ""  # what further rows of headings say of it
    label: str = ""  # of its rows, where each register had rows of its own
    unit: str = ""  # as another column states it
    lines: list[int] | None = None  # if they are not the table's

    @cached_property
    def words(self) -> str:
        return plain(self.heading)

    def says(self, pattern: str) -> bool:
        return says(self.words, pattern)

    def sample(self) -> list[str]:
        return self._sample

    @cached_property
    def _sample(self) -> list[str]:
        # An odd stride, as registers often alternate.
        if all(spread := self.cells[:: len(self.cells) // 50 | 1]):
            return spread
        filled = list(filter(None, self.cells))
        return filled[:: len(filled) // 50 | 1]

    def where(self, keep: Sequence[bool]) -> "Column":
        lines = self.lines and list(compress(self.lines, keep))
        return replace(self, cells=list(compress(self.cells, keep)), lines=lines)


@dataclass(frozen=True)
class Table:
    lines: list[int]
    columns: list[Column]
    delimiter: str
    sheet: str
    notes: tuple[str, ...] = ()
    preamble: tuple[str, ...] = ()  # the lines above the headings
    facts: tuple[str, ...] = ()  # from the columns that hold one text throughout
    further: Cells | None = None  # another table, below this one

    def where(self, keep: list[bool]) -> "Table":
        columns = [column.where(keep) for column in self.columns]
        return replace(self, lines=list(compress(self.lines, keep)), columns=columns)

    def find(self, pattern: str) -> Column | None:
        """The first column whose whole heading matches."""
        return next((c for c in self.columns if re.fullmatch(pattern, c.words)), None)

    def other_than(self, columns: Iterable[Column | None]) -> list[Column]:
        taken = set(map(id, columns))
        return [column for column in self.columns if id(column) not in taken]

    def noting(self, *notes: str) -> "Table":
        return replace(self, notes=(*self.notes, *notes))


def lay_out(cells: Cells) -> Table:
    rows, lines = cells.rows, cells.lines
    head = [[cell.strip() for cell in row] for row in rows[:_SEARCHED_ROWS]]
    top, first = _find_body(head)
    headings, titles = ([], head[:first]) if top is None else _headings(head[: top + 1])

    end = below = len(rows) if top is None else _next_table(rows, top, first)
    while end > first + 1 and _is_footer(rows[end - 1]):
        end -= 1
    # Downloads that were pasted together repeat their titles and headings.
    openings = {row[0] for row in head[:first] if row[0] and not row[0][0].isdigit()}
    repeats = {tuple(row) for row in rows[:first]}
    body_lines, body, sections, asides = [], [], [], []
    section, is_open = " ".join(map(_text, titles)), True
    start = first if top is None else top + 1
    for line, row in zip(lines[start:end], rows[start:end], strict=True):
        opening = row[0].strip()
        if not (opening in openings or _is_lone(row) or (not opening and tuple(row) in repeats)):
            body_lines.append(line)
            body.append(row)
            sections.append(section)
            is_open = False
        elif top is None or row != rows[top]:
            section, is_open = f"{section * is_open} {_text(row)}".strip(), True
            asides += [line] * bool(body)
    columns = _columns(body, body_lines, headings, titles)
    columns += [Column(SECTION, sections)] * (len(set(sections)) > 1)
    notes = [f"ignored line {line}, which has no time" for line in [*asides, *lines[end:below]][:5]]
    if len(above := [n for n, row in zip(lines, titles, strict=False) if _is_values(row)]) > 1:
        notes.append(f"ignored lines {above[0]} to {above[-1]}, a table above the headings")
    preamble = [*map(_text, titles), *(_text(row) for row in head[start:first] if _is_lone(row))]
    further = replace(cells, lines=lines[below:], rows=rows[below:]) if rows[below:] else None
    table = Table(body_lines, columns, cells.delimiter, cells.sheet, tuple(notes), tuple(preamble))
    return replace(table, further=further)


def _next_table(rows: list[list[str]], top: int, first: int) -> int:
    """Where other headings begin, with any titles just above them."""
    opening, headings = rows[top][0], list(filter(None, rows[top]))
    for n in range(first, len(rows)) if opening else ():
        if rows[n][0] == opening and list(filter(None, rows[n])) != headings:
            return 1 + next(above for above in range(n - 1, first - 1, -1) if _is_data(rows[above]))
    return len(rows)


def _find_body(head: list[list[str]]) -> tuple[int | None, int]:
    """The last row of headings, if there is one, and the first of data."""
    data = [_is_data(row) and not _heads(row, head[n + 1 : n + 5]) for n, row in enumerate(head)]
    if not any(data):
        problem = (
            "has a header but no rows"
            if len(head) == 1
            else "has no column time, nor any other of dates"
        )
        raise InputError(f"it {problem}; it should be a table with a time in each row")
    # A title may hold dates too, so the body is the first long run of data below headings.
    runs: dict[tuple[int, int], int] = {}
    for first in (n for n in range(1, len(head)) if data[n] and not data[n - 1]):
        top = next((n for n in reversed(range(first)) if not _is_aside(head[n])), 0)
        if not data[top] and _is_heading(head[top], head[first]):
            below = (n for n in range(first, len(head)) if head[n] not in head[: top + 1])
            same = [data[n] for n in below if not _is_aside(head[n])]
            runs[top, first] = min([*same, False].index(False), _SURE_RUN)
    return max(runs, key=runs.__getitem__) if runs else (None, data.index(True))


def _is_data(row: list[str]) -> bool:
    numeric = [cell for cell in row if re.fullmatch(r"[^A-Za-z]*\d[^A-Za-z]*(e-?\d+)?", cell)]
    has_time = any(map(looks_like_date, row)) or looks_like_clock(row[0]) or len(numeric) >= 4
    return has_time and len(row) > 1 and not _is_lone(row)


def _is_values(row: list[str]) -> bool:
    return is_written_time(row[0]) and any(map(_NUMBER.fullmatch, row[1:]))


def _heads(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row with dates or numbers in it has a word, or nothing, above the times."""
    numbers = [cell for cell in row if _NUMBER.fullmatch(cell) and not is_written_time(cell)]
    counted = [str(n + (numbers[0] != "0")) for n in range(len(numbers))]
    below = [other for other in below if other != row][:2]
    return numbers == counted and any(
        not re.search(r"\d", cell)
        and all(looks_like_date(under) or looks_like_clock(under) for under in unders)
        and (cell or n == 0)
        for n, (cell, *unders) in enumerate(zip(row, *below, strict=False))
        if unders
    )


def _is_lone(row: list[str]) -> bool:
    return not row[0].lstrip()[:1].isdigit() and not any(row[1:])


def _is_aside(row: list[str]) -> bool:
    """A title or a total, which may stand between the headings and the data."""
    others = [cell for cell in row[1:] if cell]
    is_total = not row[0] or re.match(FOOTERS, plain(row[0])) is not None
    is_counted = len(others) >= _CLOCKS_OF_A_DAY and others[0] in ("0", "1")
    values = all(_NUMBER.fullmatch(cell) and not is_written_time(cell) for cell in others)
    return _is_lone(row) or (is_total and values and not is_counted)


def _is_heading(row: list[str], below: list[str]) -> bool:
    return len(row) > 1 and 2 * len(row) >= sum(map(bool, below)) and not row[0].startswith("#")


def _text(row: list[str]) -> str:
    return " ".join(dict.fromkeys(filter(None, map(str.strip, row))))


def _headings(rows: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    """Joined with a row of units, and the rows that remain above them."""
    if (
        len(rows) > 1
        and len(rows[-2]) >= len(rows[-1])
        and all(map(_UNIT_CELL.fullmatch, rows[-1][1:]))
        and any(rows[-2][1:])
    ):
        pairs = zip_longest(rows[-2], rows[-1], fillvalue="")
        return [
            f"{name} [{unit.strip('[]')}]" if unit and name else name or unit
            for name, unit in pairs
        ], rows[:-2]
    return rows[-1], rows[:-1]


def _columns(
    body: list[list[str]], lines: list[int], headings: list[str], titles: list[list[str]]
) -> list[Column]:
    # On the day that the clock goes back, a row for each day has more cells than headings.
    width = len(headings) + len(headings) // 24 * (len(headings) > _CLOCKS_OF_A_DAY)
    for line, row in zip(lines, body, strict=True):
        if headings and "".join(row[len(headings) :]).strip():
            is_day = looks_like_clock(headings[-2]) or headings[-2].isdigit()
            if not is_day or "".join(row[width + 1 :]).strip():
                raise InputError(
                    f"line {line}: has {len(row)} cells, but the header has {len(headings)}; "
                    "mend that line"
                )
    columns = []
    transposed = zip_longest(*body, fillvalue="")
    for number, (heading, texts) in enumerate(zip_longest(headings, transposed), 1):
        cells = [cell.strip() for cell in texts or [""] * len(body)]
        columns.append(Column(heading or f"column {number}", cells))
    for title in reversed(titles):
        if 2 * len(title) > len(headings) and any(title[1:]):
            columns = _under(title, columns)
    return [c for c in columns if not re.fullmatch(r"column \d+", c.heading) or any(c.cells)]


def _under(title: list[str], columns: list[Column]) -> list[Column]:
    """A further row of headings joins those that it tells apart. A blank repeats its neighbour."""
    padded = title + [""] * (len(columns) - len(title))
    texts = filled_on(padded)
    meanings = defaultdict(set)
    for column, text in zip(columns, texts, strict=False):
        meanings[column.heading].add(text)
    return [
        replace(column, heading=f"{text} {column.heading}".strip())
        if len(meanings[column.heading]) > 1 and not any(map(is_written_time, column.sample()[:3]))
        else replace(column, above=f"{text} {column.above}".strip())
        for column, text in zip(columns, texts, strict=False)
    ]


def filled_on(cells: Iterable[str]) -> list[str]:
    """Each blank repeats the cell before it."""
    last = ""
    return [last := cell or last for cell in cells]


def _is_footer(row: list[str]) -> bool:
    """Words such as "Total" or a source's credit. A row with a damaged time is not one."""
    label, *others = [cell.strip() for cell in row if cell.strip()]
    if not others:
        return not label[0].isdigit()
    is_dated = any(map(is_written_time, others)) and any(map(_NUMBER.fullmatch, others))
    return re.match(FOOTERS, plain(label)) is not None and not is_dated

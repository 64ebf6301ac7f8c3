"""Writes workbooks in which text is only ever text, and a formula also holds its value."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from adapters.files.writing import writing

MONEY, WHOLE, PERCENT = "#,##0.00", "#,##0", "0.00%"
_WIDTHS = 10, 60  # of a column, in characters


class Cell(NamedTuple):
    value: float | str | None
    number_format: str = "General"
    formula: str = ""
    is_input: bool = False


Sheet = Sequence[Sequence[Cell | float | str | None]]  # its first row has the headings


def write_workbook(
    path: Path, sheets: Mapping[str, Sheet], names: Mapping[str, str] | None = None
) -> None:
    """`names` are those that formulas use for cells, such as `{"rate": "Inputs!$B$2"}`."""
    from xlsxwriter import Workbook

    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as workbook:
        for title, rows in sheets.items():
            _write_sheet(workbook, workbook.add_worksheet(title), rows)
        for name, place in (names or {}).items():
            workbook.define_name(name, f"={place}")
    with writing(path):
        path.write_bytes(content.getvalue())


def _write_sheet(workbook: Any, sheet: Any, rows: Sheet) -> None:  # noqa: ANN401
    widths: dict[int, int] = {}
    formats: dict[tuple[str, bool, bool], Any] = {}
    for row, cells in enumerate(rows):
        for column, given in enumerate(cells):
            value, number_format, formula, is_input = (
                given if isinstance(given, Cell) else Cell(given)
            )
            if (look := (number_format, is_input, not row)) not in formats:
                style = {"num_format": number_format, "bold": not row, "text_wrap": True}
                style |= {"valign": "top", "font_color": "#1F62D0" if is_input else "#000000"}
                formats[look] = workbook.add_format(style)
            if formula:
                sheet.write_formula(
                    row, column, formula, formats[look], "" if value is None else value
                )
            elif isinstance(value, str):
                sheet.write_string(row, column, value, formats[look])
            else:
                sheet.write(row, column, value, formats[look])
            is_text = isinstance(value, str)
            length = len(str(value)) // (1 if row else 2) if is_text else 12
            widths[column] = max(widths.get(column, _WIDTHS[0]), min(length + 2, _WIDTHS[1]))
    for column, width in widths.items():
        sheet.set_column(column, column, width)
    sheet.freeze_panes(1, 0)

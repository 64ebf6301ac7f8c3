"""Reads the lines of an invoice from a table: a row for each, with its name and its cost."""

import math
from pathlib import Path

from adapters.files.plain_table import read_cells
from adapters.formats import table
from adapters.formats.recognise import blaming
from adapters.formats.table.cells import Cells
from trader.accounting.invoice import InvoiceLine
from trader.errors import InputError

_HEADINGS = {"cost": "cost_eur", "amount": "cost_eur", "amount_eur": "cost_eur"}
_NUMBERS = ("cost_eur", "quantity")
_TOTALS = ("total", "subtotal", "net total", "sum")


def read_invoice(path: Path) -> list[InvoiceLine]:
    """Other columns are left alone, and so is a row whose name calls it a total."""
    cells = read_cells(path)
    with blaming(str(path)):
        lines, texts = _columns(cells)
        numeric = {name: texts[name] for name in _NUMBERS if any(texts.get(name, ()))}
        numbers = {n: table.bare_numbers(numeric, n, lines, cells.delimiter) for n in numeric}
        invoice = []
        for row, (line, name) in enumerate(zip(lines, texts["name"], strict=True)):
            eur, quantity = (float(numbers[n][row]) if n in numbers else math.nan for n in _NUMBERS)
            if name.casefold() in _TOTALS:
                continue
            if not name or not math.isfinite(eur):
                raise InputError(f"line {line}: has no {'cost' if name else 'name'}; add it")
            paired = texts["line"][row] if "line" in texts else ""
            own = quantity if math.isfinite(quantity) and quantity else None
            invoice.append(InvoiceLine(name, eur, own, own and eur / own, paired))
        if not invoice:
            raise InputError("it has no lines; add a row for each line of the invoice")
    return invoice


def _columns(cells: Cells) -> tuple[list[int], dict[str, list[str]]]:
    headers = ([_HEADINGS.get(n := c.strip().lower(), n) for c in row] for row in cells.rows[:20])
    first, header = next(((n, h) for n, h in enumerate(headers, 1) if "name" in h), (0, []))
    if "cost_eur" not in header:
        raise InputError("it needs a header line with the columns name and cost; add one")
    for name in (name for name in ("name", "line", *_NUMBERS) if header.count(name) > 1):
        raise InputError(f"it has two columns for the {name.removesuffix('_eur')}; remove one")
    lines, rows = cells.lines[first:], cells.rows[first:]
    for line, row in zip(lines, rows, strict=True):
        if len(row) < len(header) or "".join(row[len(header) :]).strip():
            raise InputError(
                f"line {line}: has {len(row)} cells, but the header has {len(header)}; mend it"
            )
    return lines, {name: [row[n].strip() for row in rows] for n, name in enumerate(header)}

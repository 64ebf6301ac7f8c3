"""Reads the lines of an invoice from a table: a row for each, with its name and its cost."""

import math
import re
from pathlib import Path

from adapters.files.plain_table import columns_under, read_cells
from adapters.formats import table
from adapters.formats.recognise import blaming
from adapters.formats.table.cells import Cells
from trader.accounting.invoice import InvoiceLine
from trader.errors import InputError

_HEADINGS = dict.fromkeys(("cost_eur", "amount", "amount_eur"), "cost")
_NUMBERS = ("cost", "quantity")
_TOTAL = re.compile(r"(?i)((grand|net|gross) )?((sub)?total|sum)\b")
_CURRENCY = re.compile(r" ?([€$£]|\b[A-Z]{3}\b) ?")


def read_invoice(path: Path) -> list[InvoiceLine]:
    """Other columns are left alone, and so is a row that is a total of those above it."""
    cells = read_cells(path)
    with blaming(str(path)):
        lines, texts = _columns(cells)
        texts["cost"] = [_CURRENCY.sub("", cell) for cell in texts["cost"]]
        numeric = {name: texts[name] for name in _NUMBERS if any(texts.get(name, ()))}
        numbers = {n: table.bare_numbers(numeric, n, lines, cells.delimiter) for n in numeric}
        invoice, section = list[InvoiceLine](), 0
        for row, (line, name) in enumerate(zip(lines, texts["name"], strict=True)):
            eur, quantity = (float(numbers[n][row]) if n in numbers else math.nan for n in _NUMBERS)
            paired = texts["line"][row] if "line" in texts else ""
            is_sum = math.isnan(quantity) and any(
                _add_up_to(invoice[n:], eur) for n in (0, section)
            )
            if not paired and (is_sum or _TOTAL.match(name)):
                section = len(invoice)
                continue
            if not name or not math.isfinite(eur):
                raise InputError(f"line {line}: has no {'cost' if name else 'name'}; add it")
            own = quantity if math.isfinite(quantity) and quantity else None
            invoice.append(InvoiceLine(name, eur, own, paired))
        if not invoice:
            raise InputError("it has no lines; add a row for each line of the invoice")
    return invoice


def _add_up_to(lines: list[InvoiceLine], eur: float) -> bool:
    costs_eur = [line.cost_eur for line in lines if line.cost_eur]
    return len(costs_eur) > 1 and abs(sum(costs_eur) - eur) < 0.025


def _columns(cells: Cells) -> tuple[list[int], dict[str, list[str]]]:
    headers = ([_HEADINGS.get(n := c.strip().lower(), n) for c in row] for row in cells.rows[:20])
    first, header = next(((n, h) for n, h in enumerate(headers, 1) if "name" in h), (0, []))
    if "cost" not in header:
        raise InputError("it needs a header line with the columns name and cost; add one")
    for name in (name for name in ("name", "line", *_NUMBERS) if header.count(name) > 1):
        raise InputError(f"it has two columns for the {name}; remove one")
    lines, texts = columns_under(cells, first, header)
    return lines, {name: [" ".join(cell.split()) for cell in own] for name, own in texts.items()}

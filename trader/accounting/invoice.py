"""Lays the lines of a real invoice beside a bill's, and says where they differ and why."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from trader.accounting.bill import Line
from trader.errors import InputError

_CENTS = 1  # by which rounding may part two amounts
_ALIKE = 0.002  # the share by which a rounded quantity or rate may differ


class InvoiceLine(NamedTuple):
    name: str
    cost_eur: float
    quantity: float | None = None
    line: str = ""  # the name of the bill's line, if the user has said it

    @property
    def rate(self) -> float | None:
        return self.cost_eur / self.quantity if self.quantity else None


class Difference(NamedTuple):
    name: str | None  # the bill's
    invoice_name: str | None
    quantity: float | None
    invoice_quantity: float | None
    rate: float | None
    invoice_rate: float | None
    cost_eur: float
    invoice_cost_eur: float
    difference_eur: float  # what the invoice asks more
    cause: str


def _alike(one: float | None, other: float | None) -> bool:
    return bool(one and other and math.isclose(abs(one), abs(other), rel_tol=_ALIKE))


def _same_name(own: Line, other: InvoiceLine) -> bool:
    return own.name.casefold() == (other.line or other.name).casefold()


# Tried in turn, on the lines that no name has paired. A test pairs only where it fits one line.
_SIGNS: tuple[Callable[[Line, InvoiceLine], bool], ...] = (
    lambda own, other: other.name.casefold().startswith(f"{own.name.casefold()} "),
    lambda own, other: abs(own.own.cents - 100 * other.cost_eur) <= _CENTS + 0.5,
    lambda own, other: _alike(own.own.rate, other.rate),
    lambda own, other: _alike(own.own.quantity, other.quantity),
)


def compare_invoice(lines: Sequence[Line], invoice: Sequence[InvoiceLine]) -> list[Difference]:
    """A row for each line of the electricity bill, and then for each further one of the invoice."""
    billed = [line for line in lines if line.is_billed]
    paired = {own: [other for other in invoice if _same_name(own, other)] for own in billed}
    left = [other for other in invoice if not any(_same_name(own, other) for own in billed)]
    for other in (other for other in left if other.line):
        known = "; ".join(line.name for line in billed)
        raise InputError(f"the statement has no line {other.line!r}; choose from: {known}")
    for fits in _SIGNS:
        for other in list(left):
            found = [
                own for own in billed if not paired[own] and own.own.cents and fits(own, other)
            ]
            if len(found) == 1 and sum(fits(found[0], rival) for rival in left) == 1:
                paired[found[0]].append(left.pop(left.index(other)))
    rows = [_difference(own, others) for own, others in paired.items() if others or own.own.cents]
    return rows + [_difference(None, [other]) for other in left]


def _difference(own: Line | None, others: Sequence[InvoiceLine]) -> Difference:
    asked_eur = round(sum(other.cost_eur for other in others), 2)
    quantities = [other.quantity for other in others if other.quantity]
    quantity = sum(quantities) if others and len(quantities) == len(others) else None
    if own and quantity and len(others) > 1 and all(_alike(q, quantities[0]) for q in quantities):
        # Several fees on the same energy, unless they are equal parts of it.
        quantity = quantity if _alike(quantity, own.own.quantity) else quantities[0]
    own_eur = own.own.cents / 100 if own else 0.0
    row = Difference(
        name=own.name if own else None,
        invoice_name=" + ".join(other.name for other in others) or None,
        quantity=own.own.quantity if own else None,
        invoice_quantity=quantity,
        rate=own.own.rate if own else None,
        invoice_rate=asked_eur / quantity if quantity else None,
        cost_eur=own_eur,
        invoice_cost_eur=asked_eur,
        difference_eur=round(asked_eur - own_eur, 2) + 0.0,
        cause="",
    )
    return row._replace(cause=" and ".join(_causes(row, len(others))))


def _causes(row: Difference, parts: int) -> Iterator[str]:
    if not (row.name and row.invoice_name):
        yield "not on the invoice" if row.name else "only on the invoice"
    elif round(100 * abs(row.difference_eur)) <= _CENTS * parts:
        return
    elif row.cost_eur * row.invoice_cost_eur < 0:
        yield "sign"
    elif not (row.invoice_quantity and row.invoice_rate and row.quantity and row.rate):
        yield "amount"
    else:
        by_quantity = (abs(row.invoice_quantity) - abs(row.quantity)) * abs(row.rate)
        by_rate = (abs(row.invoice_rate) - abs(row.rate)) * abs(row.invoice_quantity)
        is_rounded = abs(row.invoice_quantity) == round(abs(row.quantity))
        shares = {"rounding" if is_rounded else "quantity": abs(by_quantity), "rate": abs(by_rate)}
        least_eur = min(max(shares.values()), max(0.015, 0.05 * max(shares.values())))
        yield from (cause for cause, eur in shares.items() if eur >= least_eur)

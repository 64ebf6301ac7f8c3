"""A bill's object as a table for a person."""

from collections.abc import Mapping, Sequence
from typing import Any

from plant_trader.output.formatting import euros
from plant_trader.output.study_report import Table

Object = Mapping[str, Any]


def worked_out(quantity: float | None, unit: str, rate: float | None) -> str:
    """A quantity and its rate, such as `785.3 kWh at 0.2200`."""
    if not quantity:
        return ""
    amount = (
        f"{quantity:,.{1 if unit.startswith('kWh') else 2 if abs(quantity) > 2 else 3}f} {unit}"
    )
    return amount.strip() + ("" if rate is None else f" at {rate:,.{5 if abs(rate) < 1 else 2}f}")


def lines_table(
    title: str, lines: Sequence[Object], currency: str, without: str = "", notes: Sequence[str] = ()
) -> Table:
    """`without` heads the columns of the site at rest. Without it, they are left out."""
    sides = ("", "idle_") if without else ("",)

    def row(line: Object) -> list[str]:
        cells = (
            (
                worked_out(line[f"{s}quantity"], line["unit"], line[f"{s}rate"]),
                euros(line[f"{s}cost_eur"]),
            )
            for s in sides
        )
        return [line["name"], *(cell for pair in cells for cell in pair)]

    def total(name: str, own: Sequence[Object]) -> list[str]:
        sums = (("", euros(sum(line[f"{side}cost_eur"] for line in own))) for side in sides)
        return [name, *(cell for pair in sums for cell in pair)]

    billed = [line for line in lines if line["billed"]]
    rows = [*map(row, billed), total("Electricity bill" if without else "Total", billed)]
    sums = [len(rows) - 1]
    if others := [line for line in lines if not line["billed"]]:
        rows += [*map(row, others), total("Total with the site's own costs", lines)]
        sums.append(len(rows) - 1)
    headings = ["Line", "Quantity and rate", currency, *[without, currency] * bool(without)]
    return Table(title, headings, rows, notes, sums)


def peak_notes(bill: Object, without: str) -> list[str]:
    notes = [
        f"{peak['charge']}, {peak['period']}: the billed peak is {peak['billed_kw']:,.1f} kW, "
        f"against {peak['idle_billed_kw']:,.1f} kW {without}."
        + f" It is set by the {peak['set_by']}." * (peak["set_by"] != "meter")
        + " These days are only a part of that period." * (not peak["is_whole"])
        for peak in bill["billed_peaks"]
    ]
    highest = f"{bill['peak_kw']:,.1f} kW, against {bill['idle_peak_kw']:,.1f} kW {without}."
    if not notes:
        return [f"The highest import was {highest}"]
    is_other = abs(bill["billed_peaks"][0]["billed_kw"] - bill["peak_kw"]) > 0.05
    return notes + [f"These days' own peak was {highest}"] * (is_other and len(notes) == 1)

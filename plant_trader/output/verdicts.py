"""Several purchases or cases side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

from plant_trader.output.formatting import whole
from plant_trader.output.study_report import Table
from trader.economics.verdict import Verdict

HEADINGS = ("Net present value", "Saving a year", "Payback, years", "Return", "Investment")


def verdict_cells(keys: Mapping[str, Any]) -> list[str]:
    """For the `HEADINGS`, from what `Verdict.as_keys` gives."""
    return [
        whole(keys["npv_eur"]),
        whole(keys["saving_eur_per_year"]),
        "never" if keys["payback_years"] is None else f"{keys['payback_years']:.1f}",
        "none" if keys["irr"] is None else f"{keys['irr']:.1%}",
        whole(keys["investment_eur"]),
    ]


def verdicts_table(title: str, verdicts: Mapping[str, Verdict], notes: Sequence[str] = ()) -> Table:
    first = next(iter(verdicts.values()))
    rows = [[name, *verdict_cells(verdict.as_keys())] for name, verdict in verdicts.items()]
    for row, verdict in zip(rows, verdicts.values(), strict=True) if first.flows.loan_eur else ():
        row.append(f"{verdict.flows.min_debt_cover:.2f}")
    headings = [first.currency, *HEADINGS, *["Least debt cover"] * bool(first.flows.loan_eur)]
    return Table(title, headings, rows, notes)

"""A sweep's runs as a report."""

from pathlib import Path
from typing import Any

from plant_trader.output.formatting import euros, imbalance, unserved_heat
from plant_trader.output.study_report import Chart, StudyReport, Table
from trader.site.currency import EURO

_SHOWN_ROWS = 200
Row = dict[str, Any]


def sweep_report(
    path: Path, out: Path, rows: list[Row], varied: list[str], resumed: int, currency: str = EURO
) -> StudyReport:
    names = ["site", "from", "to", "strategy", *varied]
    telling = [name for name in names if len({row[name] for row in rows}) > 1] or ["site"]
    ranked = sorted(rows, key=lambda row: -row["saving_eur"])[:_SHOWN_ROWS]
    titles = [
        ", ".join(
            f"{name.rpartition('.')[2]} {row[name]}" if name in varied else str(row[name])
            for name in telling
        )
        for row in ranked
    ]
    money = ("realized_cost_eur", "expected_cost_eur", "saving_eur", "worst_tenth_eur_per_day")
    cells = [
        [title, *(euros(row[key]) for key in money), imbalance(row)]
        for title, row in zip(titles, ranked, strict=True)
    ]
    remarks = [
        f"All {len(rows)} runs are in {out}"
        + (f"; {resumed} were done before." if resumed else ".")
    ]
    remarks += [
        f"Warning: {t} broke a limit, first {row['first_overload']}."
        for t, row in zip(titles, ranked, strict=True)
        if row["first_overload"]
    ]
    remarks += [line for pair in zip(titles, ranked, strict=True) for line in unserved_heat(*pair)]
    return StudyReport(
        title=f"Sweep of {path.name}"
        + ", on SYNTHETIC data" * any(row["synthetic"] for row in rows),
        headline=(
            f"The largest saving against idle is {euros(ranked[0]['saving_eur'])} {currency}, "
            f"by {titles[0]}."
        ),
        as_object={"runs": rows},
        tables=[
            Table(
                "Runs",
                [
                    f"Cost in {currency}",
                    "Realized",
                    "Expected",
                    "Saving",
                    "Worst tenth of days",
                    "Imbalance MWh (planned)",
                ],
                cells,
            )
        ],
        remarks=remarks,
        charts=[
            Chart(
                "Saving against idle",
                "",
                currency,
                {"saving": (titles[:30], [row["saving_eur"] for row in ranked[:30]])},
                as_bars=True,
            )
        ],
        assumptions=["Each run is a backtest. No investment is counted."],
    )

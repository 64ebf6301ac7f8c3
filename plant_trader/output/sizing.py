"""The answer to a sizing case as a report."""

from collections.abc import Sequence

import numpy as np

from plant_trader.output.formatting import euros
from plant_trader.output.study_report import Chart, StudyReport, Table
from strategies.studies.sizing.candidates import CandidatesCase
from strategies.studies.sizing.study import (
    BATTERY_KW,
    BATTERY_KWH,
    PV_AREA,
    Economics,
    Study,
)
from trader.site.currency import EURO

_LABELS = {PV_AREA: "PV area in m²", BATTERY_KWH: "Battery in kWh", BATTERY_KW: "Battery in kW"}
_SHOWN_POINTS = 11


def sizing_report(
    case_name: str,
    result: Study,
    economics: Economics,
    is_fixed: bool,
    notes: Sequence[str],
    currency: str = EURO,
) -> StudyReport:
    values, payback_years = result.values, result.payback_years
    evpi_eur, vss_eur = values.rp_eur - values.ws_eur, values.eev_eur - values.rp_eur
    ranges = {name: result.near_equal(name) for name in result.curves}
    curves = {
        name: (sizes.tolist(), costs.tolist()) for name, (sizes, costs) in result.curves.items()
    }
    sizes = [
        [_LABELS[n], f"{result.sizes[n]:,.2f}", "{:,.0f} to {:,.0f}".format(*ranges[n])]
        for n in ranges
    ]
    money = {
        "Investment": result.investment_eur,
        "Saving in a year, against building none": result.saving_eur_per_year,
        "With foresight (WS)": values.ws_eur,
        "Planning for the scenarios (RP)": values.rp_eur,
        "Planning for their mean (EEV)": values.eev_eur,
        "Value of foresight (EVPI)": evpi_eur,
        "Value of planning for scenarios (VSS)": vss_eur,
    }
    tables = [
        Table(
            "Sizes",
            [
                "Size",
                "Given" if is_fixed else "Best",
                f"Within {result.tolerance_eur:,.0f} {currency} of the best",
            ],
            sizes,
        ),
        Table("Money", ["", currency], [[label, euros(eur)] for label, eur in money.items()]),
    ]
    for name, (points, costs_eur) in curves.items():
        shown = np.unique(np.linspace(0, len(points) - 1, _SHOWN_POINTS).round().astype(int))
        tables.append(
            Table(
                "Cost curve",
                [_LABELS[name], f"Cost in {currency}"],
                [[f"{points[n]:,.1f}", euros(costs_eur[n])] for n in shown],
            )
        )
    payback = f" It pays back in {payback_years:.1f} years." if payback_years else ""
    return StudyReport(
        title=f"Sizing of {case_name}",
        headline=(
            f"The cost is {euros(result.cost_eur)} {currency}, "
            f"proven within {euros(result.gap_eur)} {currency}.{payback}"
        ),
        as_object={
            **{name: result.sizes.get(name, 0.0) for name in _LABELS},
            "cost_eur": result.cost_eur,
            "gap_eur": result.gap_eur,
            **values._asdict(),
            "evpi_eur": evpi_eur,
            "vss_eur": vss_eur,
            "investment_eur": result.investment_eur,
            "saving_eur_per_year": result.saving_eur_per_year,
            "payback_years": payback_years,
            "near_equal": ranges,
            "curves": {name: list(zip(*curve, strict=True)) for name, curve in curves.items()},
            "notes": list(notes),
        },
        tables=tables,
        remarks=[f"Note: {note}" for note in notes],
        charts=[
            Chart("Cost against size", _LABELS[name], currency, {"cost": curve})
            for name, curve in curves.items()
        ],
        assumptions=[
            _terms(economics),
            "Each day is dispatched with foresight, so a backtest earns somewhat less.",
        ],
    )


def _terms(economics: Economics) -> str:
    return (
        f"The cost is the investment plus {economics.lifetime_years:g} years of operation, "
        "discounted "
        f"at {economics.discount_rate:.1%}. Prices and capacities stay as they are."
    )


def candidates_report(case_name: str, case: CandidatesCase) -> StudyReport:
    best = min(case.candidates, key=case.cost_eur)
    rows = [
        {
            "battery_kwh": one.battery_kwh,
            "yearly_cost_eur": one.yearly_cost_eur,
            "profit_eur": case.profit_eur(one),
        }
        for one in sorted(case.candidates, key=lambda one: one.battery_kwh)
    ]
    curve = [row["battery_kwh"] for row in rows], [row["profit_eur"] for row in rows]
    cells = [
        [f"{kwh:g}", euros(yearly), euros(profit)]
        for kwh, yearly, profit in (row.values() for row in rows)
    ]
    return StudyReport(
        title=f"Sizing of {case_name}",
        headline=(
            f"The best battery has {best.battery_kwh:g} kWh, "
            f"for a profit of {euros(case.profit_eur(best))} EUR."
        ),
        as_object={
            BATTERY_KWH: best.battery_kwh,
            "cost_eur": case.cost_eur(best),
            "candidates": rows,
        }
        | dict.fromkeys((PV_AREA, "evpi_eur", "vss_eur")),
        tables=[
            Table("Candidates", [_LABELS[BATTERY_KWH], "Cost in a year", "Profit in EUR"], cells)
        ],
        charts=[Chart("Profit against size", _LABELS[BATTERY_KWH], "EUR", {"profit": curve})],
        assumptions=[_terms(case), "The sample months stand for the whole year."],
    )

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
from trader.economics.verdict import Verdict, capitalised, purchase_in_words
from trader.site.currency import EURO
from trader.site.finance import Finance

_LABELS = {PV_AREA: "PV area in m²", BATTERY_KWH: "Battery in kWh", BATTERY_KW: "Battery in kW"}
_SHOWN_POINTS = 11


def sizing_report(
    case_name: str,
    result: Study,
    economics: Economics,
    notes: Sequence[str],
    currency: str = EURO,
    finance: Finance | None = None,
    stream: str = "tariff",
) -> StudyReport:
    def verdict_of(study: Study) -> Verdict:
        kwh, kw, area_m2 = (
            study.sizes[name] if name in study.chosen else 0.0
            for name in (BATTERY_KWH, BATTERY_KW, PV_AREA)
        )
        purchase = kwh, kw * bool(kwh), area_m2 * economics.pv_efficiency
        savings_eur = {stream: study.saving_eur_per_year}
        return Verdict.without_ageing(
            finance or economics.as_finance(), purchase, savings_eur, currency
        )

    values, verdict, best = result.values, verdict_of(result), result.best or result
    headline = _best_in_words(verdict_of(best))
    if result.best:
        headline = f"{verdict.sentence} {headline}" if verdict.flows.investment_eur else headline
    evpi_eur, vss_eur = values.rp_eur - values.ws_eur, values.eev_eur - values.rp_eur
    ranges = {name: result.near_equal(name) for name in result.curves}
    curves = {
        name: (sizes.tolist(), costs.tolist()) for name, (sizes, costs) in result.curves.items()
    }
    sizes = [
        [
            _LABELS[n],
            *(f"{one.sizes[n]:,.2f}" for one in (result, result.best) if one),
            "{:,.0f} to {:,.0f}".format(*ranges[n]),
        ]
        for n in ranges
    ]
    money = {
        "Investment": verdict.flows.investment_eur,
        "Saving in a year, against building none": result.saving_eur_per_year,
        "Cost of investing and operating": result.cost_eur,
        "The optimum could be lower by": result.gap_eur,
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
                *["Given"] * bool(result.best),
                "Best",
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
    return StudyReport(
        title=f"Sizing of {case_name}",
        headline=headline,
        as_object={
            **{name: result.sizes.get(name, 0.0) for name in _LABELS},
            "cost_eur": result.cost_eur,
            "gap_eur": result.gap_eur,
            **values._asdict(),
            "evpi_eur": evpi_eur,
            "vss_eur": vss_eur,
            "headline": headline,
            "currency": currency,
            **verdict.as_keys(),
            "best": {name: best.sizes[name] for name in best.chosen},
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


def _best_in_words(best: Verdict) -> str:
    if not best.flows.investment_eur and best.what == purchase_in_words(0.0):
        return "No size pays at these costs."
    if best.pays or not best.flows.investment_eur:
        return best.sentence.replace(capitalised(best.what), f"The best size, {best.what},", 1)
    return f"No size pays at these costs, and this one comes nearest. {best.sentence}"


def _terms(economics: Economics) -> str:
    return (
        f"The cost is the investment plus {economics.lifetime_years:g} years of operation, "
        "discounted "
        f"at {economics.discount_rate:.1%}. Prices and capacities stay as they are."
    )


def candidates_report(case_name: str, case: CandidatesCase) -> StudyReport:
    best, currency = min(case.candidates, key=case.cost_eur), case.currency
    savings_eur = {"tariff": case.without.yearly_cost_eur - best.yearly_cost_eur}
    verdict = Verdict.without_ageing(
        case.as_finance(), (best.battery_kwh, 0, 0), savings_eur, currency
    )
    headline = _best_in_words(verdict)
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
        headline=headline,
        as_object={
            BATTERY_KWH: best.battery_kwh,
            "cost_eur": case.cost_eur(best),
            "headline": headline,
            "currency": currency,
            **verdict.as_keys(),
            "candidates": rows,
        }
        | dict.fromkeys((PV_AREA, "evpi_eur", "vss_eur")),
        tables=[
            Table(
                "Candidates",
                [_LABELS[BATTERY_KWH], "Cost in a year", f"Profit in {currency}"],
                cells,
            )
        ],
        charts=[Chart("Profit against size", _LABELS[BATTERY_KWH], currency, {"profit": curve})],
        assumptions=[_terms(case), "The sample months stand for the whole year."],
    )

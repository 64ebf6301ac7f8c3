"""Answers a sizing case of any kind."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from adapters.files.site_file import read_settings, validate
from plant_trader.inputs.data import Data
from plant_trader.inputs.site_file import SiteFile
from plant_trader.output.formatting import euros
from plant_trader.output.study_report import Chart, StudyReport, Table
from strategies.studies.sizing.candidates import CandidatesCase
from strategies.studies.sizing.from_history import tree_from_history
from strategies.studies.sizing.study import (
    BATTERY_KW,
    BATTERY_KWH,
    PV_AREA,
    Costing,
    Economics,
    Study,
    study,
)
from strategies.studies.sizing.table import TableCase
from strategies.studies.sizing.three_stage import ThreeStage
from strategies.studies.sizing.vertices import Vertices
from trader.errors import InputError

_LABELS = {PV_AREA: "PV area in m²", BATTERY_KWH: "Battery in kWh", BATTERY_KW: "Battery in kW"}
_SHOWN_POINTS = 11


def size(
    path: Path, data: Data | None, fixed: Mapping[str, float], terms: Mapping[str, float]
) -> StudyReport:
    """`terms` overrule the case's lifetime and discount rate."""
    content, source = read_settings(path), str(path)
    costing: Costing
    economics: Economics
    if "candidates" in content:
        if fixed or data:
            raise InputError(
                f"{path}: lists its own sizes and costs; leave out the sizes and --data"
            )
        return _among_candidates(path, validate({**content, **terms}, CandidatesCase, source))
    if "seasons" in content:
        if data:
            raise InputError(f"{path}: holds its own scenarios; leave out --data")
        table_years, notes = validate(content, TableCase, source).lifetime_years, list[str]()
        economics = case = validate({**content, **terms}, TableCase, source)
        has_storage = case.battery_cost_eur_kwh is not None
        costing = (
            ThreeStage(case.tree(table_years), case) if has_storage else Vertices(case, table_years)
        )
    else:
        settings = validate(content, SiteFile, source, path.absolute().parent)
        if not (settings.sizing and data):
            raise InputError(f"{path}: sizing a site needs a [sizing] table and --data; add them")
        economics = validate(settings.sizing.model_dump() | dict(terms), Economics, source)
        history = data.history(settings.site, None)
        tree, notes = tree_from_history(
            history.site, history.site.calendar.day_of(history.start), history.columns
        )
        notes = [*history.notes, *notes, *["the data are SYNTHETIC"] * data.is_synthetic]
        costing = ThreeStage(tree, economics)
    for name in fixed.keys() - costing.choices.keys():
        raise InputError(f"{path}: has no cost for {name}, so that size cannot be set; add one")
    return _report(path, study(costing, economics, fixed), economics, bool(fixed), notes)


def _report(
    path: Path, result: Study, economics: Economics, is_fixed: bool, notes: Sequence[str]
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
                f"Within {result.tolerance_eur:,.0f} EUR of the best",
            ],
            sizes,
        ),
        Table("Money", ["", "EUR"], [[label, euros(eur)] for label, eur in money.items()]),
    ]
    for name, (points, costs_eur) in curves.items():
        shown = np.unique(np.linspace(0, len(points) - 1, _SHOWN_POINTS).round().astype(int))
        tables.append(
            Table(
                "Cost curve",
                [_LABELS[name], "Cost in EUR"],
                [[f"{points[n]:,.1f}", euros(costs_eur[n])] for n in shown],
            )
        )
    payback = f" It pays back in {payback_years:.1f} years." if payback_years else ""
    return StudyReport(
        title=f"Sizing of {path.name}",
        headline=(
            f"The cost is {euros(result.cost_eur)} EUR, "
            f"proven within {euros(result.gap_eur)} EUR.{payback}"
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
            Chart("Cost against size", _LABELS[name], "EUR", {"cost": curve})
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


def _among_candidates(path: Path, case: CandidatesCase) -> StudyReport:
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
        title=f"Sizing of {path.name}",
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

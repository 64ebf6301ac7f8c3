"""The published studies' answers as reports."""

from collections.abc import Mapping, Sequence

import numpy as np

from plant_trader.output.formatting import euros
from plant_trader.output.study_report import StudyReport, Table
from strategies.studies.generators import GeneratorCase, GeneratorSchedule
from trader.inputs.market_time import Period
from trader.site import Site


def generators_report(
    case_name: str, case: GeneratorCase, result: GeneratorSchedule
) -> StudyReport:
    extras = {"losses": result.losses_mw, "reserve": result.reserve_mw}
    columns = [("Demand MW", np.array(case.demand_mw)), *result.power_mw.items()]
    columns += [(f"{name} share", share) for name, share in result.shares.items()]
    columns += [(name, mw) for name, mw in extras.items() if mw.any()]
    rows = [
        [str(hour + 1), *(f"{values[hour]:.2f}" for _, values in columns)]
        for hour in range(len(case.demand_mw))
    ]
    lost = f", with {result.losses_mw.sum():,.2f} MWh lost" if result.losses_mw.any() else ""
    return StudyReport(
        title=f"Dispatch of {case_name}",
        headline=f"The cost is {euros(result.cost_eur)} EUR{lost}.",
        as_object={
            "cost_eur": result.cost_eur,
            "losses_mwh": float(result.losses_mw.sum()),
            "power_mw": {name: mw.round(6).tolist() for name, mw in result.power_mw.items()},
            "shares": {name: share.round(6).tolist() for name, share in result.shares.items()},
            "reserve_mw": result.reserve_mw.round(6).tolist(),
        },
        tables=[Table("Schedule", ["Hour", *(name for name, _ in columns)], rows)],
    )


def profile_report(site: Site, costs_eur: Mapping[str, float]) -> StudyReport:
    return StudyReport(
        title=f"{site.name} on its profile",
        headline=f"The plan costs {costs_eur['forecast-dp']:,.3f} EUR.",
        as_object={"cost_eur": costs_eur["forecast-dp"], "costs_eur": costs_eur},
        tables=[
            Table(
                "Methods",
                ["Method", "Cost in EUR"],
                [[name, f"{eur:,.3f}"] for name, eur in costs_eur.items()],
            )
        ],
    )


def hubs_report(
    sites: Sequence[Site], period: Period, rows: Mapping[str, Mapping[str, float]], synthetic: bool
) -> StudyReport:
    headings = ["Coordination", "Objective", "Left short, kWh", "Imported, kWh", "Peak import, kW"]
    best = min(rows, key=lambda name: rows[name]["objective"])
    return StudyReport(
        title=f"{sites[0].name} and {sites[1].name}, {period.first_day} to {period.last_day}"
        + ", on SYNTHETIC data" * synthetic,
        headline=f"Planned with foresight, the lowest objective is that of: {best}.",
        as_object=rows,
        tables=[
            Table(
                "Hubs",
                headings,
                [
                    [name, *(f"{value:,.1f}" for value in row.values())]
                    for name, row in rows.items()
                ],
            )
        ],
    )

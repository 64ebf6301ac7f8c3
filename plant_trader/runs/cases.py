"""Answers a dispatch case: several generators, or a site on one known profile."""

from pathlib import Path

import numpy as np

from adapters.files.site_file import read_settings, validate
from plant_trader.output.formatting import euros
from plant_trader.output.study_report import StudyReport, Table
from strategies.outlook import Outlook
from strategies.studies import generators
from strategies.studies.profile import ProfileCase, costs_on_profile
from trader.errors import InputError
from trader.inputs.timeline import Series
from trader.site import Site


def dispatch(path: Path) -> StudyReport:
    content = read_settings(path)
    if "profile" in content:
        return _on_profile(validate(content, ProfileCase, str(path)))
    case = validate(content, generators.GeneratorCase, str(path))
    try:
        result = generators.schedule_generators(case)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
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
        title=f"Dispatch of {path.name}",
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


def _on_profile(case: ProfileCase) -> StudyReport:
    profile = case.profile
    steps = {"interval_minutes": profile.step_minutes, "product_minutes": None}
    site = Site(**{name: getattr(case, name) for name in Site.model_fields})
    site = site.model_copy(update={"market": case.market.model_copy(update=steps)})
    paths = {
        Series.LOAD: profile.load_kw,
        Series.PV: profile.pv_kw or [0.0],
        Series.GAS: [site.gas.price_eur_mwh if site.gas else 0.0],
    }
    start = site.calendar.start_of(profile.day)
    outlook = Outlook.of(
        site, start, {series: np.array([path], dtype=float) for series, path in paths.items()}
    )
    costs_eur = costs_on_profile(site, start, outlook, profile.leftover_eur_mwh)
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

"""Answers a sizing case of any kind."""

from collections.abc import Mapping
from pathlib import Path

from adapters.files.site_file import read_settings, validate
from plant_trader.inputs.data import Data
from plant_trader.inputs.site_file import SiteFile, load_site_file
from plant_trader.output.sizing import candidates_report, sizing_report
from plant_trader.output.study_report import StudyReport
from strategies.studies.sizing.candidates import CandidatesCase
from strategies.studies.sizing.from_history import tree_from_history
from strategies.studies.sizing.study import (
    Costing,
    Economics,
    study,
)
from strategies.studies.sizing.table import TableCase
from strategies.studies.sizing.three_stage import ThreeStage
from strategies.studies.sizing.vertices import Vertices
from trader.errors import InputError
from trader.site import Site
from trader.site.currency import EURO
from trader.site.finance import Finance


def size(
    path: Path | Site, data: Data | None, fixed: Mapping[str, float], terms: Mapping[str, float]
) -> StudyReport:
    """`terms` overrule or complete the case's own costs, lifetime and discount rate."""
    name, source = path.name, path.name if isinstance(path, Site) else str(path)
    content = {} if isinstance(path, Site) else read_settings(path)
    currency, finance, stream = EURO, None, "tariff"
    costing: Costing
    economics: Economics
    if "candidates" in content:
        if fixed or data:
            raise InputError(
                f"{source}: lists its own sizes and costs; leave out the sizes and --data"
            )
        return candidates_report(name, validate({**content, **terms}, CandidatesCase, source))
    if "seasons" in content:
        if data:
            raise InputError(f"{source}: holds its own scenarios; leave out --data")
        table_years, notes = validate(content, TableCase, source).lifetime_years, list[str]()
        economics = case = validate({**content, **terms}, TableCase, source)
        has_storage = case.battery_cost_eur_kwh is not None
        costing = (
            ThreeStage(case.tree(table_years), case) if has_storage else Vertices(case, table_years)
        )
    else:
        settings = path if isinstance(path, Site) else load_site_file(path)
        economics, finance = _terms_of(settings, terms, source)
        stream = "trading" if settings.market.access else "tariff"
        if not data:
            raise InputError(f"{source}: sizing a site needs its history; add --data")
        history = data.history(settings.day_ahead_alone(), None)
        if settings.pv and not history.site.pv and economics.pv_cost_eur_m2 is not None:
            raise InputError(f"{source}: sizing PV needs the PV's own data; add them to --data")
        tree, notes = tree_from_history(
            history.site, history.site.calendar.day_of(history.start), history.columns
        )
        notes = [*history.notes, *notes, *["the data are SYNTHETIC"] * data.is_synthetic]
        if further := ", ".join(settings.site.further_markets):
            notes.append(
                f"sizing counts only day-ahead, and not {further}; a business case counts them"
            )
        costing, currency = ThreeStage(tree, economics), settings.currency
    for unknown in fixed.keys() - costing.choices.keys():
        raise InputError(
            f"{source}: has no cost for {unknown}, so that size cannot be set; add one"
        )
    result = study(costing, economics, fixed)
    notes += [
        f"{chosen} is at its cap of {choice.largest:g}, so the cap decided it and not its cost"
        for chosen, choice in costing.choices.items()
        if chosen not in fixed and 0 < choice.largest * (1 - 1e-6) <= result.sizes[chosen]
    ]
    return sizing_report(name, result, economics, notes, currency, finance, stream)


def _terms_of(
    site: Site, terms: Mapping[str, float], source: str
) -> tuple[Economics, Finance | None]:
    """From `[sizing]`, or else from `[finance]`, which is then returned too."""
    own, finance = site.sizing if isinstance(site, SiteFile) else None, None
    if not own and site.finance and (site.finance.prices_sizes or site.finance.pv_eur_kw):
        own, finance = Economics.of(site.finance), site.finance
    if not (own or any("cost" in term for term in terms)):
        raise InputError(
            f"{source}: sizing a site needs costs; add a [sizing] table or investment_eur_kwh "
            "under [finance], or in Python give terms={'battery_cost_eur_kwh': ...}"
        )
    economics = validate((own.model_dump() if own else {}) | dict(terms), Economics, source)
    return economics, None if terms else finance

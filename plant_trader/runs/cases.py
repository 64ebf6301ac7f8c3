"""Answers the published studies: several generators, a site on one known profile, or two hubs."""

from collections.abc import Sequence
from pathlib import Path

from adapters.files.site_file import read_settings, validate
from adapters.formats.recognise import blaming
from plant_trader.output.cases import generators_report, hubs_report, profile_report
from plant_trader.output.study_report import StudyReport
from strategies.studies.generators import GeneratorCase, schedule_generators
from strategies.studies.hubs import compare_couplings
from strategies.studies.profile import ProfileCase, costs_of_case
from trader.inputs.history import History
from trader.inputs.market_time import Period


def schedule_case(path: Path) -> StudyReport:
    content = read_settings(path)
    if "profile" in content:
        site = validate(content, ProfileCase, str(path))
        return profile_report(site, costs_of_case(site))
    case = validate(content, GeneratorCase, str(path))
    with blaming(str(path)):
        return generators_report(path.name, case, schedule_generators(case))


def compare_hubs(
    histories: Sequence[History], period: Period, line_kw: float, line_loss: float, synthetic: bool
) -> StudyReport:
    rows = compare_couplings(histories, period, line_kw, line_loss)
    return hubs_report([history.site for history in histories], period, rows, synthetic)

"""The published sizing figures, and the fast method against the program made of blocks."""

import numpy as np
import pytest

from adapters.files.site_file import load_toml, read_settings, validate
from strategies.studies.sizing.study import PV_AREA
from strategies.studies.sizing.table import TableCase
from strategies.studies.sizing.three_stage import ThreeStage
from strategies.studies.sizing.vertices import Vertices
from tests.support import BATTERY, EXAMPLES, in_process, write_site
from trader.errors import InputError

PADOVA = EXAMPLES / "padova.toml"


def test_the_proven_optimum_is_the_one_that_the_thesis_missed():
    result = in_process("size", PADOVA)
    assert (result["pv_area_m2"], result["gap_eur"]) == (0, 0)
    assert result["cost_eur"] == pytest.approx(-1_303_226.09, abs=0.01)
    assert result["near_equal"]["pv_area_m2"][1] > 700


def test_the_published_area_and_the_value_of_planning():
    assert in_process("size", PADOVA, "--pv-area", 673.74)["cost_eur"] == pytest.approx(
        -1_303_115.42, abs=0.01
    )
    result = in_process("size", PADOVA, "--pv-area", 674)
    figures = [result[f"{key}_eur"] for key in ("cost", "ws", "eev", "evpi", "vss")]
    assert figures == pytest.approx(
        [-1_303_114.31, -1_309_327.78, -1_301_924.24, 6213.47, 1190.07], abs=0.02
    )


def test_with_the_idle_fuel_of_the_thesiss_text_the_published_area_is_best():
    case = validate(read_settings(PADOVA) | {"engine_fuel_kwh_per_step_on": 60}, TableCase, "case")
    sizes, cost_eur = Vertices(case, 20).best({})
    assert (sizes[PV_AREA], cost_eur) == pytest.approx((673.74, -1_293_618.10), abs=0.01)


def test_the_case_as_it_was_handed_over(shared):
    assert in_process("size", shared / "cases" / "padova.json")["cost_eur"] == pytest.approx(
        -1_303_226.09, abs=0.01
    )


@pytest.mark.parametrize(
    "changes", [{"engine_max_kw": 0}, {"engine_fuel_kwh_per_step_on": 0, "engine_max_kw": 40}]
)
def test_trying_every_vertex_agrees_with_the_program(changes):
    """Without idle fuel the program needs no whole numbers, so it too is exact."""
    case = load_toml(PADOVA, TableCase).model_copy(
        update=changes | {"pv_cost_eur_m2": 165, "discount_rate": 0.03}
    )
    fast, program = Vertices(case, 20), ThreeStage(case.tree(20), case)
    sizes, cost_eur = fast.best({})
    assert 0 < sizes[PV_AREA] < 2000
    assert program.best({})[1] == pytest.approx(cost_eur, abs=0.01)
    assert program.values(sizes) == pytest.approx(fast.values(sizes), abs=0.05)


def test_with_idle_fuel_the_program_brackets_the_exact_cost():
    case = load_toml(PADOVA, TableCase)
    program, sizes = ThreeStage(case.tree(20), case), {PV_AREA: 674.0}
    assert (
        program.best(sizes)[1]
        < Vertices(case, 20).attained_eur(sizes)
        <= program.attained_eur(sizes) + 0.01
    )


def test_a_site_is_sized_from_its_history(tmp_path):
    def sized(battery_cost_eur_kwh, *options):
        economics = {
            "pv_cost_eur_m2": 150,
            "battery_cost_eur_kwh": battery_cost_eur_kwh,
            "battery_cost_eur_kw": 80,
            "max_pv_area_m2": 900,
        }
        site = write_site(
            tmp_path / "site.toml",
            engines=[],
            batteries=[BATTERY],
            sizing=economics,
            markov={"weather_classes": 2, "load_classes": 1},
        )
        return in_process("size", site, "--data", "synthetic", *options)

    cheap = sized(100)
    assert cheap["battery_kwh"] > cheap["battery_kw"] > 0
    assert cheap["ws_eur"] < cheap["rp_eur"] == pytest.approx(cheap["cost_eur"])
    assert cheap["rp_eur"] <= cheap["eev_eur"]
    assert 0 < cheap["payback_years"] < 20
    for curve in cheap["curves"].values():
        assert np.min(curve, axis=0)[1] == pytest.approx(cheap["cost_eur"])
    assert sized(5000)["battery_kwh"] == 0
    assert sized(100, "--discount-rate", 0.3)["investment_eur"] < cheap["investment_eur"]


@pytest.mark.parametrize(
    ("years", "profits_eur"),
    [
        (10, [0, -351.1, -607.2, -895.4, -1239.1, -1750.8, -3618.6]),
        (15, [0, 123.3, 64.2, -43.1, -233.7, -676.2, -2502.9]),
    ],
)
def test_the_home_batterys_profits_from_its_monthly_costs(years, profits_eur):
    result = in_process("size", EXAMPLES / "home-battery-sizes.toml", "--lifetime", years)
    assert [row["profit_eur"] for row in result["candidates"]] == pytest.approx(
        profits_eur, abs=0.06
    )


def test_probabilities_that_do_not_add_up_are_refused():
    content = read_settings(PADOVA)
    content["seasons"]["summer"]["probability_today"][0] = 0.5
    with pytest.raises(InputError, match=r"seasons\.summer.*add up to 1\.4"):
        validate(content, TableCase, "case")

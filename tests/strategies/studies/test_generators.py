import numpy as np
import pytest

from adapters.files.site_file import read_settings, validate
from strategies.studies.generators import GeneratorCase, schedule_generators
from tests.support import EXAMPLES, in_process
from trader.errors import InputError


@pytest.mark.parametrize(
    ("name", "cost_eur", "losses_mwh"),
    [
        ("six-units", 277_268.60, 0),
        ("six-units-losses", 294_846.81, 1205.59),
        ("firm-robust", 1035.33, 0),
        ("firm-chance", 1016.69, 0),
    ],
)
def test_the_published_cases(name, cost_eur, losses_mwh):
    result = in_process("dispatch", EXAMPLES / f"{name}.toml")
    assert (result["cost_eur"], result["losses_mwh"]) == pytest.approx(
        (cost_eur, losses_mwh), abs=0.02
    )


def test_a_ramp_that_binds():
    content = read_settings(EXAMPLES / "six-units.toml")
    content["generators"][3]["ramp_up_mw_per_hour"] = 5
    result = schedule_generators(validate(content, GeneratorCase, "case"))
    assert result.cost_eur == pytest.approx(277_273.79, abs=0.02)
    assert np.diff(result.power_mw["unit 4"]).max() == pytest.approx(5, abs=1e-4)


def test_the_chance_constraint_holds_as_often_as_it_says():
    result = in_process("dispatch", EXAMPLES / "firm-chance.toml")
    renewable_mw = np.random.default_rng(1).normal([10, 5], [4, 2], (100_000, 2))
    shares = [result["shares"][name][0] for name in ("wind", "pv")]
    is_met = renewable_mw @ shares + result["power_mw"]["turbine"][0] >= 40
    assert is_met.mean() == pytest.approx(0.99, abs=0.002)


@pytest.mark.parametrize(
    ("name", "demand_mw", "message"),
    [
        ("six-units", [955, 960, 1500], "hour 3, the demand of 1500 MW is above the 1470 MW"),
        ("six-units", [955, 300], "hour 2, the demand of 300 MW is below the 380 MW that min_mw"),
        ("six-units-losses", [300], "hour 1, the demand of 300 MW is below"),
        ("six-units", [500, 510, 1400, 900], "hour 3, .* ramp_up_mw_per_hour"),
        ("firm-robust", [40, 60], "hour 2, .* reserve for firm supply"),
    ],
)
def test_an_infeasible_case_names_the_limit_and_the_hour(name, demand_mw, message):
    content = read_settings(EXAMPLES / f"{name}.toml") | {"demand_mw": demand_mw}
    with pytest.raises(InputError, match=message):
        schedule_generators(validate(content, GeneratorCase, "case"))

"""The realistic plant itself."""

import ast
from datetime import timedelta

import numpy as np
import pytest

from adapters.files.site_file import validate
from adapters.simulation.realistic.behaviour import Behaviour, Unrest
from adapters.simulation.realistic.weather import Weather
from tests.field.bench import Bench
from tests.support import ROOT, make_history, make_site
from trader.errors import InputError


def test_the_weather_flickers_and_keeps_each_intervals_energy():
    site = make_site(market={"interval_minutes": 15})
    history, period = make_history(site)
    noon = site.calendar.start_of(period.first_day) + timedelta(hours=12)
    weather = Weather(site.calendar, history.conditions, Unrest(), seed=3)
    powers_kw = np.array([weather(noon + timedelta(seconds=s)) for s in range(900)])
    assert powers_kw.mean(axis=0) == pytest.approx(history.conditions(noon))
    assert (powers_kw.std(axis=0)[:2] > 0.02 * powers_kw.mean(axis=0)[:2]).all()


def test_a_behaviour_for_an_asset_that_the_site_lacks_is_refused(tmp_path):
    bench = Bench(tmp_path, behaviour={"meters": {"turbine": {}}})
    with pytest.raises(InputError, match="meters: the site has no 'turbine'"):
        bench.run(None)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "clock", "size": 1e15}, "size must be between"),
        ({"kind": "lost", "size": 50}, "size must be between 0 and 1"),
        ({"kind": "derated", "asset": "bess"}, "needs a size"),
        ({"kind": "stuck", "asset": "grid"}, "takes no setpoint"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(fault, message):
    with pytest.raises(InputError, match=message):
        validate({"faults": [fault]}, Behaviour, "made-up.toml").check(make_site())


def test_it_takes_only_settings_from_the_agents_assets_and_none_of_their_physics():
    def parsed(*paths):
        return [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]

    assets = parsed(*(ROOT / "trader" / "site" / f"{kind}.py" for kind in ("battery", "engine")))
    physics = {node.name for node in assets if isinstance(node, ast.FunctionDef)}
    plant = parsed(*(ROOT / "adapters" / "simulation" / "realistic").glob("*.py"))
    own = {node.name for node in plant if isinstance(node, ast.FunctionDef)}
    called = {
        getattr(node.func, "attr", None) or getattr(node.func, "id", None)
        for node in plant
        if isinstance(node, ast.Call)
    }
    assert "stored_after_kwh" in physics
    assert not called & physics - own

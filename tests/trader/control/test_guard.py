import math

import pytest

from tests.support import BATTERY, ENGINE, make_site
from trader.control.guard import guard
from trader.site.engine import EngineState
from trader.site.readings import Target
from trader.site.state import PlantState

RUNNING = EngineState(True, 40.0, 600)


def guarded(site, wanted, soc=0.5, engine=EngineState(), load_kw=10.0, pv_kw=0.0):  # noqa: B008
    return guard(
        site, PlantState({"bess": soc}, {"genset": engine}), wanted, load_kw, {"pv": pv_kw}, 1.0
    )


@pytest.mark.parametrize(
    ("soc", "asked_kw", "given_kw"),
    [
        (0.8, 500, 60),
        (0.2, -500, -60),
        (0.2, 60, 0.1 * 120 * 0.95),
        (0.8, -60, -0.1 * 120 / 0.95),
        (0.05, 30, 0),
        (0.05, -30, -30),
        (0.95, -30, 0),
        (0.5, math.nan, 0),
        (0.5, math.inf, 0),
    ],
)
def test_battery_limits(soc, asked_kw, given_kw):
    site = make_site(batteries=[BATTERY | {"min_soc": 0.1, "max_soc": 0.9}])
    assert guarded(site, {"bess": Target(asked_kw)}, soc)["bess"].power_kw == pytest.approx(
        given_kw
    )


@pytest.mark.parametrize(
    ("limits", "state", "asked", "given"),
    [
        ({}, EngineState(), (5, True), (20, True)),
        ({}, EngineState(), (90, True), (50, True)),
        ({}, RUNNING, (40, False), (0, False)),
        ({"min_up_minutes": 120}, EngineState(True, 40, 60), (0, False), (20, True)),
        ({"min_down_minutes": 120}, EngineState(False, 0, 60), (40, True), (0, False)),
        ({"ramp_up_kw_per_minute": 0.1}, RUNNING, (50, True), (46, True)),
        ({"ramp_up_kw_per_minute": 0.1}, EngineState(), (50, True), (20, True)),
        ({"ramp_down_kw_per_minute": 0.1}, RUNNING, (0, False), (34, True)),
    ],
)
def test_engine_limits(limits, state, asked, given):
    site = make_site(engines=[ENGINE | limits])
    assert guarded(site, {"genset": Target(*asked)}, engine=state)["genset"][:2] == given


def test_the_import_limit_holds_back_charging_and_says_so():
    site = make_site(grid={"import_limit_kw": 50, "export_limit_kw": 50})
    target = guarded(site, {"bess": Target(-60, None, "plan")}, load_kw=30)["bess"]
    assert target == (-20, None, "plan; held to the import limit")


def test_the_export_limit_eases_battery_then_engine_then_pv():
    site = make_site(grid={"import_limit_kw": 50, "export_limit_kw": 50})
    targets = guarded(site, {"bess": Target(30), "genset": Target(50, True)}, pv_kw=70)
    assert {name: t.power_kw for name, t in targets.items()} == {"bess": 0, "genset": 20, "pv": 40}


def test_without_a_plan_everything_is_safe():
    targets = guarded(make_site(), {"stranger": Target(5)}, engine=RUNNING)
    assert {name: target[:2] for name, target in targets.items()} == {
        "bess": (0, None),
        "genset": (0, False),
        "pv": (100, None),
    }


@pytest.mark.parametrize(
    ("rule", "pv_kw", "asked_kw", "given_kw"),
    [("charging_from_grid", 35, -60, -25), ("discharging_to_grid", 4, 40, 6)],
)
def test_a_battery_that_must_not_use_the_grid_keeps_to_the_sites_own_balance(
    rule, pv_kw, asked_kw, given_kw
):
    site = make_site(grid={"import_limit_kw": 300, "export_limit_kw": 300, rule: False})
    assert guarded(site, {"bess": Target(asked_kw)}, pv_kw=pv_kw)["bess"].power_kw == given_kw

"""The compiled model against the same blocks built the plain way, and against hand arithmetic."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.plain_pyomo import plant_model, solve_plain
from strategies.hindsight import bound as hindsight
from strategies.hindsight.bound import hindsight_cost_eur
from strategies.hindsight.runs import actual_outlook
from strategies.model.blocks import curve_step_block, given
from strategies.model.highs import solve
from strategies.model.plant import place_plant
from strategies.model.program import Program
from strategies.model.site_blocks import Features
from strategies.model.stencil import compile_block
from tests.support import BATTERY, ENGINE, make_history, make_site, one_scenario
from trader.site.engine import EngineState
from trader.site.state import PlantState

EXACT = Features(exclusive_charging=True)


def plain_pyomo_cost(site, outlook, state, position_kw):
    model = plant_model(site, outlook, state, {}, exclusive=True)
    for (_, t), block in model.step.items():
        block.market.position_kw.fix(float(position_kw[t]))
    return solve_plain(model, gap=0)


@pytest.mark.parametrize("seed", range(3))
def test_compiling_changes_nothing(seed):
    random = np.random.default_rng(seed)
    slow = {"min_up_minutes": 180, "min_down_minutes": 120, "ramp_up_kw_per_minute": 0.2}
    site = make_site(
        batteries=[
            BATTERY,
            BATTERY | {"name": "b2", "self_discharge_per_day": 0.1, "min_soc": 0.3},
        ],
        engines=[ENGINE | slow],
        grid={"import_limit_kw": 70, "export_limit_kw": 90},
    )
    state = PlantState({"bess": 0.5, "b2": 0.2}, {"genset": EngineState(True, 30.0, 60)})
    outlook = one_scenario(*(random.uniform(*span, 12) for span in ((-80, 250), (0, 90), (5, 60))))
    position_kw = random.uniform(-60, 60, 12)

    program = Program()
    position = program.add_columns((1, 12), position_kw, position_kw)
    place_plant(program, site, outlook, state, position, integer_for=12, features=EXACT)
    expected = plain_pyomo_cost(site, outlook, state, position_kw)
    assert solve(program.matrices()).cost_eur == pytest.approx(expected, abs=0.05)


def test_a_block_that_arrays_cannot_express_is_refused():
    def squared(b, _):
        b.price, b.x = given(), pyo.Var()
        b.cost_eur = pyo.Expression(expr=b.price * b.price * b.x)

    with pytest.raises(ValueError, match="not affine"):
        compile_block(squared)


def test_hindsight_arbitrage_by_hand():
    site = make_site(batteries=[BATTERY | {"initial_soc": 0}], engines=[], pv=None)
    cost = hindsight_cost_eur(site, one_scenario([10, 200]), PlantState.initial(site), {"bess": 0})
    assert cost == pytest.approx((60 * 10 - 60 * 0.95**2 * (200 - 10)) / 1000, abs=1e-4)


def test_hindsight_curtails_at_negative_prices_and_runs_the_engine_at_high_ones():
    site = make_site(batteries=[])
    actual = one_scenario([-50, 300], pv=[80, 0], load=10)
    engine_eur = (10 + 2.3 * 50) * 40 / 1000 + 1
    cost = hindsight_cost_eur(site, actual, PlantState.initial(site), {})
    assert cost == pytest.approx(10 * -0.05 - 40 * 0.3 + engine_eur)


def test_solving_by_windows_gives_the_whole_programs_optimum(monkeypatch):
    slow = {"min_up_minutes": 180, "min_down_minutes": 120, "ramp_up_kw_per_minute": 0.2}
    site = make_site(
        engines=[ENGINE | slow], market={"interval_minutes": 30, "product_minutes": 60}
    )
    actual = actual_outlook(*make_history(site, days=40))
    costs_eur = []
    for days in (7, 1000):
        monkeypatch.setattr(hindsight, "_WINDOW_DAYS", days)
        costs_eur.append(hindsight_cost_eur(site, actual, PlantState.initial(site), {"bess": 0.9}))
    assert costs_eur[0] == pytest.approx(costs_eur[1], abs=1e-3)


def test_blocks_can_be_compiled_in_several_threads_at_once():
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as threads:
            stencils = list(threads.map(compile_block, [curve_step_block] * 200))
    finally:
        sys.setswitchinterval(usual_s)
    assert stencils == [compile_block(curve_step_block)] * 200

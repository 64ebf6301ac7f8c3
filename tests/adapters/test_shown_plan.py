"""The plan for later hours, as the page shows it."""

from types import SimpleNamespace

import numpy as np
import pytest

from adapters.dashboard.plan import shown_plan
from tests.support import BATTERY, ENGINE, make_site
from trader.strategy import Plan

SITE = make_site(
    market={"interval_minutes": 15},
    pv=None,
    batteries=[BATTERY | {"charge_kw": 1000, "discharge_kw": 1000}],
    engines=[ENGINE | {"min_kw": 125, "max_kw": 250}],
)


def shown(position_kw, battery_kw, engine_kw, lengths):
    powers_kw = {"bess": np.full(4, float(battery_kw)), "genset": np.full(4, float(engine_kw))}
    plan = Plan(powers_kw, {}, {}, {}, -sum(powers_kw.values()), step_intervals=np.array(lengths))
    request = SimpleNamespace(site=SITE, position_kw=np.array(position_kw, dtype=float))
    columns = shown_plan(SimpleNamespace(request=request, whole=plan))
    return [columns[f"{name}.planned_kw"].tolist() for name in ("bess", "genset", "grid")]


def test_an_hours_mean_is_spread_over_the_quarter_hours_that_were_sold():
    position_kw = [1000, -1000, -125, -125]
    assert shown(position_kw, 0, 62.5, [4]) == [[-1000, 875, 0, 125], [0, 125, 125, 0], position_kw]


def test_a_deviation_that_the_plan_means_is_still_shown():
    *_, grid_kw = shown([-100, -300, -100, -300], 150, 0, [4])
    assert grid_kw == [-50, -250, -50, -250]


@pytest.mark.parametrize(("engine_kw", "whole_kw"), [(40, 0), (80, 125), (200, 200)])
def test_an_engine_is_never_shown_below_its_minimum(engine_kw, whole_kw):
    assert shown([-engine_kw] * 4, 0, engine_kw, [1] * 4)[1] == [whole_kw] * 4

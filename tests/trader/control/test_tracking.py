from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.support import make_site
from trader.accounting.settlement import Prices
from trader.control.merit_order import LESS, MORE, MeritOrder
from trader.control.tracking import Tracker
from trader.site.readings import Sample, Target
from trader.site.state import PlantState
from trader.strategy import Plan, RecourseRequest


def test_the_interval_s_energy_meets_the_plan_despite_a_swinging_load_and_a_weak_battery():
    site, random = make_site(engines=[], pv=None), np.random.default_rng(0)
    start, steps = datetime(2025, 6, 2, tzinfo=UTC), 450
    tracker, battery_kw, grids_kw = Tracker(5.0, start), 0.0, []
    for step in range(steps):
        load_kw = 40 + 15 * np.sin(step / 40) + random.normal(0, 3)
        grids_kw.append(load_kw - battery_kw)
        samples = {
            "load": Sample(load_kw),
            "bess": Sample(battery_kw),
            "grid": Sample(grids_kw[-1]),
        }
        now, hours_left = start + timedelta(seconds=2 * step), max(steps - step, 30) / 1800
        targets = tracker.correct(
            site, PlantState.initial(site), {"bess": Target(10.0)}, samples, now, hours_left
        )
        battery_kw = 0.95 * targets["bess"].power_kw
    assert np.mean(grids_kw) == pytest.approx(5, abs=0.2)


START = datetime(2025, 6, 2, tzinfo=UTC)
RANGES_KW = {"bess": (-60.0, 60.0)}


def merit_order(stored_eur_mwh, battery_kw=0.0, peak_kw=0.0, import_eur_mwh=0.0, **changes):
    """A load of 40 kW was planned, and bought. Short costs 120 EUR/MWh, and long earns 80."""
    site = make_site(engines=[], pv=None, market={}, **changes)
    state, grid_kw = PlantState({"bess": 0.5}, {}, peak_kw), np.array([40.0 - battery_kw])
    plan = Plan({"bess": np.array([battery_kw])}, {}, {}, {}, grid_kw, {"bess": stored_eur_mwh})
    request = RecourseRequest(site, None, START, grid_kw, state, {}, 900)
    return MeritOrder(request, plan, Prices(100.0, 120.0, 80.0, 0.0, import_eur_mwh=import_eur_mwh))


def battery_kw_at(load_kw, order):
    site, planned_kw = order.request.site, order.plan.power_kw["bess"][0]
    samples = {"load": Sample(load_kw), "bess": Sample(0.0), "grid": Sample(load_kw)}
    planned, tracker = {"bess": Target(planned_kw)}, Tracker(order.plan.grid_kw[0], START)
    return tracker.correct(site, order.request.state, planned, samples, START, 0.25, order)[
        "bess"
    ].power_kw


@pytest.mark.parametrize(
    ("stored_eur_mwh", "planned_kw", "load_kw", "battery_kw"),
    [
        (100, 0, 55, 15),  # discharging costs 115
        (110, 0, 55, 0),  # and now 126
        (90, 0, 25, -15),  # charging gains 86
        (80, 0, 25, 0),  # and now 76
        (120, -10, 55, 0),  # charging less forgoes 114, and discharging costs 136
    ],
)
def test_a_battery_makes_up_only_what_the_grid_would_make_dearer(
    stored_eur_mwh, planned_kw, load_kw, battery_kw
):
    assert battery_kw_at(load_kw, merit_order(stored_eur_mwh, planned_kw)) == pytest.approx(
        battery_kw
    )


@pytest.mark.parametrize(
    "limit",
    [
        {"grid": {"import_limit_kw": 50, "export_limit_kw": 50}},
        {"tariff": {"demand_eur_kw_month": 8}, "peak_kw": 100},
        {"tariff": {"tiers": [{"above_kw": 50, "surcharge_eur_mwh": 500}]}},
    ],
)
def test_dear_energy_is_still_used_to_keep_below_a_limit_half_a_peak_or_a_tier(limit):
    assert battery_kw_at(65, merit_order(300, **limit)) == pytest.approx(15)


def test_what_a_further_kw_would_cost():
    def steps(way, **changes):
        order = merit_order(100, **changes)
        return [step[:2] for step in order.steps(way, RANGES_KW, order.request.site.grid)]

    discharging = 100 / 0.95 + 10
    assert steps(MORE) == [(-60, discharging)]
    assert steps(LESS) == [(60, 95)]
    assert steps(LESS, grid={"import_limit_kw": 50, "export_limit_kw": 0}) == [(10, 95)]
    saving_fees = [(-40, discharging - 30), (-20, discharging)]
    assert steps(MORE, tariff={"import_eur_mwh": 30}, import_eur_mwh=30) == saving_fees

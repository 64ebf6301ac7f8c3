from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.support import make_site
from trader.control.tracking import Tracker
from trader.site.readings import Sample, Target
from trader.site.state import PlantState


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

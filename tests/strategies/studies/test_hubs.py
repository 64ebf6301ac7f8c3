"""The tracking controller against an independent solve, and the properties it must have."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import minimize

from adapters.files.site_file import read_settings
from adapters.mqtt.controller import SimulatedController
from strategies.catalogue import TRACKING
from strategies.model.outlook import Outlook
from strategies.rules.charging_hub import Hub, plan_hubs
from tests.rig import eventually
from tests.support import EXAMPLES, in_process, make_history, trade
from trader.accounting.entries import Event
from trader.inputs.timeline import Series
from trader.site import Site
from trader.site.readings import Reading
from trader.site.state import PlantState

SETTINGS = read_settings(EXAMPLES / "hub.toml")
LOSSLESS = SETTINGS["batteries"][0] | {"charge_efficiency": 1, "discharge_efficiency": 1}
STEPS = 8


def hub(seed=1, step_s=900, **weights):
    site = Site.model_validate(SETTINGS | {"batteries": [LOSSLESS], "tracking": weights})
    random = np.random.default_rng(seed)
    paths = {Series.PV: (0, 40), Series.WIND: (10, 50), Series.EV: (100, 250)}
    paths = {series: random.uniform(*span, (1, STEPS)) for series, span in paths.items()}
    outlook = Outlook.of(site, make_history(site)[0].start, paths)
    site = site.model_copy(
        update={"market": site.market.model_copy(update={"interval_minutes": step_s / 60})}
    )
    return Hub(site, outlook, PlantState.initial(site), np.zeros(STEPS))


@pytest.mark.parametrize("step_s", [900, 5])
def test_it_is_the_optimum_of_the_notes_program(step_s):
    one = hub(step_s=step_s)
    pv, wind, asked = (getattr(one.outlook, s)[0] for s in (Series.PV, Series.WIND, Series.EV))

    def paths(moves):
        charging, served, turbine = moves.reshape(3, -1)
        charge = 100 + step_s / 3600 * charging.cumsum()
        return (
            charge,
            40 + step_s / 20 * (wind - turbine).cumsum(),
            charging + served - turbine - pv,
            served,
        )

    def objective(moves):
        charge, speed, grid, served = paths(moves)
        miss = charge - 140
        parts = 0.01 * miss**2 + 100 * (speed - 40) ** 2 + grid**2 + 20 * (served - asked) ** 2
        return (parts.sum() + 0.1 * miss[-1] ** 2) / 1e4

    def room(moves):
        charge, speed, grid, _ = paths(moves)
        return np.concatenate([charge, 200 - charge, speed - 25, 50 - speed, grid, 120 - grid])

    bounds = [(-100, 100)] * STEPS + [(0, kw) for kw in asked] + [(0, 150)] * STEPS
    start = np.concatenate([np.zeros(STEPS), pv + wind, wind])
    found = minimize(
        objective,
        start,
        bounds=bounds,
        constraints={"type": "ineq", "fun": room},
        tol=1e-12,
        options={"maxiter": 900},
    )
    assert plan_hubs([one]).objective == pytest.approx(1e4 * found.fun, rel=1e-4)


def test_each_weight_lowers_what_it_weighs():
    shortfalls = [
        np.square(plan_hubs([hub(shortfall_weight=c)]).shortfall_kw).sum() for c in (0.1, 1, 10)
    ]
    imports = [
        np.square(plan_hubs([hub(grid_weight=r)]).plans[0].grid_kw).sum() for r in (1, 30, 300)
    ]
    assert all(more > less for values in (shortfalls, imports) for more, less in pairwise(values))


@pytest.mark.parametrize("coupling", ["power", "demand"])
def test_a_coordinated_pair_does_better_than_the_two_apart(coupling):
    pair = [hub(1), hub(2)]
    apart = plan_hubs(pair).objective
    assert apart == pytest.approx(sum(plan_hubs([one]).objective for one in pair), rel=1e-5)
    assert plan_hubs(pair, coupling, 50, 0.03).objective < 0.999 * apart
    assert plan_hubs(pair, "power", 0).objective == pytest.approx(apart, rel=1e-5)


def test_the_hubs_command():
    sites, days = (
        [EXAMPLES / "hub.toml", EXAMPLES / "second-hub.toml"],
        ["--from", "2025-06-02", "--to", "2025-06-02"],
    )
    result = in_process("hubs", *sites, "--data", "synthetic", "--second-data", "synthetic", *days)
    assert (
        max(result["power"]["objective"], result["demand"]["objective"])
        < result["apart"]["objective"]
    )


def test_in_a_backtest_it_keeps_the_limits_and_smooths_the_import():
    history, period = make_history(Site.model_validate(SETTINGS), days=1)
    ledger = trade(history, period, TRACKING)
    assert not ledger.of(Event)
    grid_kw = np.array([reading.assets["grid"].power_kw for reading in ledger.of(Reading)])
    uncontrolled_kw = (
        history.columns[Series.EV] - history.columns[Series.PV] - history.columns[Series.WIND]
    )[-192:-96]
    assert -1e-3 < grid_kw.min() <= grid_kw.max() < 120 + 1e-3
    assert np.square(grid_kw).sum() < np.square(uncontrolled_kw.clip(0)).sum()


async def test_live_it_draws_on_the_rotor_and_limits_the_chargers_over_mqtt(rig):
    changes = SETTINGS | {
        "name": "test",
        "engines": [],
        "feeds": [],
        "tracking": {"step_seconds": 0.5, "rotor_weight": 1},
    }
    site = Site.model_validate({k: v for k, v in changes.items() if k != "feeds"})
    rig.plant_link.handlers.clear()
    rig.site, rig.controller = site, SimulatedController(site, "plant", rig.plant_link)
    rig.conditions = lambda _: (0.0, 0.0, 20.0, 250.0)
    rig.hear("plant/test/wind/setpoint", "plant/test/ev/setpoint")
    async with rig.plant(), rig.service(strategy=TRACKING, **changes):
        await eventually(lambda: rig.controller.machines.samples["wind"].soc < 0.795)
        await eventually(lambda: -250 < rig.setpoint("ev")["power_kw"] < -100)
        await eventually(lambda: len({m["power_kw"] for m in rig.messages("wind/setpoint")}) > 3)
        # At the start, the machines take up their setpoints one by one. Then the limit must hold.
        grid_kw = []

        def has_held_the_limit():
            grid_kw.append(rig.power_kw("grid"))
            return len(grid_kw) >= 50 and max(grid_kw[-50:]) < 121

        await eventually(has_held_the_limit, 15)

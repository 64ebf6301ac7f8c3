"""Dynamic programming against the exact model, and both against the rules they must keep."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import create_model

from plant_trader.inputs.site_file import SiteFile
from strategies.horizon.builder import forecast_horizon
from strategies.model.outlook import Outlook
from strategies.solving.choice import best_plan
from strategies.solving.dynamic import fits, solve_dynamic
from strategies.solving.exact import solve_exact
from strategies.valuation.stores import value_charge_after
from tests.support import (
    BATTERY,
    ENGINE,
    FIRST_DAY,
    SITE,
    make_history,
    make_site,
    one_scenario,
)
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series
from trader.site.engine import EngineState
from trader.site.method_settings import Recourse
from trader.site.state import PlantState
from trader.strategy import RecourseRequest

END_VALUES = {"bess": np.array([0.12, 0.09, 0.07, 0.03])}


def objective_eur(site, outlook, position_kw, state, plan):
    """Worked out here from the plan's powers alone."""
    hours, price = site.market.interval_hours, outlook.price_eur_mwh[0]
    grid_kw = outlook.load_kw[0] - sum(plan.power_kw.values())
    imbalance_kw = grid_kw - position_kw
    cost = hours / 1000 * (imbalance_kw * price + 0.2 * abs(imbalance_kw * price)).sum()
    assert (grid_kw < site.grid.import_limit_kw + 1e-5).all()
    assert (-grid_kw < site.grid.export_limit_kw + 1e-5).all()
    cost += (
        hours
        * np.where(grid_kw > 0, outlook.import_eur_mwh, outlook.export_eur_mwh)[0]
        @ grid_kw
        / 1000
    )
    for engine in site.engines:
        on = plan.on[engine.name]
        fuel_kw = engine.idle_fuel_kw * on + engine.fuel_per_kwh * plan.power_kw[engine.name]
        starts = (np.diff(on, prepend=state.engines[engine.name].on) & on).sum()
        cost += hours * 0.04 * fuel_kw.sum() + engine.start_cost_eur * starts
    for battery in site.batteries:
        stored_kwh = state.stored_kwh(battery)
        for power_kw in plan.power_kw[battery.name]:
            stored_kwh *= (1 - battery.self_discharge_per_day) ** (hours / 24)
            stored_kwh -= hours * (power_kw / 0.95 if power_kw > 0 else power_kw * 0.95)
            assert battery.min_kwh - 1e-4 < stored_kwh < battery.max_kwh + 1e-4
            cost += hours * max(power_kw, 0) * battery.wear_eur_mwh / 1000
        size_kwh = (battery.max_kwh - battery.min_kwh) / 4
        slices_kwh = np.clip(stored_kwh - battery.min_kwh - size_kwh * np.arange(4), 0, size_kwh)
        cost -= slices_kwh @ END_VALUES["bess"]
    return cost


@pytest.mark.parametrize("seed", range(24))
def test_dynamic_programming_matches_the_exact_model(seed):
    random = np.random.default_rng(seed)
    battery = BATTERY | {
        "capacity_kwh": random.uniform(30, 300),
        "min_soc": 0.1 * (seed % 2),
        "self_discharge_per_day": 0.1 * (seed % 3 == 0),
        "wear_eur_mwh": random.uniform(0, 20),
    }
    times = {
        name: int(random.choice([0, 60, 120])) for name in ("min_up_minutes", "min_down_minutes")
    }
    site = make_site(
        market={"interval_minutes": [15, 30, 60][seed // 2 % 3]},
        batteries=[battery] * (seed % 8 != 7),
        engines=[ENGINE | times] * (seed % 5 != 4),
        pv={"peak_kw": 100, "curtailable": seed % 4 != 1},
        grid={
            "import_limit_kw": 75,
            "export_limit_kw": 110,
            "charging_from_grid": seed % 6 not in (1, 2) or seed > 14,
            "discharging_to_grid": seed % 7 != 5,
        },
        tariff={} if seed % 3 == 1 else None,
    )
    on = bool(seed % 2)
    state = PlantState({"bess": random.uniform(0.1, 1)}, {"genset": EngineState(on, 30.0 * on, 60)})
    count = 24
    price = 90 + 130 * np.sin(np.arange(count) / 3 + seed) + random.normal(0, 20, count)
    outlook = one_scenario(price, random.uniform(0, 80, count), random.uniform(5, 60, count))
    if site.tariff:
        outlook = replace(
            outlook,
            import_eur_mwh=random.uniform(20, 150, (1, count)),
            export_eur_mwh=np.full((1, count), 15.0),
        )
    position_kw = random.uniform(-100, 80, count)
    assert fits(site, state)

    problem = site, outlook, position_kw, state
    exact = objective_eur(*problem, solve_exact(*problem, END_VALUES, count))
    dynamic = objective_eur(*problem, solve_dynamic(*problem, END_VALUES))
    assert dynamic == pytest.approx(exact, rel=0.005, abs=0.05)

    # What is left is interpolation, which a finer grid removes.
    problem = site.model_copy(update={"recourse": Recourse(charge_levels=1001)}), *problem[1:]
    finer = objective_eur(*problem, solve_dynamic(*problem, END_VALUES))
    assert finer == pytest.approx(exact, abs=0.015)


def test_a_full_battery_does_not_burn_energy_by_charging_and_discharging_at_once():
    site = make_site(batteries=[BATTERY | {"initial_soc": 1, "wear_eur_mwh": 0}], engines=[])
    problem = site, one_scenario([-400.0]), np.zeros(1), PlantState.initial(site), END_VALUES
    assert solve_exact(*problem, exact_intervals=0).grid_kw[0] > 1
    assert solve_exact(*problem, exact_intervals=1).grid_kw[0] == pytest.approx(0, abs=1e-6)
    assert solve_dynamic(*problem).grid_kw[0] == 0


@pytest.mark.parametrize(("soc", "price", "limit_kwh"), [(0.05, 900.0, 24), (1.0, -500.0, 96)])
def test_a_charge_outside_its_limits_is_steered_back_even_against_the_price(soc, price, limit_kwh):
    site = make_site(batteries=[BATTERY | {"min_soc": 0.2, "max_soc": 0.8}], engines=[])
    state = PlantState({"bess": soc}, {})
    assert not fits(site, state)
    plan = solve_exact(site, one_scenario([price, 50, 50]), np.zeros(3), state, END_VALUES, 3)
    assert plan.stored_kwh["bess"][0] == pytest.approx(limit_kwh)


def test_a_load_beyond_the_import_limit_still_gets_the_best_plan_there_is():
    site = make_site(grid={"import_limit_kw": 20, "export_limit_kw": 20})
    problem = site, one_scenario([5.0], load=200), np.zeros(1), PlantState.initial(site), END_VALUES
    for plan in (solve_exact(*problem, 1), solve_dynamic(*problem)):
        assert plan.grid_kw[0] == pytest.approx(200 - 50 - 57)


@pytest.mark.parametrize(
    ("eur_kw", "load_kw", "grid_kw"),
    [
        (10, 20, 30),  # it charges within the peak so far
        (0.1, 20, 80),  # a kW more saves about 0.2 EUR, so it charges at full power
        (10, 45, 45),  # the battery is empty, so the peak must rise, but no further
    ],
)
def test_a_peak_is_raised_only_where_that_pays_or_cannot_be_helped(eur_kw, load_kw, grid_kw):
    site = make_site(engines=[], pv=None, tariff={"demand_eur_kw_month": eur_kw})
    outlook = one_scenario([20, 400], load=load_kw)
    outlook = outlook.with_deviation_prices(outlook.price_eur_mwh, outlook.price_eur_mwh)
    problem = site, outlook, np.zeros(2), PlantState({"bess": 0.0}, {}, peak_kw=30), END_VALUES
    assert best_plan(*problem, is_for_now=True).grid_kw[0] == pytest.approx(grid_kw)
    assert solve_exact(*problem, 2).grid_kw[0] == pytest.approx(grid_kw)


def test_dynamic_programming_keeps_a_peak_only_in_the_hours_that_count():
    charge = {"eur_kw": 10, "start": "01:00", "end": "02:00"}
    site = make_site(engines=[], pv=None, tariff={"demand_charges": [charge]})
    paths = {Series.PRICE: np.array([[21.0, 20, 400, 400]]), Series.LOAD: np.full((1, 4), 20.0)}
    outlook = Outlook.of(site, site.calendar.start_of(FIRST_DAY), paths)
    state = PlantState({"bess": 0.0}, {}, peak_kw=30)
    plan = solve_dynamic(site, outlook, np.zeros(4), state, END_VALUES)
    assert plan.grid_kw[:2] == pytest.approx([80, 30])


def test_both_methods_put_the_same_value_on_stored_energy():
    site = make_site(engines=[], pv=None)
    problem = (
        site,
        one_scenario([50, 300, 20], load=80),
        np.zeros(3),
        PlantState({"bess": 0.0}, {}),
        END_VALUES,
    )
    for plan in (solve_exact(*problem, 0), solve_dynamic(*problem)):
        assert plan.stored_eur_mwh["bess"] == pytest.approx((1.2 * 300 - 10) * 0.95)


@pytest.mark.parametrize(
    ("changes", "is_served"),
    [
        ({"tariff": {"import_eur_mwh": 90, "bands": [{"import_eur_mwh": 120}]}}, True),
        ({"bidding": {"lot_kw": 10}, "limits": {"max_buy_kw": 5}}, True),
        ({"engines": [ENGINE | {"ramp_up_kw_per_minute": 1}]}, True),
        ({"engines": [ENGINE | {"ramp_up_kw_per_minute": 0.5}]}, False),
        ({"engines": [ENGINE | {"ramp_down_kw_per_minute": 0.5}]}, False),
        ({"engines": [ENGINE | {"fuel_per_kw2": 0.01}]}, False),
        ({"batteries": [BATTERY | {"min_soc": 0.3, "day_end_min_soc": 0.3}]}, True),
        ({"batteries": [BATTERY | {"day_end_min_soc": 0.3}]}, False),
        ({"batteries": [BATTERY, BATTERY | {"name": "second"}]}, False),
        ({"tariff": {"demand_eur_kw_month": 5}}, True),
        ({"market": {"fee_eur_mwh": 0.1}}, True),
        ({"tariff": {"tiers": [{"above_kw": 10, "surcharge_eur_mwh": 5}]}}, False),
        ({"ev": {"max_kw": 22, "shortfall_eur_mwh": 300}}, False),
    ],
)
def test_which_sites_dynamic_programming_serves(changes, is_served):
    site = make_site(**changes)
    assert fits(site, PlantState.initial(site)) == is_served


@pytest.mark.parametrize(
    "path", ["", "batteries", "engines", "grid", "pv", "market", "market.imbalance", "tariff.bands"]
)
@pytest.mark.parametrize("value", [0.0, 2.0])
def test_a_setting_that_is_added_later_goes_to_the_exact_model_once_it_is_used(path, value):
    def extended(table, names):
        if isinstance(table, tuple):
            return (extended(table[0], names),)
        if names:
            inner = extended(getattr(table, names[0]), names[1:])
            return table.model_copy(update={names[0]: inner})
        later = create_model("Later", __base__=type(table), warm_up_kw=(float, 0.0))
        return later(**dict(table), warm_up_kw=value)

    site = extended(make_site(tariff={"bands": [{}]}), path.split(".") if path else [])
    assert fits(site, PlantState.initial(site)) == (value == 0.0)


def test_the_services_own_tables_have_no_bearing_on_the_choice():
    site = SiteFile.model_validate(SITE | {"mqtt": {"prefix": "other"}})
    assert fits(site, PlantState.initial(site))


@pytest.mark.parametrize(
    "changes",
    [
        {"tariff": {"demand_eur_kw_month": 8}},
        {"engines": [ENGINE | {"ramp_up_kw_per_minute": 0.4, "min_up_minutes": 120}]},
        {
            "batteries": [BATTERY, BATTERY | {"name": "b"}],
            "engines": [ENGINE, ENGINE | {"name": "e"}],
        },
    ],
)
def test_planning_by_the_hour_far_ahead_acts_now_as_the_exact_model_does(changes):
    site = make_site(market={"interval_minutes": 15}, **changes)
    history, _ = make_history(site)
    now, state = site.calendar.start_of(FIRST_DAY) + DAY / 3, PlantState.initial(site)
    knowledge = history.timeline(now).known_at(now, site.history_days)
    position_kw, ends = np.zeros(64), value_charge_after(site, knowledge, FIRST_DAY)
    outlook = forecast_horizon(RecourseRequest(site, knowledge, now, position_kw, state, {}, 900))
    problem = site, outlook, position_kw, state, ends, 8
    quick, exact = solve_exact(*problem, quickly=True), solve_exact(*problem)
    assert quick.grid_kw[:8] == pytest.approx(exact.grid_kw[:8], abs=1)
    for engine in site.engines:
        power_kw = quick.power_kw[engine.name][:8]
        assert ((power_kw < 1e-4) | (power_kw > engine.min_kw - 1e-4)).all()

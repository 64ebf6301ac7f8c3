"""Heat networks: heat is served first, has its own balance, and is priced by its fuel."""

from datetime import date

import numpy as np
import pytest

import plant_trader
from adapters.dashboard.view import LedgerView
from strategies.forecasting.scenarios import make_scenarios
from tests.support import (
    BOILER,
    CHP,
    FIRST_DAY,
    HEAT_NETWORK,
    bid_request,
    data_frame,
    make_history,
    make_site,
    repeated_days,
    run_days,
)
from tests.trader.site.test_contracts import SPOT
from trader.inputs.history import IssuedForecast
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series

KEPT = {"interval_minutes": 60, "imbalance": {"keep_position": True, "min_spread_eur_mwh": 40}}
WINTER = date(2025, 2, 3)


def network(**changes):
    return make_site(**HEAT_NETWORK | {"market": KEPT} | changes)


def assert_heat_balances(site, table):
    supplied_kw = sum(table[f"{name}_heat_kw"] for name in site.heat_names)
    served_kw = table.heat_kw - table.heat_unserved_kw + table.heat_dumped_kw
    np.testing.assert_allclose(supplied_kw, served_kw, atol=1e-3)
    machines_kw = sum(table[f"{name}_kw"] for name in site.machine_names)
    np.testing.assert_allclose(table.grid_kw, table.load_kw - table.pv_kw - machines_kw, atol=1e-4)
    for store in site.heat_stores:
        stored_kwh = table[f"{store.name}_soc_kwh"]
        before_kwh = stored_kwh.shift(fill_value=store.initial_soc * store.capacity_kwh)
        hours = site.market.interval_hours
        kept_kwh = before_kwh * (1 - store.loss_per_day) ** (hours / 24)
        given_kwh = hours * table[f"{store.name}_heat_kw"]
        np.testing.assert_allclose(stored_kwh, kept_kwh - given_kwh, atol=1e-3)


@pytest.mark.parametrize("keep_position", [True, False])
def test_an_engine_runs_above_its_fuel_less_the_boilers_and_a_heater_below_the_boilers(
    keep_position,
):
    market = {"interval_minutes": 60, "imbalance": {"keep_position": keep_position}}
    site, prices = network(heat_stores=[], market=market), np.linspace(10.5, 102.5, 24)
    result = run_days(site, repeated_days(site, da_price_eur_mwh=prices, heat_kw=300))
    table, prices = result.intervals, np.tile(prices, 2)
    engine_eur_mwh, boiler_eur_mwh = 45 * (2.8 - 1.4 / 0.9), 45 / 0.9
    np.testing.assert_allclose(table.chp_kw, 100 * (prices > engine_eur_mwh), atol=1e-4)
    np.testing.assert_allclose(table.heater_kw, -60 * (prices < boiler_eur_mwh), atol=1e-4)
    saved_eur = 0.1 * (prices - engine_eur_mwh).clip(0) + 0.06 * (boiler_eur_mwh - prices).clip(0)
    summary = result.summary
    assert summary["idle_cost_eur"] == pytest.approx(48 * 0.3 * boiler_eur_mwh)
    for cost in ("realized", "expected", "hindsight"):
        expected_eur = summary["idle_cost_eur"] - saved_eur.sum()
        assert summary[f"{cost}_cost_eur"] == pytest.approx(expected_eur, abs=0.01)
    assert_heat_balances(site, table)


@pytest.mark.parametrize(("can_dump", "hours"), [(False, 12), (True, 48)])
def test_an_engine_makes_no_more_heat_than_has_room_unless_it_has_a_cooler(can_dump, hours):
    tank = {"name": "tank", "capacity_kwh": 280, "initial_soc": 0}
    site = network(heat={"can_dump": can_dump}, heat_stores=[tank])
    result = run_days(site, repeated_days(site, da_price_eur_mwh=SPOT + 200, heat_kw=35))
    table = result.intervals
    assert hours <= table.chp_kw.sum() / 100 <= hours + 2
    assert table.chp_kw[18:21].sum() == pytest.approx(300 if can_dump else (280 + 3 * 35) / 1.4)
    assert (result.summary["heat_dumped_kwh"] > 4000) == can_dump
    assert result.summary["imbalance_mwh"] < 1e-3
    assert_heat_balances(site, table)


@pytest.mark.parametrize("strategy", ["stochastic", "heat-led", "idle"])
def test_without_a_boiler_a_heat_pump_serves_the_heat_at_any_price(strategy):
    site = network(
        engines=[], boilers=[], heaters=[{"name": "pump", "max_kw": 50, "heat_per_kwh": 3}]
    )
    result = run_days(
        site, repeated_days(site, da_price_eur_mwh=10 * SPOT, heat_kw=90), strategy=strategy
    )
    table = result.intervals
    assert result.summary["heat_unserved_kwh"] == 0
    assert (table.pump_kw[18:21].abs().max() == 0) == (strategy == "stochastic")
    np.testing.assert_allclose(table.pump_heat_kw, -3 * table.pump_kw, atol=1e-4)
    assert_heat_balances(site, table)


def test_heat_that_the_boiler_lacks_comes_from_the_engine_and_the_rest_is_reported():
    site = network(boilers=[BOILER | {"max_heat_kw": 100}], heaters=[], heat_stores=[])
    result = run_days(
        site, repeated_days(site, 1, da_price_eur_mwh=-50, heat_kw=[205] * 23 + [250]), 1
    )
    assert result.intervals.chp_kw.tolist() == pytest.approx([75] * 23 + [100])
    assert result.summary["heat_unserved_kwh"] == pytest.approx(10)
    assert result.summary["alarms"] == 1
    assert "10.0 kWh of heat unserved" in repr(result)


@pytest.mark.parametrize("strategy", ["stochastic", "heat-led", "idle"])
def test_the_machines_serve_the_heat_through_a_boilers_outage(strategy):
    outage = {"asset": "boiler", "start": "2025-06-02T06:00", "end": "2025-06-02T12:00"}
    site = network(heat_stores=[], heaters=[], outages=[outage])
    result = run_days(
        site, repeated_days(site, da_price_eur_mwh=10, heat_kw=120), strategy=strategy
    )
    table, summary = result.intervals, result.summary
    assert table.chp_heat_kw[6:12].tolist() == pytest.approx([120] * 6, abs=1e-3)
    assert summary["heat_unserved_kwh"] == summary["fallbacks"] == 0
    assert summary["imbalance_mwh"] < 1e-4
    if strategy != "heat-led":
        for cost in ("expected", "idle", "hindsight"):
            assert summary[f"{cost}_cost_eur"] == pytest.approx(
                summary["realized_cost_eur"], abs=0.02
            )
    assert_heat_balances(site, table)


def test_without_a_boiler_the_store_is_kept_ready_for_a_colder_morning():
    site = network(boilers=[], heaters=[], heat_stores=[{"name": "tank", "capacity_kwh": 400}])
    is_morning = np.isin(np.arange(24), range(6, 10))
    data = repeated_days(site, da_price_eur_mwh=20 + 60 * is_morning, heat_kw=60 + 75 * is_morning)
    data.loc["2025-06-03 04:00Z":"2025-06-03 07:00Z", "heat_kw"] = 160
    assert run_days(site, data).summary["heat_unserved_kwh"] == 0


def test_a_run_that_leaves_heat_unserved_claims_no_capture():
    site = network(heat_stores=[], boilers=[BOILER | {"max_heat_kw": 100}])
    data = repeated_days(site, da_price_eur_mwh=SPOT, heat_kw=[200] * 23 + [310])
    assert run_days(site, data).summary["capture"] is None
    table = plant_trader.compare(site, data, FIRST_DAY, FIRST_DAY, ["heat-led"]).table
    assert table.heat_unserved_kwh.tolist() == pytest.approx([10, 10])
    assert table.capture.isna().all()


def test_a_colder_day_than_forecast_is_not_blamed_on_prices():
    site = network(heat_stores=[])
    data = repeated_days(site, 1, da_price_eur_mwh=100, heat_kw=200)
    data.loc["2025-06-01 22:00Z":, "heat_kw"] += np.arange(24)
    causes = run_days(site, data, 1).summary["gap_causes"]
    assert (causes["price_eur"], causes["load_eur"]) == pytest.approx((0, 276 * 0.05), abs=0.01)


def test_a_heat_meters_export_is_read_with_its_temperature(tmp_path):
    rows = "".join(f"2025-06-02T0{hour}:00:00Z;0,36;-4,5\n" for hour in range(4))
    (path := tmp_path / "heat.csv").write_text(f"Zeit;Wärme (GJ);Außentemperatur (°C)\n{rows}")
    data = plant_trader.read_data(path, network())
    assert data[["heat_kw", "temperature_c"]].mean().tolist() == pytest.approx([100, -4.5])


def test_the_boiler_keeps_a_stores_reserve():
    tank = {"name": "tank", "capacity_kwh": 600, "initial_soc": 0.1, "reserve_soc": 0.3}
    site = network(heat_stores=[tank | {"loss_per_day": 0.05}])
    table = run_days(site, repeated_days(site, da_price_eur_mwh=53, heat_kw=80)).intervals
    assert table.tank_soc_kwh.min() == pytest.approx(180)
    assert_heat_balances(site, table)


def test_on_uncertain_days_trading_beats_the_heat_led_rule_which_beats_the_boiler():
    site = network(engines=[CHP | {"min_up_minutes": 120, "start_cost_eur": 3}])
    history, _ = make_history(site, days=4, first_day=WINTER)
    data = data_frame(history)
    traded, led = (run_days(site, data, 4, WINTER, name) for name in ("stochastic", "heat-led"))
    costs_eur = [result.summary["realized_cost_eur"] for result in (traded, led)]
    assert traded.summary["hindsight_cost_eur"] < costs_eur[0] < costs_eur[1]
    assert costs_eur[1] < led.summary["idle_cost_eur"]
    assert traded.summary["capture"] > 0.75
    for result in (traded, led):
        assert result.summary["heat_unserved_kwh"] == result.summary["fallbacks"] == 0
        assert_heat_balances(site, result.intervals)
    money = LedgerView(traded._database, traded.summary["run"]).money()
    assert sum(money["idle_eur"]) == pytest.approx(traded.summary["idle_cost_eur"], abs=0.01)


def test_a_temperature_forecast_improves_that_of_the_heat():
    site = network()
    history, period = make_history(site, days=12, past_days=40, first_day=WINTER)
    errors_kw = []
    for _ in range(2):
        misses_kw = []
        for day in period.days():
            request = bid_request(history, day)
            forecast_kw = make_scenarios(site, request.knowledge, day).outlook.heat_kw.mean(axis=0)
            start = site.calendar.start_of(day)
            misses_kw.append(forecast_kw - history.between(Series.HEAT, start, start + DAY))
        errors_kw.append(np.abs(np.mean(misses_kw, axis=1)).mean())
        air_c = history.columns[Series.TEMPERATURE]
        history.forecasts.append(IssuedForecast(Series.TEMPERATURE_FORECAST, air_c, 0 * air_c))
    assert errors_kw[1] < 0.5 * errors_kw[0]


def test_sizing_counts_the_heat():
    def pv_value_eur(heat_kw):
        pump = {"name": "pump", "max_kw": 100, "heat_per_kwh": 3}
        supplied = {
            "market": {"access": False, "interval_minutes": 60},
            "tariff": {"import_eur_mwh": 200},
        }
        site = network(engines=[], boilers=[], heaters=[pump], pv={"peak_kw": 20}, **supplied)
        data = repeated_days(site, heat_kw=heat_kw, pv_kw=[0] * 9 + [10] * 6 + [0] * 9)
        terms = {"pv_cost_eur_m2": 1, "max_pv_area_m2": 100}
        return plant_trader.size(site, data, terms=terms).summary["saving_eur_per_year"]

    assert pv_value_eur(0) == pytest.approx(0, abs=0.01)
    assert pv_value_eur(90) == pytest.approx(365.25 * 60 * 0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"engines": [CHP | {"heat_per_kwh": 110}]}, "than fuel goes in"),
        ({"heaters": [{"name": "pump", "max_kw": 60, "safe_kw": 300}]}, "safe_kw"),
        ({"heat": None}, r"add \[heat\]"),
        ({"engines": [], "boilers": [], "heaters": []}, "nothing makes heat"),
        ({"boilers": [BOILER | {"name": "chp_heat"}]}, "is reserved"),
    ],
)
def test_a_network_that_does_not_fit_together_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        network(**changes)

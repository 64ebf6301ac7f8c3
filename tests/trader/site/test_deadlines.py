"""Vehicles and other loads that need their energy by a deadline."""

from datetime import date

import numpy as np
import pytest

from tests.support import BATTERY, make_site, repeated_days, run_days

DAY = date(2025, 10, 14)  # a Tuesday
CHEAP_NIGHTS = {"import_eur_mwh": 300, "bands": [{"end": "06:00", "import_eur_mwh": 100}]}
DEPOT = {
    "market": {"access": False},
    "tariff": CHEAP_NIGHTS,
    "pv": None,
    "load": {"present": False},
    "batteries": [],
    "engines": [],
}
CHARGERS = {"max_kw": 44, "shortfall_eur_mwh": 1000}
VANS = CHARGERS | {"name": "vans", "energy_kwh": 132, "start": "18:00", "end": "06:00"}
KINDS = {"ev": {"ev": CHARGERS | {"ready_by": "06:00"}}, "vans": {"deadline_loads": [VANS]}}
ASKED_KW = [0] * 18 + [44] * 3 + [0] * 3


def run(days=3, strategy="stochastic", data=None, **changes):
    site = make_site(**DEPOT | changes)
    table = repeated_days(site, days, first_day=DAY, ev_demand_kw=ASKED_KW, **data or {})
    return run_days(site, table, days, DAY, strategy)


def daily_eur(result):
    return result.intervals.realized_cost_eur.to_numpy().reshape(-1, 96).sum(axis=1)


@pytest.mark.parametrize("name", KINDS)
def test_vans_wait_for_the_cheap_hours(name):
    result = run(**KINDS[name])
    summary = result.summary
    assert daily_eur(result) == pytest.approx([0, 13.2, 13.2], abs=0.01)
    assert summary["owed_kwh"] == pytest.approx(132)
    assert summary["idle_cost_eur"] == pytest.approx(3 * 39.6)
    assert summary["hindsight_cost_eur"] == pytest.approx(26.4, abs=0.01)
    assert summary["expected_cost_eur"] == pytest.approx(26.4, abs=0.01)
    assert result.intervals[f"{name}_kw"]["2025-10-14 22:00Z":"2025-10-15 00:45Z"].max() == -44


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("keep_position", [True, False])
def test_on_the_market_they_are_bid_for_where_they_will_charge(name, keep_position):
    prices = [200] * 2 + [50] * 3 + [200] * 19
    market = {"imbalance": {"keep_position": keep_position}}
    result = run(data={"da_price_eur_mwh": prices}, market=market, tariff=None, **KINDS[name])
    assert daily_eur(result) == pytest.approx([0, 6.6, 6.6], abs=0.01)
    assert result.summary["imbalance_mwh"] < 1e-4


def test_two_loads_share_a_connection_and_keep_their_own_days():
    pump = VANS | {"name": "pump 1", "max_kw": 30, "energy_kwh": 120, "start": "00:00"}
    result = run(
        deadline_loads=[VANS | {"days": ["tue"]}, pump],
        grid={"import_limit_kw": 35, "export_limit_kw": 0},
    )
    # Of Wednesday's 252 kWh, only 210 fit into the night. The vans take the rest on its eve.
    assert daily_eur(result) == pytest.approx([12 + 42 * 0.3, 21, 12], abs=0.01)
    assert result.summary["grid_overload_kwh"] == result.summary["realized"]["shortfall_eur"] == 0


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("strategy", ["stochastic", "idle"])
def test_what_cannot_be_given_in_time_is_booked_and_told(name, strategy):
    outage = {"asset": name, "available_kw": 10, "start": "12:00", "end": "12:00"}
    result = run(2, strategy, outages=[outage], **KINDS[name])
    assert result.summary["realized"]["shortfall_eur"] == pytest.approx(12, abs=0.01)
    assert any("will lack energy" in note for note in result.summary["notes"])
    line = result.statement().lines.set_index("name").filter(like="left short", axis=0)
    assert line.quantity.sum() == pytest.approx(12, abs=0.01)


def test_a_rule_for_the_battery_lets_them_charge_at_once():
    result = run(
        strategy="self-consumption", batteries=[BATTERY | {"initial_soc": 0}], **KINDS["vans"]
    )
    assert daily_eur(result) == pytest.approx([39.6] * 3)


def test_a_load_takes_the_sun_that_would_earn_little():
    heater = VANS | {
        "name": "boiler",
        "max_kw": 20,
        "energy_kwh": 50,
        "start": "06:00",
        "end": "18:00",
    }
    result = run(
        data={"pv_kw": [0] * 11 + [20] * 3 + [0] * 10},
        pv={"peak_kw": 30},
        tariff={"import_eur_mwh": 300, "export_eur_mwh": 50},
        deadline_loads=[heater],
    )
    assert daily_eur(result) == pytest.approx([-0.5] * 3, abs=0.01)


def test_a_night_on_which_the_clock_changes_has_its_whole_energy():
    site = make_site(**DEPOT | KINDS["vans"])
    first_day = date(2025, 3, 29)
    table = repeated_days(site, 2, first_day=first_day, ev_demand_kw=0)
    vans_kw = run_days(site, table, 2, first_day).intervals.vans_kw
    assert np.sum(vans_kw[:"2025-03-30 03:45Z"]) / 4 == pytest.approx(-132)


@pytest.mark.parametrize(
    ("load", "message"),
    [
        ({"energy_kwh": 600}, "give only 528 kWh in 12 hours"),
        ({"end": "06:10"}, "splits an interval"),
        ({"name": "ev"}, "is reserved"),
    ],
)
def test_a_load_that_cannot_be_served_is_refused(load, message):
    with pytest.raises(ValueError, match=message):
        make_site(**DEPOT, deadline_loads=[VANS | load])

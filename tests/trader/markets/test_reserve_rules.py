"""The rules and charges of reserves, and what simulated calls cost. Values are worked by hand."""

import json

import numpy as np
import pandas as pd
import pytest

import plant_trader as pt
from adapters.handover.messages import bid_json
from tests.support import (
    BATTERY,
    BATTERY_ALONE,
    FIRST_DAY,
    make_history,
    make_site,
    repeated_days,
    run_days,
    trade,
)
from trader.inputs.timeline import Series
from trader.markets.bids import Bid
from trader.site.assumptions import warnings_for

FIRM = {"interval_minutes": 60, "imbalance": {"keep_position": True}}
CONTINUOUS = {"intraday": {"continuous": True}}
FLAT = {"da_price_eur_mwh": 100, "intraday_index_eur_mwh": 100, "fcr_price_eur_mw_h": 50}
AFRR_PRICES = {f"afrr_{way}_marginal_price_eur_mw_h": 50 for way in ("up", "down")}


def selling(reserves, **market):
    return make_site(market=FIRM | {"reserves": reserves} | market, **BATTERY_ALONE)


@pytest.mark.parametrize(
    ("afrr", "market", "hours", "is_warned"),
    [
        ({}, {}, 4, False),
        ({}, CONTINUOUS, 4, False),
        ({"power_factor": 1.25}, {}, 4, False),
        ({"power_factor": 1.25}, CONTINUOUS, 1, False),
        ({"energy_hours": 1}, CONTINUOUS, 1, True),
        ({"energy_hours": 0.5, "power_factor": 1.25}, CONTINUOUS, 0.5, True),
    ],
)
def test_afrr_holds_four_hours_unless_something_restores_the_charge(afrr, market, hours, is_warned):
    site = selling({"afrr": afrr}, **market)
    assert site.venues["afrr_up"].energy_hours == site.venues["afrr_down"].energy_hours == hours
    assert bool(warnings_for(site)) == is_warned


@pytest.mark.parametrize(
    ("fcr", "warnings"),
    [({}, 0), ({"energy_hours": 0.25}, 0), ({"energy_hours": 0.2, "power_factor": 1}, 2)],
)
def test_fcr_below_the_rules_is_warned_of(fcr, warnings):
    assert len(warnings_for(selling({"fcr": fcr}))) == warnings


def test_less_than_the_rules_ask_is_a_warning_in_every_summary_and_report(tmp_path):
    site = selling({"afrr": {"energy_hours": 1}})
    data, (warning,) = repeated_days(site, **FLAT, **AFRR_PRICES), warnings_for(site)
    result, days = run_days(site, data, days=1), (FIRST_DAY, FIRST_DAY)
    result.write_html(tmp_path / "report.html")
    assert result.summary["warnings"] == [warning]
    for text in (
        repr(result),
        repr(pt.compare(site, data, *days, ["mean"])),
        (tmp_path / "report.html").read_text(),
        pt.bid(site, data, FIRST_DAY).summary["notes"][0],
    ):
        assert "energy_hours = 1, where the German rules ask for 4" in " ".join(text.split())


def test_an_afrr_offer_carries_an_energy_price_at_which_a_call_loses_nothing():
    site = selling({"fcr": {"max_kw": 5}, "afrr": {"energy_margin_eur_mwh": 7, "max_kw": 5}})
    history, period = make_history(site, days=1)
    history.columns[Series.PRICE][:] = np.resize([60, 140], len(history.columns[Series.PRICE]))
    for series in (Series.FCR, Series.AFRR_UP, Series.AFRR_DOWN):
        history.columns[series][:] = 500
    sent = {bid.market: json.loads(bid_json(site, bid)) for bid in trade(history, period).of(Bid)}
    asked = {m: {c.get("energy_price_eur_mwh") for c in sent[m]["curves"]} for m in sent}
    assert asked["afrr_up"] == {round(140 / 0.95**2 + 10 + 7, 2)}
    assert asked["afrr_down"] == {round((60 - 10) * 0.95**2 - 7, 2)}
    assert asked["fcr"] == asked["da"] == {None}


def test_fees_and_the_pools_share_are_taken_out():
    site = selling({"fcr": {"max_kw": 20, "pool_share": 0.25}}, fee_eur_mwh=2)
    data = repeated_days(site, **FLAT | {"da_price_eur_mwh": [40] * 12 + [160] * 12})
    result = run_days(site, data, days=1)
    lines, traded_mwh = result.summary["realized"], result.intervals.da_kw.abs().sum() / 1000
    assert traded_mwh > 0.05
    assert (lines["fcr_eur"], lines["pool_share_eur"]) == pytest.approx((-24, 6))
    assert lines["fees_eur"] == pytest.approx(2 * traded_mwh)
    assert sum(lines.values()) == pytest.approx(result.summary["realized_cost_eur"])
    for key in ("pool_share_eur", "fees_eur"):
        assert result.summary["expected"][key] == pytest.approx(lines[key])


def test_calls_both_ways_cost_wear_and_losses():
    site = selling({"fcr": {"max_kw": 40}})
    data = repeated_days(site, **FLAT, fcr_discharge_mw_per_mw=0.1, fcr_charge_mw_per_mw=0.1)
    rows = run_days(site, data, days=1).intervals
    at_rest = (rows.bess_kw == 0).to_numpy()[1:]
    assert at_rest.sum() > 10
    assert np.diff(rows.bess_soc_kwh)[at_rest] == pytest.approx(4 * 0.95 - 4 / 0.95)
    assert rows.wear_eur[1:][at_rest].to_numpy() == pytest.approx(
        4 * BATTERY["wear_eur_mwh"] / 1000
    )


def test_the_energy_of_upward_calls_is_paid_and_bought_back():
    site = selling({"afrr": {"max_kw": 30, "power_factor": 1.25}}, **CONTINUOUS)
    calls = {"afrr_discharge_mw_per_mw": 0.3, "afrr_charge_mw_per_mw": 0}
    result = run_days(site, repeated_days(site, **FLAT, **AFRR_PRICES, **calls))
    rows, lines = result.intervals, result.summary["realized"]
    assert set(rows.afrr_up_kw) == {30}
    assert lines["activation_eur"] == pytest.approx(-48 * 9 * 0.1)
    assert rows.position_kw.sum() == pytest.approx(48 * 9, abs=60)  # it begins with 60 kWh
    assert rows.bess_soc_kwh.min() > 30 / 4
    assert (result.summary["imbalance_mwh"], result.summary["alarms"]) == pytest.approx((0, 0))


def test_a_setpoint_by_the_second_is_split_by_sign_before_it_is_averaged(tmp_path):
    site = selling({"afrr": {"tendered_mw": 1000}})
    times = pd.date_range("2025-06-02", periods=7200, freq="s", tz="UTC", name="time")
    setpoints = pd.DataFrame({"afrr_setpoint_mw": np.resize([400, -100], 120).repeat(60)}, times)
    setpoints.to_csv(path := tmp_path / "setpoints.csv.gz")
    read = pt.read_data([repeated_days(site, **FLAT, **AFRR_PRICES), path], site).loc[times[0]]
    assert read.afrr_discharge_mw_per_mw == pytest.approx(0.2)
    assert read.afrr_charge_mw_per_mw == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("fcr", "calls", "message"),
    [
        ({"simulate_calls": True}, {}, "set simulate_calls = false"),
        ({}, {"fcr_discharge_mw_per_mw": 5, "fcr_charge_mw_per_mw": 5}, "from 0 to 1"),
    ],
)
def test_calls_that_are_missing_or_no_shares_are_refused(fcr, calls, message):
    site = selling({"fcr": fcr})
    with pytest.raises(pt.InputError, match=message):
        run_days(site, repeated_days(site, **FLAT, **calls))

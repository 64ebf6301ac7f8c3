"""Shared inverters, standby, tapers, cycles, outages and steady plans."""

from datetime import UTC, datetime

import numpy as np
import pytest

from plant_trader import change_site, size
from strategies.catalogue import BUILT_IN
from tests.support import (
    BATTERY,
    BATTERY_ALONE,
    ENGINE,
    make_history,
    make_site,
    repeated_days,
    run_days,
    trade,
)
from tests.trader.site.test_contracts import HOURS, SPOT, SUN_KW, SUPPLIED
from trader.site.readings import Reading

FREE = {"interval_minutes": 60, "imbalance": {"short_factor": 1, "long_factor": 1}}
ALONE = {"market": FREE, "engines": [], "pv": None, "load": {"present": False}}
TWO_PEAKS = np.array([20] * 6 + [150] * 3 + [20] * 8 + [200] * 3 + [20] * 4)


def assert_as_good_as_hindsight(result):
    summary = result.summary
    assert summary["realized_cost_eur"] == pytest.approx(summary["hindsight_cost_eur"], abs=0.03)
    assert not summary["notes"]


@pytest.mark.parametrize("curtailable", [True, False])
def test_a_shared_inverter_limits_both_and_the_battery_catches_what_it_would_clip(curtailable):
    pv = {
        "peak_kw": 60,
        "inverter_kw": 35,
        "shares_inverter_with": ["bess"],
        "curtailable": curtailable,
    }
    site = make_site(**ALONE | {"pv": pv}, batteries=[BATTERY | {"initial_soc": 0}])
    result = run_days(site, repeated_days(site, da_price_eur_mwh=100, pv_kw=SUN_KW))
    table, clipped_kwh = result.intervals, 2 * (SUN_KW - 35).clip(0).sum()
    assert (table.pv_kw + table.bess_kw).max() == pytest.approx(35)
    assert result.summary["idle_cost_eur"] == pytest.approx(-0.1 * 2 * SUN_KW.clip(max=35).sum())
    assert -table.bess_kw.clip(upper=0).sum() == pytest.approx(
        min(clipped_kwh, 2 * 120 / 0.95), abs=0.1
    )
    assert_as_good_as_hindsight(result)


@pytest.mark.parametrize(("sleeps", "drawn_kw"), [(False, 0.08), (True, 0)])
def test_an_empty_battery_draws_its_standby_unless_it_sleeps(sleeps, drawn_kw):
    battery = BATTERY | {"initial_soc": 0, "standby_kw": 0.08, "sleeps": sleeps}
    site = make_site(**SUPPLIED, batteries=[battery], tariff={"import_eur_mwh": 320})
    result = run_days(site, repeated_days(site, load_kw=0.5))
    assert result.intervals.bess_soc_kwh.max() == 0
    for cost in ("realized", "expected", "idle", "hindsight"):
        assert result.summary[f"{cost}_cost_eur"] == pytest.approx(48 * 0.32 * (0.5 + drawn_kw))


def test_a_battery_that_sleeps_is_not_woken_for_less_than_its_standby():
    battery = BATTERY | {"standby_kw": 0.3, "sleeps": True, "capacity_kwh": 10, "discharge_kw": 5}
    site = make_site(**SUPPLIED, batteries=[battery], tariff={"import_eur_mwh": 320})
    table = run_days(
        site, repeated_days(site, 1, load_kw=np.where(HOURS > 19, 2, 0.1)), 1
    ).intervals
    assert not table.bess_kw[:20].any()
    assert table.bess_kw[20:].sum() > 3


def test_a_sleeping_battery_rests_between_its_trades_and_delivers_them():
    battery = BATTERY | {"standby_kw": 1, "sleeps": True, "max_cycles_per_day": 2}
    market = {"interval_minutes": 60, "imbalance": {"keep_position": True}}
    site = make_site(**ALONE | {"market": market}, batteries=[battery])
    result = run_days(site, repeated_days(site, da_price_eur_mwh=SPOT))
    table = result.intervals
    assert table.bess_soc_kwh.diff()[table.position_kw == 0].abs().max() < 1e-6
    assert result.summary["imbalance_mwh"] < 1e-4


def test_in_sizing_the_standby_is_a_cost_of_having_the_battery():
    def saving_eur(standby_kw):
        site = make_site(**ALONE, batteries=[BATTERY | {"standby_kw": standby_kw}])
        data, fixed = (
            repeated_days(site, da_price_eur_mwh=SPOT),
            {"battery_kwh": 120, "battery_kw": 60},
        )
        sized = size(site, data, terms={"battery_cost_eur_kwh": 100}, fixed=fixed)
        return sized.summary["saving_eur_per_year"]

    assert saving_eur(0) - saving_eur(0.5) == pytest.approx(0.5 * 365.25 * np.sum(SPOT) / 1000)


def test_a_taper_is_planned_for_so_that_the_position_is_kept():
    battery = BATTERY | {"taper_from_soc": 0.5, "charge_kw_when_full": 6, "initial_soc": 0}
    market = {"imbalance": {"keep_position": True}}
    site = make_site(**ALONE | {"market": market}, batteries=[battery])
    result = run_days(site, repeated_days(site, da_price_eur_mwh=SPOT))
    table = result.intervals
    allowed_kw = np.interp(table.bess_soc_kwh, [60, 120], [60, 6])
    assert (-table.bess_kw - allowed_kw).max() == pytest.approx(0, abs=1e-4)
    assert result.summary["imbalance_mwh"] < 1e-4
    assert_as_good_as_hindsight(result)


def test_the_days_one_cycle_goes_to_the_higher_peak():
    battery = BATTERY | {"max_cycles_per_day": 1, "wear_eur_mwh": 0}
    site = make_site(**ALONE, batteries=[battery])
    result = run_days(site, repeated_days(site, da_price_eur_mwh=TWO_PEAKS))
    given_kw = result.intervals.bess_kw.clip(lower=0).to_numpy().reshape(2, 24)
    assert given_kw.sum(axis=1) == pytest.approx([114, 114])
    assert given_kw[:, 17:20].sum() == pytest.approx(228)
    assert_as_good_as_hindsight(result)


@pytest.mark.parametrize("strategy", ["self-consumption", "tracking"])
def test_the_guard_keeps_the_cycles_whatever_the_strategy(strategy):
    battery = BATTERY | {"max_cycles_per_day": 0.1, "initial_soc": 1}
    site = make_site(**SUPPLIED, batteries=[battery], tariff={"import_eur_mwh": 320})
    table = run_days(site, repeated_days(site, load_kw=20), strategy=strategy).intervals
    given_kwh = table.bess_kw.clip(lower=0).to_numpy().reshape(2, 24).sum(axis=1)
    assert given_kwh == pytest.approx([11.4, 11.4], abs=1e-3)


@pytest.mark.parametrize("source", ["site file", "column"])
@pytest.mark.parametrize("keep_position", [False, True])
def test_an_engine_is_neither_sold_nor_run_in_a_planned_outage(source, keep_position):
    outage = {"asset": "genset", "start": "2025-06-03T06:00", "end": "2025-06-03T18:00"}
    changes = {
        "market": {"interval_minutes": 60, "imbalance": {"keep_position": keep_position}},
        "engines": [ENGINE | {"min_up_minutes": 180}],
        "batteries": [],
        "gas": {"price_eur_mwh": 30},
        "outages": [outage] * (source == "site file"),
    }
    site = make_site(**ALONE | changes)
    data = repeated_days(site, da_price_eur_mwh=160)
    is_out = (data.index >= "2025-06-03 04:00Z") & (data.index < "2025-06-03 16:00Z")
    if source == "column":
        data["genset_available_kw"] = np.where(is_out, 0, 50)
    result = run_days(site, data)
    np.testing.assert_allclose(result.intervals.genset_kw, np.where(is_out[-48:], 0, 50))
    np.testing.assert_allclose(result.intervals.position_kw, np.where(is_out[-48:], 0, -50))
    assert result.summary["realized_cost_eur"] == pytest.approx(
        result.summary["hindsight_cost_eur"]
    )
    assert not result.summary["alarms"]


def test_a_battery_is_filled_before_its_partial_outage_and_pv_is_not_sold_in_its_own():
    def outage(asset, first, end, **more):
        start, end = (datetime(2025, 6, 2, hour - 2, tzinfo=UTC) for hour in (first, end))
        return {"asset": asset, "start": start, "end": end, **more}

    outages = [outage("bess", 9, 18, available_kw=5), outage("pv", 11, 14)]
    market = {"interval_minutes": 60, "imbalance": {"keep_position": True}}
    site = make_site(**ALONE | {"pv": {"peak_kw": 60}, "market": market}, outages=outages)
    result = run_days(site, repeated_days(site, 1, da_price_eur_mwh=SPOT + 35, pv_kw=SUN_KW), 1)
    table = result.intervals
    assert table.bess_kw[9:18].abs().max() == pytest.approx(5)
    assert table.bess_soc_kwh.iloc[17] == pytest.approx(120, abs=0.01)
    assert not table.pv_kw[11:14].any()
    assert result.summary["imbalance_mwh"] < 1e-4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"outages": [{"asset": "x", "start": "2025-01-01", "end": "2025-01-02"}]},
            "use one of bess",
        ),
        ({"outages": [{"asset": "pv", "start": "2025-01-02", "end": "2025-01-01"}]}, "after start"),
        ({"pv": {"peak_kw": 5, "shares_inverter_with": ["bess"]}}, "add inverter_kw"),
        ({"batteries": [BATTERY | {"charge_kw_when_full": 1}]}, "needs taper_from_soc"),
    ],
)
def test_settings_that_do_not_fit_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        make_site(**changes)


@pytest.mark.parametrize("count", [1, 2])
def test_among_plans_of_equal_cost_the_steady_one_is_taken(count):
    def switches(strategy, count):
        sizes = {"capacity_kwh": 120 / count, "charge_kw": 60 / count, "discharge_kw": 60 / count}
        site = make_site(
            **SUPPLIED | {"pv": {"peak_kw": 100}, "market": {"access": False}},
            batteries=[BATTERY | sizes | {"name": f"b{n}"} for n in range(count)],
            tariff={"import_eur_mwh": 310, "export_eur_mwh": 70},
        )
        ledger = trade(*make_history(site), BUILT_IN[strategy])
        powers_kw = [
            [r.assets[b.name].power_kw for r in ledger.of(Reading)] for b in site.batteries
        ]
        return np.count_nonzero(np.diff(np.abs(powers_kw) > 0.01), axis=1).max(), ledger.cost_eur

    (own, own_eur), (rule, rule_eur) = (
        switches("stochastic", count),
        switches("self-consumption", 1),
    )
    assert own <= rule + 2
    assert own_eur <= rule_eur + 0.05


def test_a_yearly_limit_on_cycles_holds_and_carries_what_a_dull_day_leaves():
    battery = BATTERY | {"max_cycles_per_year": 183, "initial_soc": 0}
    market = {"interval_minutes": 60, "imbalance": {"keep_position": True}}
    site = make_site(**BATTERY_ALONE, market=market, batteries=[battery])
    table = repeated_days(site, 3, da_price_eur_mwh=[20] * 6 + [200] * 6)
    site = change_site(
        site,
        {
            "outages": [
                {
                    "asset": "bess",
                    "start": "2025-06-02T00:00:00+02:00",
                    "end": "2025-06-03T00:00:00+02:00",
                }
            ]
        },
    )
    result = run_days(site, table, 3)
    cycles = result.intervals.bess_kw.clip(0).to_numpy().reshape(3, 24).sum(axis=1) / 0.95 / 120
    assert cycles == pytest.approx([0, 1, 0.5], abs=1e-3)
    assert result.summary["imbalance_mwh"] < 1e-3


@pytest.mark.parametrize("export", [{"export_eur_mwh": 0}, {"export_eur_mwh": 80}])
@pytest.mark.parametrize("export_limit_kw", [0, 300])
def test_with_more_sun_than_it_needs_a_battery_switches_as_a_plain_rule_does(
    export, export_limit_kw
):
    site = make_site(
        **SUPPLIED | {"pv": {"peak_kw": 300}, "market": {"access": False}},
        batteries=[BATTERY | {"capacity_kwh": 900, "charge_kw": 200}],
        tariff={"import_eur_mwh": 300} | export,
    )
    site = site.model_copy(
        update={"grid": site.grid.model_copy(update={"export_limit_kw": float(export_limit_kw)})}
    )

    def switches(strategy):
        ledger = trade(*make_history(site, days=3), BUILT_IN[strategy])
        power_kw = [reading.assets["bess"].power_kw for reading in ledger.of(Reading)]
        return np.count_nonzero(np.diff(np.abs(power_kw) > 0.01))

    assert switches("stochastic") <= switches("self-consumption")


LOSSLESS = {"name": "bess", "capacity_kwh": 200, "charge_kw": 100, "discharge_kw": 100}
LOSSLESS |= {"charge_efficiency": 1.0, "discharge_efficiency": 1.0, "initial_soc": 0}


@pytest.mark.parametrize(
    ("minutes", "stored_kwh"),
    [({}, 164.7), ({"interval_minutes": 60}, 164.7), ({"product_minutes": 60}, 155.6)],
)
def test_a_taper_is_followed_by_the_quarter_hour_wherever_the_market_allows(minutes, stored_kwh):
    site = make_site(
        **BATTERY_ALONE,
        market={"imbalance": {"keep_position": True}} | minutes,
        batteries=[LOSSLESS | {"taper_from_soc": 0.5, "charge_kw_when_full": 20}],
    )
    prices = [300, 300, 50, 50] + [300 - hour / 10 for hour in range(20)]
    result = run_days(site, repeated_days(site, da_price_eur_mwh=prices))
    assert result.intervals.bess_soc_kwh[:"2025-06-02 01:59Z"].max() == pytest.approx(
        stored_kwh, abs=0.1
    )
    assert result.summary["imbalance_mwh"] < 1e-5


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_battery_does_not_run_below_its_least_power(method):
    site = make_site(
        market={"access": False, "interval_minutes": 60},
        grid={"import_limit_kw": 300, "export_limit_kw": 0},
        tariff={"import_eur_mwh": 200, "bands": [{"end": "04:00", "import_eur_mwh": 100}]},
        pv=None,
        engines=[],
        batteries=[LOSSLESS | {"min_kw": 5}],
        recourse={"method": method},
    )
    result = run_days(site, repeated_days(site, load_kw=[1] * 17 + [30] * 4 + [1] * 3))
    power_kw, left_kwh = result.intervals.bess_kw.abs(), result.summary["stored_energy_change_kwh"]
    assert power_kw[power_kw > 0].min() >= 5
    # The night buys the evening's 120 kWh. The grid serves the 1 kW of all other hours.
    right_eur = 2 * (0.1 * 124 + 0.2 * 16)
    assert result.summary["realized_cost_eur"] - 0.1 * left_kwh == pytest.approx(
        right_eur, abs=0.01
    )


def test_a_bid_does_not_count_on_a_battery_that_is_too_large_for_the_load():
    site = make_site(
        market={"interval_minutes": 60},
        grid={"import_limit_kw": 200, "export_limit_kw": 0},
        pv=None,
        engines=[],
        batteries=[LOSSLESS | {"min_kw": 30, "initial_soc": 1}],
    )
    summary = run_days(site, repeated_days(site, da_price_eur_mwh=TWO_PEAKS, load_kw=20)).summary
    assert summary["imbalance_mwh"] == pytest.approx(0, abs=1e-6)
    assert summary["realized_cost_eur"] == pytest.approx(2 * 0.02 * TWO_PEAKS.sum())

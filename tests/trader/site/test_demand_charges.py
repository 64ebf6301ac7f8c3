"""Demand charges with a minimum, a ratchet, a window, and the mean of several peaks."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plant_trader import change_site
from tests.support import BATTERY, make_site, repeated_days, run_days
from trader.errors import InputError
from trader.site.demand import Peak

HOURS = np.arange(24)
LOSSLESS = BATTERY | {"charge_efficiency": 1.0, "discharge_efficiency": 1.0, "initial_soc": 1}


def supplied(charge, minutes=60, batteries=()):
    market = {"access": False, "interval_minutes": minutes}
    tariff = {"import_eur_mwh": 100, "demand_charges": [{"eur_kw": 10} | charge]}
    return make_site(market=market, engines=[], pv=None, batteries=list(batteries), tariff=tariff)


@settings(max_examples=40, deadline=None)
@given(
    charge=st.fixed_dictionaries(
        {
            "window_minutes": st.sampled_from([15, 30, 60]),
            "peaks": st.integers(1, 4),
            "on_different_days": st.booleans(),
            "min_kw": st.sampled_from([0, 60]),
            "ratchet_share": st.sampled_from([0, 0.9]),
            "start": st.sampled_from(["00:00", "07:00"]),
        }
    ),
    cut=st.integers(1, 679),
)
def test_the_billed_peak_is_the_contracts_however_the_intervals_are_taken(charge, cut):
    """Over the autumn's change of clocks, and into a new month."""
    site = supplied(charge, 15)
    start = site.calendar.start_of(date(2025, 10, 26))
    times = pd.date_range(start, periods=680, freq="15min")
    grid = pd.Series(np.random.default_rng(cut).gamma(2, 15, 680) - 10, times)
    windows = grid.clip(0).resample(f"{charge['window_minutes']}min").mean()
    windows = windows.tz_convert(site.timezone)
    windows *= windows.index.hour >= int(charge["start"][:2])
    billed, earlier_kw = [], 0
    for _, month in windows.groupby(windows.index.month):
        highs = month.groupby(month.index.day).max() if charge["on_different_days"] else month
        mean_kw = highs.nlargest(charge["peaks"]).sum() / charge["peaks"]
        billed.append(max(mean_kw, charge["min_kw"], charge["ratchet_share"] * earlier_kw))
        earlier_kw = mean_kw

    opening = Peak.opening(site.demand_charges[0], date(2025, 10, 26))
    early, peak = opening.follow(site.contract.billing(start, cut + 1)[0], grid.to_numpy()[:cut])
    stored = Peak.opening(peak.charge, peak.first_day).at_least(peak.as_numbers("0"), "0")
    late, _ = stored.follow(site.contract.billing(times[cut], 680 - cut)[0], grid.to_numpy()[cut:])
    by_month = pd.Series([*early, *late]).groupby(times.tz_convert(site.timezone).month).sum()
    assert by_month.tolist() == pytest.approx(billed)


@pytest.mark.parametrize(
    "floor", [{"min_kw": 70}, {"ratchet_share": 0.5, "peak_kw": 140, "peak_day": "2025-03-09"}]
)
def test_a_floor_is_billed_and_the_battery_shaves_no_further(floor):
    site, first_day = supplied(floor, batteries=[LOSSLESS]), date(2025, 7, 1)
    load_kw = np.where(HOURS == 11, 90, 30)
    result = run_days(
        site, repeated_days(site, 1, first_day=first_day, load_kw=load_kw), 1, first_day
    )
    assert result.summary["realized"]["demand_eur"] == pytest.approx(700)
    (peak,) = result.statement().summary["members"][0]["billed_peaks"]
    assert peak["set_by"] == ("minimum" if "min_kw" in floor else "ratchet")
    assert result.intervals.grid_kw.max() == pytest.approx(70, abs=1.1)  # a step of the charge
    assert result.summary["hindsight_cost_eur"] <= result.summary["realized_cost_eur"] + 0.01
    assert result.summary["hindsight_cost_eur"] > result.summary["realized_cost_eur"] - 2


def test_the_battery_shaves_the_mean_of_three_hourly_peaks():
    """Each day has one quarter-hour of 130 kW, which makes an hour of 70 kW."""
    battery = LOSSLESS | {"charge_kw": 12, "discharge_kw": 12}
    site = supplied({"window_minutes": 60, "peaks": 3}, 15, [battery])
    first_day = date(2025, 7, 1)
    table = repeated_days(site, 1, first_day=first_day, load_kw=50)
    table.loc[(table.index.hour == 9) & (table.index.minute == 30), "load_kw"] = 130
    summary = run_days(site, table, 1, first_day).summary
    assert summary["idle_cost_eur"] == pytest.approx(10 * 70 / 3 + 122)
    assert summary["realized"]["demand_eur"] == pytest.approx(10 * 58 / 3, abs=0.01)
    assert summary["hindsight_cost_eur"] == pytest.approx(summary["realized_cost_eur"], abs=0.5)


def test_a_charge_that_is_paid_is_not_expected_again():
    site, first_day = supplied({}), date(2025, 7, 1)
    table = repeated_days(site, 5, first_day=first_day, load_kw=20)
    table.loc["2025-07-01 06:00Z", "load_kw"] = 120
    result = run_days(site, table, 5, first_day)
    assert result.days.expected_cost_eur.iloc[2:].max() < 55
    assert result.summary["gap_causes"]["demand_eur"] == pytest.approx(1000)
    assert result.summary["gap_causes"]["price_eur"] == 0


def test_a_band_holds_where_realized_equals_expected():
    site = supplied({})
    assert run_days(site, repeated_days(site, 3, load_kw=20.1), 3).summary["coverage_80"] == 1


@pytest.mark.parametrize(
    ("charge", "message"),
    [({"window_minutes": 15}, "shorter than an interval"), ({"peaks": 0}, "peaks")],
)
def test_a_charge_that_cannot_work_is_explained(charge, message):
    with pytest.raises(InputError, match=message):
        change_site(supplied({}), {"tariff.demand_charges": [{"eur_kw": 1} | charge]})

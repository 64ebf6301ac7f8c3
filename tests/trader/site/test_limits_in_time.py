"""Limits that vary in time, on made-up days whose right costs can be worked out by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import plant_trader
from tests.support import make_site, repeated_days, run_days

DAY = date(2025, 10, 14)  # a Tuesday
BATTERY = {"name": "bess", "capacity_kwh": 200, "charge_kw": 100, "discharge_kw": 100}
FLEXIBLE = {
    "market": {"access": False},
    "grid": {"import_limit_kw": 150, "export_limit_kw": 150},
    "tariff": {"import_eur_mwh": 200},
    "pv": None,
    "engines": [],
    "batteries": [BATTERY | {"initial_soc": 0}],
}
EVENINGS = {"start": "17:00", "end": "20:00"}
# The battery gives 90 kWh each evening, and loses 9.72 kWh on the way.
DAY_EUR = 0.2 * (24 * 60 + 90 / 0.95**2 - 90)


def evening_limits(usual=150):
    return [usual] * 17 + [30] * 3 + [usual] * 4


def announced(table, hours):
    limits = table.drop(columns="load_kw").assign(issued_at=table.index - pd.Timedelta(hours=hours))
    return [table[["load_kw"]], limits]


def local(table):
    return table.tz_convert("Europe/Berlin")


@pytest.mark.parametrize("way", ["band", "dates", "column", "column of import", "announced"])
def test_a_flexible_connection_is_kept_at_the_least_cost(way):
    once = [{"start": f"2025-10-{d}T17:00", "end": f"2025-10-{d}T20:00"} for d in (14, 15)]
    times = {"band": [EVENINGS], "dates": once}.get(way, [])
    site = make_site(**FLEXIBLE, outages=[{"asset": "grid", "available_kw": 30} | t for t in times])
    heading = "grid_available_kw" if way == "column" else "grid_import_available_kw"
    columns = {} if times else {heading: evening_limits()}
    table = repeated_days(site, first_day=DAY, load_kw=60, **columns)
    if way == "announced":
        table = announced(table, hours=6)
    result = run_days(site, table, first_day=DAY)
    assert result.summary["realized_cost_eur"] == pytest.approx(2 * DAY_EUR, abs=0.1)
    assert local(result.intervals).between_time("17:00", "19:45").grid_kw.max() <= 30 + 1e-4
    assert result.summary["grid_overload_kwh"] == result.summary["fallbacks"] == 0


def test_a_limit_is_not_known_before_it_is_announced():
    site = make_site(**FLEXIBLE)
    table = repeated_days(site, 1, first_day=DAY, load_kw=60, grid_available_kw=evening_limits())
    assert run_days(site, announced(table, hours=0), 1, DAY).intervals.bess_soc_kwh.max() == 0


def test_what_passes_a_narrowed_limit_is_reported():
    outage = {"asset": "grid", "available_kw": 30, "direction": "import"} | EVENINGS
    site = make_site(**FLEXIBLE | {"batteries": []}, outages=[outage])
    result = run_days(site, repeated_days(site, first_day=DAY, load_kw=60), first_day=DAY)
    assert result.summary["grid_overload_kwh"] == pytest.approx(2 * 90)


@pytest.mark.parametrize("keep_position", [True, False])
def test_an_export_limit_on_weekdays_is_bid_and_kept(keep_position):
    noons = {"start": "11:00", "end": "15:00", "days": ["mon", "tue"], "direction": "export"}
    site = make_site(
        market={"imbalance": {"keep_position": keep_position}},
        load={"present": False},
        batteries=[],
        engines=[],
        outages=[{"asset": "grid", "available_kw": 20} | noons],
    )
    sun_kw = [0] * 9 + [80] * 8 + [0] * 7
    table = repeated_days(site, first_day=DAY, da_price_eur_mwh=100, pv_kw=sun_kw)
    summary = run_days(site, table, first_day=DAY).summary
    assert summary["realized_cost_eur"] == pytest.approx(-0.1 * (4 * 80 + 4 * 20 + 8 * 80), abs=0.1)
    assert summary["idle_cost_eur"] == pytest.approx(summary["realized_cost_eur"], abs=0.1)
    assert summary["imbalance_mwh"] < 1e-3


def test_a_battery_keeps_a_charge_and_a_direction_for_a_time():
    site = make_site(
        **FLEXIBLE,
        outages=[
            {"asset": "bess", "min_soc": 0.6} | EVENINGS,
            {"asset": "bess", "direction": "charge", "start": "09:00", "end": "17:00"},
        ],
    )
    table = local(
        run_days(site, repeated_days(site, 1, first_day=DAY, load_kw=60), 1, DAY).intervals
    )
    assert table.between_time("08:45", "19:45").bess_soc_kwh.min() == pytest.approx(120, abs=0.01)
    assert table.between_time("09:00", "16:45").bess_kw.min() == 0


@pytest.mark.parametrize(
    ("outage", "message"),
    [
        ({"asset": "grid", "direction": "charge"}, "use import or export"),
        ({"asset": "pv", "direction": "export"}, "remove direction"),
        ({"asset": "genset", "min_soc": 0.2}, "is no battery"),
        ({"asset": "bess", "min_soc": 0.8, "max_soc": 0.2}, "is above max_soc"),
        ({"asset": "bess", "min_soc": 0.2, "direction": "charge"}, "add available_kw"),
        ({"asset": "load"}, "use one of bess, genset, pv, grid"),
    ],
)
def test_a_limit_that_does_not_fit_its_asset_is_refused(outage, message):
    with pytest.raises(ValueError, match=message):
        make_site(outages=[outage | EVENINGS])


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ({"start": "11:00", "end": "2025-06-02T12:00:00"}, r"outages\[0\].end"),
        ({"start": "2025-06-02T12:00:00", "edn": "13:00"}, r"outages\[0\].edn.*did you mean"),
    ],
)
def test_a_mistake_in_an_outage_is_named(times, message):
    grid = {"import_limit_kw": 9, "export_limit_kw": 9}
    settings = {
        "name": "a",
        "timezone": "UTC",
        "grid": grid,
        "outages": [{"asset": "grid"} | times],
    }
    with pytest.raises(plant_trader.InputError, match=message):
        plant_trader.build_site(settings)


def test_a_charge_in_per_cent_is_refused():
    site = make_site(**FLEXIBLE)
    with pytest.raises(plant_trader.InputError, match="bess_min_soc is no fraction"):
        run_days(site, repeated_days(site, first_day=DAY, load_kw=60, bess_min_soc=60), 2, DAY)


@pytest.mark.parametrize("keep_position", [True, False])
@pytest.mark.parametrize(("limited", "is_metered"), [("pv", False), ("pv", True), ("grid", True)])
def test_forecasts_do_not_take_a_limit_for_the_weather(keep_position, limited, is_metered):
    days = {"start": "2025-10-11T00:00", "end": "2025-10-15T00:00", "available_kw": 30}
    site = make_site(
        market={"imbalance": {"keep_position": keep_position}},
        load={"present": False},
        pv={"peak_kw": 120},
        batteries=[],
        engines=[],
        outages=[{"asset": limited} | days],
    )
    sun_kw = [0] * 9 + [100] * 8 + [0] * 7
    table = repeated_days(site, 9, first_day=date(2025, 10, 10), da_price_eur_mwh=100, pv_kw=sun_kw)
    first_day, count, right_eur = date(2025, 10, 10), 9, -(5 * 80 + 4 * 24)
    if is_metered:
        is_out = local(table).index.day.isin([11, 12, 13, 14]) & (table.index.month == 10)
        table["pv_kw"] = np.where(is_out, table.pv_kw.clip(upper=30), table.pv_kw)
        first_day, count, right_eur = date(2025, 10, 15), 3, -3 * 80
    summary = run_days(site, table, count, first_day).summary
    assert summary["realized_cost_eur"] == pytest.approx(right_eur, abs=0.05)

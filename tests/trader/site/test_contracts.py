"""Suppliers' contracts. Each bill is worked out again from the contract's own words."""

from datetime import date

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from plant_trader import change_site, read_data, size
from tests.support import BATTERY, FIRST_DAY, make_site, repeated_days, run_days
from trader.errors import InputError
from trader.inputs.market_time import DAY

SUPPLIED = {"market": {"access": False, "interval_minutes": 60}, "engines": [], "pv": None}
SPOT = np.array([70] * 6 + [120] * 4 + [-30] * 5 + [90] * 3 + [210] * 3 + [80] * 3)
SUN_KW = 60 * np.sin(np.linspace(-1.4, np.pi + 1.4, 24)).clip(0).round(2)
HOURS = np.arange(24)


def bill_eur(grid_kw, paid, received):
    return float(grid_kw.clip(0) @ paid + grid_kw.clip(max=0) @ received) / 1000


def optimum_eur(net_kw, sun_kw, paid, received, closing_kwh):
    """For BATTERY. Import, export, charge, discharge, curtailment and the meter's direction."""
    count, big_kw = len(net_kw), 300
    one, none, total = np.eye(count), np.zeros((count, count)), np.tri(count)
    stored = np.hstack([none, none, 0.95 * total, -total / 0.95, none, none])
    rules = [
        LinearConstraint(np.hstack([one, -one, -one, one, -one, none]), net_kw, net_kw),
        LinearConstraint(stored, -60, 60),
        LinearConstraint(stored[-1], closing_kwh - 60 - 1e-4, closing_kwh - 60 + 1e-4),
        LinearConstraint(np.hstack([one, none, none, none, none, -big_kw * one]), ub=0),
        LinearConstraint(np.hstack([none, one, none, none, none, big_kw * one]), ub=big_kw),
    ]
    zero = np.zeros(count)
    cost = np.concatenate([paid, -received, zero, zero + 10, zero, zero]) / 1000
    most = np.concatenate([zero + big_kw, zero + big_kw, zero + 60, zero + 60, sun_kw, zero + 1])
    return milp(cost, constraints=rules, bounds=Bounds(0, most), integrality=most == 1).fun


NIGHT = {"start": "00:00", "end": "05:00", "import_eur_mwh": 70}
ON_SPOT = {"spot_factor": 1}
CONTRACTS = {
    "spot import and fixed export": (
        {"import_eur_mwh": 170, "export_eur_mwh": 75, "import_price": ON_SPOT},
        SPOT + 170,
        75,
    ),
    "VAT on spot": (
        {"import_eur_mwh": 140, "import_price": ON_SPOT | {"vat": 0.2}, "export_price": ON_SPOT},
        1.2 * (SPOT + 140),
        SPOT,
    ),
    "no pay at negative spot": (
        {"import_eur_mwh": 290, "export_eur_mwh": 85, "export_price": {"at_negative_spot": False}},
        290,
        85 * (SPOT >= 0),
    ),
    "export above import": (
        {"import_eur_mwh": 250, "export_eur_mwh": 140, "bands": [NIGHT]},
        np.where(HOURS < 5, 70, 250),
        140,
    ),
    "a cap and a floor": (
        {
            "import_eur_mwh": 100,
            "import_price": {"spot_factor": 1.1, "cap_eur_mwh": 280},
            "export_price": {"spot_factor": 0.9, "floor_eur_mwh": 0},
        },
        np.minimum(1.1 * SPOT + 100, 280),
        np.maximum(0.9 * SPOT, 0),
    ),
    "a supplier's series": ({"import_price": {"series": True}}, SPOT[::-1] + 160, 0),
}


@pytest.mark.parametrize("name", CONTRACTS)
def test_the_bill_is_the_contracts_and_close_to_the_optimum(name):
    tariff, *prices = CONTRACTS[name]
    site = make_site(**SUPPLIED | {"pv": {"peak_kw": 60}}, tariff=tariff)
    series = {"da_price_eur_mwh": SPOT, "import_price_eur_mwh": SPOT[::-1] + 160}
    result = run_days(site, repeated_days(site, load_kw=15, pv_kw=SUN_KW, **series))
    table, (paid, received) = result.intervals, (np.resize(p, 48).astype(float) for p in prices)
    realized = result.summary["realized"]
    assert realized["tariff_eur"] == pytest.approx(bill_eur(table.grid_kw.values, paid, received))
    sun_kw = np.resize(SUN_KW, 48)
    best_eur = optimum_eur(15 - sun_kw, sun_kw, paid, received, table.bess_soc_kwh.iloc[-1])
    assert result.summary["hindsight_cost_eur"] == pytest.approx(best_eur, abs=0.02)
    possible_eur = result.summary["idle_cost_eur"] - best_eur
    assert -1e-3 < result.summary["realized_cost_eur"] - best_eur < 0.02 * possible_eur


@pytest.mark.parametrize(
    ("headings", "sides", "read"),
    [
        ("Price (ct/kWh),Spot (ct/kWh)", ["import"], {"import": 300, "da": 80}),
        ("Bezugspreis (ct/kWh),Einspeisung (ct/kWh)", ["import", "export"], {"export": 80}),
        ("import_price_eur_mwh (EUR/MWh),Price (ct/kWh)", [], {"import": 30, "da": 80}),
    ],
)
def test_a_suppliers_price_is_not_taken_for_the_spot_price(tmp_path, headings, sides, read):
    site = make_site(**SUPPLIED, tariff={f"{side}_price": {"series": True} for side in sides})
    rows = (f"2025-06-02T0{hour}:00:00Z,30,8\n" for hour in range(4))
    (path := tmp_path / "prices.csv").write_text(f"time,{headings}\n" + "".join(rows))
    data = read_data(path, site)
    assert {name: data[f"{name}_price_eur_mwh"].mean() for name in read} == read


@pytest.mark.parametrize(("unit", "price"), [("$/MWh", 10), ("cents/kWh", 100), ("ct/kWh", 110)])
def test_dollars_and_their_cents_are_told_from_euros(tmp_path, unit, price):
    rows = (f"2025-06-02T0{hour}:00:00Z,10\n" for hour in range(4))
    (path := tmp_path / "prices.csv").write_text(f"time,Price ({unit})\n" + "".join(rows))
    site = make_site(currency="USD", currency_per_eur=1.1)
    assert read_data(path, site).da_price_eur_mwh.mean() == pytest.approx(price)


@pytest.mark.parametrize(
    ("tariff", "message"),
    [
        ({"import_price": {"spot_cap_eur_mwh": 300}}, "needs spot_factor"),
        ({"bands": [{"days": "sat"}]}, r'as in \["sat"\]'),
    ],
)
def test_a_setting_that_cannot_work_is_explained(tariff, message):
    with pytest.raises(InputError, match=message):
        change_site(make_site(**SUPPLIED, tariff={}), {"tariff": tariff})


def test_bands_keep_the_local_clock():
    day = {"start": "07:00", "end": "22:00", "import_eur_mwh": 200}
    tariff = {"import_eur_mwh": 100, "bands": [day]}
    site = make_site(**SUPPLIED, tariff=tariff, local_timezone="Europe/Helsinki")
    table = run_days(site, repeated_days(site, load_kw=10)).intervals
    is_dear = table.index.tz_convert("Europe/Helsinki").hour.isin(range(7, 22))
    np.testing.assert_allclose(
        table.tariff_eur, table.grid_kw * np.where(is_dear, 0.2, 0.1), atol=1e-6
    )
    assert table.bess_kw[is_dear].min() >= 0
    assert table.bess_kw[~is_dear].max() <= 0 < table.bess_kw[is_dear].sum()


def test_a_weekday_band_spares_public_holidays():
    weekdays = {"start": "08:00", "end": "20:00", "days": ["mon", "fri"], "on_holidays": False}
    tariff = {"import_eur_mwh": 130, "bands": [weekdays | {"import_eur_mwh": 330}]}
    site = make_site(**SUPPLIED, tariff=tariff, holidays="AT", batteries=[])
    easter = {"first_day": date(2026, 4, 3), "days": 4}  # Austria works on Good Friday
    result = run_days(site, repeated_days(site, load_kw=10, **easter), **easter)
    assert result.days.realized_cost_eur.tolist() == pytest.approx([55.2, 31.2, 31.2, 31.2])


@pytest.mark.parametrize(
    ("charge", "earlier_day"),
    [({"demand_eur_kw_month": 11}, "2025-06-03"), ({"demand_eur_kw_year": 90}, "2025-05-28")],
)
def test_a_peak_that_is_already_set_is_not_paid_or_shaved_again(charge, earlier_day):
    site = make_site(**SUPPLIED, tariff={"import_eur_mwh": 200, "bands": [NIGHT], **charge})
    days = {"first_day": FIRST_DAY + 10 * DAY}
    table = repeated_days(site, load_kw=np.where(HOURS > 8, 45, 20), **days)
    table.loc[f"{earlier_day} 10:00Z", "load_kw"] = 140
    result = run_days(site, table, **days)
    assert result.summary["realized"]["demand_eur"] == 0
    assert 45 < result.intervals.grid_kw.max() <= 140
    assert result.intervals.bess_soc_kwh.max() == pytest.approx(120)
    assert any("already stood at 140" in note for note in result.summary["notes"])


@pytest.mark.parametrize("column", ["load_kw", "grid_kw"])
def test_a_reading_that_the_connection_cannot_have_carried_sets_no_peak(column):
    site, first_day = make_site(**SUPPLIED, tariff={"demand_eur_kw_month": 9}), FIRST_DAY + 9 * DAY
    table = repeated_days(site, first_day=first_day, **{"load_kw": 40, column: 40})
    table.loc["2025-06-04 10:00Z", column] = 800
    notes = run_days(site, table, 1, first_day).summary["notes"]
    assert any("already stood at 40.0" in note for note in notes)


@pytest.mark.parametrize(("months", "billed"), [(range(1, 13), 12), ([1], 1), ([1, 2, 3, 11], 4)])
def test_sizing_charges_demand_only_in_its_months(months, billed):
    charge = {"eur_kw": 10, "months": list(months), "start": "08:00", "end": "24:00"}
    batteries = [BATTERY | {"wear_eur_mwh": 0}]
    site = make_site(**SUPPLIED, batteries=batteries, tariff={"demand_charges": [charge]})
    data = repeated_days(site, 0, 365, load_kw=np.where(HOURS == 12, 50, 20))
    sized = size(site, data, terms={"battery_cost_eur_kwh": 0.01, "max_battery_kw": 20})
    assert sized.summary["saving_eur_per_year"] == pytest.approx(billed * 10 * 20)


def test_a_demand_charge_counts_only_its_own_hours_and_starts_from_a_stated_peak():
    charge = {
        "eur_kw": 7,
        "start": "17:00",
        "end": "20:00",
        "peak_kw": 25,
        "peak_day": "2025-06-01",
    }
    site = make_site(**SUPPLIED, batteries=[], tariff={"demand_charges": [charge]})
    result = run_days(site, repeated_days(site, load_kw=np.where(HOURS == 9, 90, 31)))
    assert result.summary["realized"]["demand_eur"] == pytest.approx(7 * (31 - 25))


@pytest.mark.parametrize(
    ("first_day", "peak_kw"), [(date(2025, 7, 1), 52), (date(2025, 7, 31), 20)]
)
def test_a_new_peak_is_weighed_against_the_rest_of_its_month(first_day, peak_kw):
    """A further kW moves 3 kWh a day for 0.46 EUR. That is worth 5 EUR only with weeks to come."""
    tariff = {"import_eur_mwh": 250, "bands": [NIGHT | {"end": "03:00"}]}
    charge = {"eur_kw": 5, "peak_kw": 20, "peak_day": str(first_day)}
    battery = BATTERY | {"capacity_kwh": 91.2, "initial_soc": 0}
    site = make_site(**SUPPLIED, batteries=[battery], tariff=tariff | {"demand_charges": [charge]})
    result = run_days(site, repeated_days(site, 1, first_day=first_day, load_kw=20), 1, first_day)
    assert result.intervals.grid_kw.max() == pytest.approx(peak_kw, abs=0.5)


def test_one_unusual_day_does_not_spoil_the_next_months_peak():
    site = make_site(**SUPPLIED, tariff={"import_eur_mwh": 180, "demand_eur_kw_month": 13})
    days = {"first_day": date(2025, 7, 1)}
    usual = repeated_days(site, load_kw=np.where((HOURS > 7) & (HOURS < 17), 42, 12), **days)
    spoilt = usual.copy()
    spoilt.loc["2025-06-24 08:00Z":"2025-06-24 12:00Z", "load_kw"] = 160
    plain, result = (run_days(site, table, **days) for table in (usual, spoilt))
    assert result.intervals.grid_kw.max() == pytest.approx(plain.intervals.grid_kw.max(), abs=0.1)
    assert result.intervals.grid_kw.max() < 36
    assert any("unlike all other days on 2025-06-24" in note for note in result.summary["notes"])


def in_currency(scale, **changes):
    battery = BATTERY | {"wear_eur_mwh": 10 * scale}
    market = {"interval_minutes": 60, "imbalance": {"keep_position": True}}
    return make_site(market=market, engines=[], pv=None, batteries=[battery], **changes)


@pytest.mark.parametrize(("currency", "scale"), [("SEK", 11), ("HUF", 400)])
def test_another_currency_changes_only_the_unit(currency, scale):
    sites = in_currency(1), in_currency(scale, currency=currency)
    euros, own = (
        run_days(
            site, repeated_days(site, load_kw=10, da_price_eur_mwh=3 * SPOT * site.money_scale)
        )
        for site in sites
    )
    assert own.summary["realized_cost_eur"] == pytest.approx(
        scale * euros.summary["realized_cost_eur"]
    )
    assert own.summary["currency"] == currency
    shown = repr(own) + own.plot().to_json() + own.plot_day(FIRST_DAY).to_json()
    assert currency in shown
    assert "EUR" not in shown


@pytest.mark.parametrize(
    ("heading", "per_eur", "price"),
    [("Price (öre/kWh)", None, 500), ("Price SEK/MWh", None, 50), ("Price (EUR/MWh)", 11.5, 575)],
)
def test_prices_are_read_in_the_sites_currency_or_converted(heading, per_eur, price):
    site = in_currency(11, currency="SEK", currency_per_eur=per_eur)
    result = run_days(site, repeated_days(site, 1, load_kw=10, **{heading: 50}), 1)
    assert result.intervals.da_price_eur_mwh.tolist() == [price] * 24


def test_euros_are_never_taken_for_kronor():
    site = in_currency(11, currency="SEK")
    with pytest.raises(InputError, match="in euros, and the site counts in SEK; set currency_per"):
        run_days(site, repeated_days(site, load_kw=10, **{"Price (EUR/MWh)": 50}))

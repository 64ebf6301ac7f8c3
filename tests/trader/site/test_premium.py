"""A market premium, negative prices, and batteries beside subsidised PV."""

from datetime import date

import numpy as np
import pytest

from plant_trader import build_site
from tests.support import BATTERY, ENGINE, SITE, make_site, repeated_days, run_days
from trader.accounting.premium import Energies, payment
from trader.errors import InputError
from trader.site.premium import Premium

HOURS = np.arange(24)
SUN_KW = np.where((HOURS >= 8) & (HOURS < 18), 50, 0)
KEPT = {"interval_minutes": 60, "imbalance": {"keep_position": True}}
PARK = {"market": KEPT, "engines": [], "batteries": [], "load": {"present": False}}


def test_the_worked_month_is_apportioned():
    mwh = {
        "charge": 1000,
        "grid_charge": 600,
        "discharge": 870,
        "imported": 608,
        "stored_feed_in": 865,
    }
    mwh |= {"paid_stored_feed_in": 865, "paid_direct_feed_in": 1212}
    eur = {"stored_eur": 865 * 4.32, "direct_eur": 1212 * 4.32, "fees_eur": 608 * 13.87}
    paid = payment(Energies(**{name: np.array(x, float) for name, x in (mwh | eur).items()}), True)
    assert paid.stored_kwh == pytest.approx(348)
    assert paid.stored_kwh + paid.direct_kwh == pytest.approx(1560)
    assert paid.stored_eur + paid.direct_eur == pytest.approx(6739, abs=0.5)
    assert paid.refunded_kwh == pytest.approx(594.25, abs=0.005)
    assert paid.refunded_eur == pytest.approx(594.25 * 13.87, abs=0.1)


@pytest.mark.parametrize(
    ("commissioned", "peak_kw", "year", "hours"),
    [
        ("2015-12-31", 900, 2025, np.inf),
        ("2018-06-01", 900, 2025, 6),
        ("2018-06-01", 450, 2025, np.inf),
        ("2022-06-01", 900, 2025, 4),
        ("2023-06-01", 450, 2025, 3),
        ("2025-02-24", 450, 2026, 2),
        ("2025-02-24", 450, 2030, 1),
        ("2025-02-25", 9, 2025, 0),
    ],
)
def test_the_german_rules_go_by_commissioning_size_and_year(commissioned, peak_kw, year, hours):
    premium = Premium(eur_mwh=1, rules="eeg", commissioned=commissioned)
    assert premium.hours_to_lose(year, peak_kw) == hours


def test_the_premium_is_the_awarded_value_less_the_periods_market_value():
    premium = Premium(awarded_eur_mwh=60, market_value_eur_mwh={"2024": 46.0, "2025-02": 70.0})
    days = date(2023, 5, 1), date(2025, 1, 31), date(2025, 2, 1)
    assert list(map(premium.amount_eur_mwh, days)) == [14, 14, 0]
    assert Premium.model_validate_json(premium.model_dump_json()) == premium


@pytest.mark.parametrize("keeps_position", [True, False])
@pytest.mark.parametrize(
    "tariff",
    [
        {"export_eur_mwh": 40, "export_price": {"at_negative_spot": False}},
        {"premium": {"eur_mwh": 40, "lost_after_hours": 0}},
    ],
)
def test_nothing_is_sold_at_a_negative_price_that_was_not_foreseen(tariff, keeps_position):
    market = KEPT | {"imbalance": {"keep_position": keeps_position}}
    site = make_site(**PARK | {"market": market}, tariff=tariff)
    table = repeated_days(site, 1, pv_kw=SUN_KW, da_price_eur_mwh=30)
    table.loc["2025-06-02 09:00Z":"2025-06-02 11:00Z", "da_price_eur_mwh"] = -10
    assert run_days(site, table, 1).summary["realized_cost_eur"] == pytest.approx(-7 * 50 * 0.07)


def test_a_whole_run_of_negative_prices_loses_the_premium_and_a_shorter_one_does_not():
    premium = {"eur_mwh": 40, "lost_after_hours": 3}
    site = make_site(**PARK, tariff={"premium": premium})
    prices = np.where(np.isin(HOURS, [9, 10, 13, 14, 15]), -5, 30)
    summary = run_days(
        site, repeated_days(site, 1, pv_kw=SUN_KW, da_price_eur_mwh=prices), 1
    ).summary
    assert summary["realized"]["premium_eur"] == pytest.approx(-7 * 50 * 0.04)
    assert summary["idle_cost_eur"] == pytest.approx(-7 * 50 * 0.04 - 50 * (5 * 0.03 - 5 * 0.005))


@pytest.mark.parametrize("charges_from_grid", [True, False])
def test_stored_energy_earns_the_premium_only_as_far_as_it_is_green(charges_from_grid):
    grid = SITE["grid"] | {"charging_from_grid": charges_from_grid}
    fee = {"name": "Levies", "import_eur_mwh": 14, "refunded": True}
    tariff = {"premium": {"eur_mwh": 40, "lost_after_hours": 0}, "fees": [fee]}
    batteries = [BATTERY | {"initial_soc": 0}]
    site = make_site(**PARK | {"batteries": batteries}, grid=grid, tariff=tariff)
    prices = [20] * 5 + [200] * 3 + [60] * 3 + [-20] * 4 + [60] * 3 + [250] * 3 + [90] * 3
    result = run_days(site, repeated_days(site, pv_kw=SUN_KW, da_price_eur_mwh=prices))
    table = result.intervals
    bought, sold = table.grid_kw.clip(0), -table.grid_kw.clip(upper=0)
    charge, discharge = -table.bess_kw.clip(upper=0), table.bess_kw.clip(0)
    from_grid, fed_in = np.minimum(bought, charge).sum(), np.minimum(sold, discharge)
    assert (from_grid > 100) == charges_from_grid
    kept = discharge.sum() / charge.sum()
    green = min(kept * (charge.sum() - from_grid), fed_in.sum())
    direct = (sold - fed_in)[table.da_price_eur_mwh >= 0].sum()
    refunded = min((fed_in.sum() - green) / kept, bought.sum())
    by_hand_eur = -0.04 * (direct + green) - 0.014 * refunded
    assert result.summary["realized"]["premium_eur"] == pytest.approx(by_hand_eur, abs=0.005)
    assert result.summary["hindsight_cost_eur"] <= result.summary["realized_cost_eur"] + 1e-3
    lines = result.statement().lines.set_index("name")
    assert lines.quantity["Premium on stored energy"] == pytest.approx(green, abs=0.01)


def test_a_battery_may_store_pv_while_the_grid_serves_the_load():
    dear = {"start": "17:00", "end": "21:00", "import_eur_mwh": 400}
    lossless = {"charge_efficiency": 1.0, "discharge_efficiency": 1.0, "wear_eur_mwh": 0}
    site = make_site(
        market={"access": False, "interval_minutes": 60},
        grid=SITE["grid"] | {"charging_from_grid": False, "storing_before_load": True},
        engines=[],
        batteries=[BATTERY | lossless | {"capacity_kwh": 200, "initial_soc": 0}],
        tariff={"import_eur_mwh": 100, "bands": [dear]},
    )
    table = repeated_days(site, 1, load_kw=50, pv_kw=40 * np.isin(HOURS, range(10, 14)))
    result = run_days(site, table, 1)
    assert result.summary["realized_cost_eur"] == pytest.approx(116, abs=0.01)
    assert (-result.intervals.bess_kw <= result.intervals.pv_kw + 1e-6).all()


@pytest.mark.parametrize(
    ("premium", "changes", "message"),
    [
        ({}, {}, "either eur_mwh"),
        ({"eur_mwh": 9}, {"engines": [ENGINE]}, "not green"),
        ({"eur_mwh": 9, "storage": "exclusive"}, {}, "charging_from_grid = false"),
        ({"awarded_eur_mwh": 9, "market_value_eur_mwh": {"June": 1}}, {}, "no year or month"),
    ],
)
def test_a_premium_that_cannot_work_is_explained(premium, changes, message):
    with pytest.raises(InputError, match=message):
        build_site(SITE | {"engines": [], "tariff": {"premium": premium}} | changes)

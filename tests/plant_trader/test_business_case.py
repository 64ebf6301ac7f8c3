"""Cash flows, ageing and verdicts, against figures that are worked out by other means."""

import shutil
import subprocess
from dataclasses import replace
from datetime import date

import numpy as np
import openpyxl
import pytest

import plant_trader as pt
from plant_trader.inputs.new_site import KINDS, Figures, write_site
from plant_trader.runs.purchase import sample_of
from tests.support import BATTERY, BATTERY_ALONE, in_process, make_site, repeated_days, run_days
from trader.accounting.frame import Frame
from trader.accounting.idle import idle_frame
from trader.economics.ageing import Use, capacities_kwh, capacity_left, yearly_use
from trader.economics.cash_flows import CashFlows
from trader.economics.estimate import estimate, holding_back_eur
from trader.errors import InputError
from trader.inputs.market_time import Period
from trader.site.battery import Battery
from trader.site.finance import Finance

HOURS = np.arange(24)
LOSSLESS = {"charge_efficiency": 1.0, "discharge_efficiency": 1.0, "initial_soc": 0}
# 60 kW for two hours earn 30 EUR a day, so only a capacity below 120 kWh earns less.
PRICES = np.where(HOURS < 6, 50, np.where(np.isin(HOURS, [18, 19]), 300, 50))
FINANCE = {
    "years": 6,
    "investment_eur": 5000,
    "investment_eur_kwh": 150,
    "fixed_cost_eur_year": 200,
    "fixed_cost_share": 0.01,
    "variable_cost_eur_mwh": 2,
    "marketer_share": 0.1,
    "inflation": 0.03,
    "price_paths": {"trading": [1, 0.9]},
    "replacement": {"after_years": 5, "cost_share": 0.3},
    "loan": {"share": 0.5, "rate": 0.04, "years": 4},
    "tax": {"rate": 0.25, "depreciation_years": 2},
    "sizes": [{"capacity_kwh": 60, "power_kw": 60}],
}


def business_case(**changes):
    battery = BATTERY | LOSSLESS | {"name": "b", "capacity_kwh": 150, "fade_per_year": 0.1}
    market = {"interval_minutes": 60, "imbalance": {"keep_position": True}}
    site = make_site(**BATTERY_ALONE, market=market, batteries=[battery], finance=FINANCE | changes)
    table = repeated_days(site, da_price_eur_mwh=PRICES)
    return pt.business_case(site, table, "2025-06-02", "2025-06-03", workers=1)


@pytest.fixture(scope="module")
def case():
    return business_case()


def test_later_years_are_run_at_their_capacity_and_not_scaled(case):
    years, summary = case.years, case.summary
    assert years.capacity_kwh.tolist() == pytest.approx([150, 135, 120, 105, 90, 150])
    paths = np.array([1] + [0.9] * 5) * 1.03 ** np.arange(6)
    wanted_eur = 365 * 0.25 * np.array([120, 120, 120, 105, 90, 120]) * paths
    assert years.saving_eur.to_numpy() == pytest.approx(wanted_eur, rel=0.002)
    assert years.replacement_eur[5] == pytest.approx(0.3 * 27_500 * 1.03**4)
    cash_eur = years.cash_eur / 1.06**years.index
    assert summary["npv_eur"] == pytest.approx(cash_eur.sum() - 13_750)
    assert summary["bad_case"]["saving_eur_per_year"] == pytest.approx(0.7 * 10_950, rel=0.002)
    small, own = summary["sizes"]
    assert (small["investment_eur"], own["investment_eur"]) == (14_000, 27_500)
    assert small["saving_eur_per_year"] == pytest.approx(365 * 15, rel=0.002)
    assert summary["batteries"][0]["cycles_per_year"] == pytest.approx(365 * 0.8, rel=0.002)
    assert summary["headline"].startswith(
        "A battery of 150 kWh and 60 kW pays: it costs 27,500 EUR"
    )


def test_the_workbooks_formulas_give_the_same_after_its_inputs_are_changed(case, tmp_path):
    if not shutil.which("soffice"):
        pytest.skip("needs LibreOffice")
    case.write_spreadsheet(path := tmp_path / "case.xlsx")
    stored = openpyxl.load_workbook(path, data_only=True)["Summary"]
    assert stored["B4"].value == pytest.approx(case.summary["npv_eur"])
    changed = {"investment": 21_000, "discount_rate": 0.09, "inflation": 0.01, "loan_years": 3}
    workbook = openpyxl.load_workbook(path)
    for _, cell, name in workbook["Inputs"].iter_rows(min_row=2):
        cell.value = changed.get(name.value, cell.value)
    workbook.save(path)  # without any stored value
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "out", path]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    found = openpyxl.load_workbook(tmp_path / "out" / "case.xlsx", data_only=True)["Summary"]
    loan = FINANCE["loan"] | {"years": 3}
    finance = Finance(**FINANCE | {"discount_rate": 0.09, "inflation": 0.01, "loan": loan})
    for column, life, eur in (("B", case._case.median, 21_000), ("C", case._case.bad, 23_100)):
        flows = replace(life, finance=finance, investment_eur=eur).verdict.flows
        rates = flows.irr, flows.project_irr
        wanted = [eur, flows.saving_eur[0], flows.npv_eur, *rates, flows.payback_years]
        assert [c.value for c in found[column][1:8]] == pytest.approx(
            [*wanted, flows.min_debt_cover]
        )


def test_cash_flows_with_a_loan_and_tax_are_those_of_sam():
    """The figures are SAM's, from `python -m benchmarks.business_case sam`."""
    loan, tax = {"share": 0.6, "rate": 0.05, "years": 10}, {"rate": 0.3, "carries_losses": False}
    finance = Finance(inflation=0.02, fixed_cost_eur_year=65_000, loan=loan, tax=tax)
    flows = CashFlows.of(finance, 3_250_000, {"trading": 525_600 * 0.98 ** np.arange(15)})
    assert flows.npv_eur == pytest.approx(762_104.92, abs=0.01)
    assert flows.irr == pytest.approx(0.132151, abs=1e-6)


def test_losses_are_carried_forward_and_a_late_dip_delays_the_payback():
    finance = Finance(years=4, tax={"rate": 0.5, "depreciation_years": 1})
    flows = CashFlows.of(finance, 150, {"tariff": 100})
    assert flows.tax_eur.tolist() == [0, 25, 50, 50]
    assert flows.payback_years == pytest.approx(1 + 50 / 75)
    finance = Finance(years=4, replacement={"after_years": 3, "cost_share": 2})
    renewed = CashFlows.of(finance, 150, {"tariff": 120}, replaced_share=np.array([0, 0, 1, 0]))
    assert renewed.payback_years == pytest.approx(3.75)
    assert CashFlows.of(finance, 150, {"tariff": -5}).irr is None


def test_ageing_follows_the_published_model():
    """Ten years at half charge cost 13.4%, and 3,650 cycles of depth 0.8 at 0.5 C 8.7% more."""
    site = make_site(batteries=[BATTERY | LOSSLESS], market={"interval_minutes": 15})
    frame, (battery,) = Frame(site, date(2025, 6, 1), date(2025, 6, 28), {}), site.batteries
    frame.columns.update({"total_eur": np.zeros(2688), "bess.soc": np.full(2688, 0.5)})
    ten_years = np.array([10.0])
    assert capacity_left(battery, yearly_use(battery, [frame]), ten_years) == pytest.approx(
        0.866, abs=5e-4
    )
    ramp = np.linspace(0.1, 0.9, 7)  # at 0.53 C
    frame.columns["bess.soc"] = np.resize([*ramp, *[0.9] * 32, *ramp[::-1], *[0.1] * 31], 2688)
    assert yearly_use(battery, [frame]).cycle_loss * 10**0.5 == pytest.approx(
        0.0874 * 1.016, rel=0.01
    )


def test_a_suppliers_tables_hold_whichever_comes_first_until_the_replacement():
    tables = {"capacity_by_year": [0.9, 0.85], "capacity_by_cycles": [[1000, 0.92], [2000, 0.6]]}
    battery = Battery(**BATTERY | tables | {"capacity_kwh": 100})
    finance = Finance(years=6, replacement={"below_capacity": 0.7, "cost_share": 0.5})
    kwh, is_replaced = capacities_kwh([battery], [Use(500, 0, 0)], finance)
    assert kwh[0] == pytest.approx([100, 90, 85, 76, 100, 90])
    assert is_replaced.tolist() == [False, False, False, True, False, False]


def test_a_battery_is_not_credited_with_what_the_plant_would_do_without_it():
    """Holding back the PV at negative prices needs no battery, and one peak is a month's."""
    tariff = {"export_price": {"spot_factor": 1}, "import_eur_mwh": 100, "demand_eur_kw_month": 10}
    site = make_site(
        market={"access": False, "interval_minutes": 60},
        grid={"import_limit_kw": 300, "export_limit_kw": 300, "discharging_to_grid": False},
        engines=[],
        batteries=[BATTERY | LOSSLESS | {"capacity_kwh": 10, "fade_per_year": 0}],
        tariff=tariff,
        finance={"investment_eur": 90_000, "sizes": [], "bad_case": {"spread": 1}},
    )
    series = {"load_kw": 40 * (HOURS == 20), "pv_kw": 80 * (HOURS == 12), "da_price_eur_mwh": -50}
    case = pt.business_case(
        site, repeated_days(site, **series), "2025-06-02", "2025-06-03", workers=1
    )
    saved = case.summary["first_year_eur"]
    assert (saved["tariff"], saved["demand"]) == pytest.approx((365 * 1, 12 * 100), rel=0.01)
    assert "does not pay" in case.summary["headline"]
    assert case.summary["payback_years"] is None


def test_the_reports_own_estimate_leaves_out_holding_back_too():
    site = make_site(
        market={"access": False, "interval_minutes": 60},
        engines=[],
        load={"present": False},
        batteries=[BATTERY | LOSSLESS | {"capacity_kwh": 10}],
        grid={"import_limit_kw": 0, "export_limit_kw": 300},
        tariff={"export_price": {"spot_factor": 1}},
    )
    table = repeated_days(
        site, 7, pv_kw=80 * (HOURS == 12), da_price_eur_mwh=60 - 110 * (HOURS == 12)
    )
    frame = run_days(site, table, 7)._frame
    idle = idle_frame(frame)
    assert holding_back_eur(idle) == pytest.approx(7 * 80 * 0.05)
    saving_eur = estimate(frame, idle).verdict.flows.saving_eur[0]
    assert saving_eur == pytest.approx(365 * 10 * (0.06 - 0.01), rel=0.1)


def test_pv_that_is_bought_too_is_in_the_saving_but_is_not_replaced():
    finance = FINANCE | {"pv_eur_kw": 700, "sizes": [], "inflation": 0, "price_paths": {}}
    batteries = [BATTERY | LOSSLESS | {"fade_per_year": 0}]
    market = {"access": False, "interval_minutes": 60}
    site = make_site(
        market=market,
        engines=[],
        batteries=batteries,
        tariff={"import_eur_mwh": 200},
        finance=finance,
    )
    table = repeated_days(site, load_kw=10, pv_kw=50 * (HOURS == 12))
    years = pt.business_case(site, table, "2025-06-02", "2025-06-03", workers=1).years
    assert years.saving_eur[1] == pytest.approx(365 * 50 * 0.2, rel=0.03)
    assert years.replacement_eur[5] == pytest.approx(0.3 * (5000 + 150 * 120))


def test_only_whole_months_that_do_not_depend_on_each_other_are_sampled():
    year = Period(date(2025, 1, 15), date(2026, 1, 14))
    assert [days.first_day.month for days in sample_of(make_site(), year)] == [3, 7, 11]
    assert sample_of(make_site(tariff={"demand_eur_kw_year": 80}), year) == [year]


def test_a_site_without_costs_is_told_what_to_add():
    with pytest.raises(InputError, match=r"add \[finance\] with investment_eur"):
        pt.business_case(make_site(), "synthetic", "2025-06-02", "2025-06-03")


def test_sizing_says_that_a_given_battery_loses_and_names_the_best():
    site = make_site(
        **BATTERY_ALONE,
        batteries=[BATTERY | LOSSLESS | {"wear_eur_mwh": 0}],
        grid={"import_limit_kw": 60, "export_limit_kw": 60},
        currency="SEK",
        finance={"investment_eur_kwh": 300, "years": 10},
    )
    table = repeated_days(site, 0, 20, da_price_eur_mwh=PRICES)
    summary = pt.size(site, table, fixed={"battery_kwh": 300}).summary
    assert summary["best"]["battery_kwh"] == pytest.approx(120)
    assert summary["near_equal"]["battery_kwh"] == pytest.approx([120, 120], abs=2)
    assert summary["npv_eur"] == pytest.approx(365.25 * 30 * 7.36009 - 90_000, abs=1)
    assert "300 kWh and 60 kW does not pay" in summary["headline"]
    assert (
        "The best size, a battery of 120 kWh and 60 kW, pays: it costs 36,000 SEK"
        in summary["headline"]
    )


def test_init_guesses_fees_and_fits_the_connection(tmp_path):
    for kind in set(KINDS) - {"pool"}:
        write_site(path := tmp_path / f"{kind}.toml", Figures(battery_kwh=10_000, kind=kind))
        site = pt.load_site(path)
        assert min(site.grid.import_limit_kw, site.limits.max_sell_kw or np.inf) >= 5000
        assert bool(site.tariff and site.tariff.guessed) == site.has_load
        assert site.finance.guessed
    write_site(path := tmp_path / "small.toml", Figures(battery_kwh=10_000, grid_kw=250))
    days = "--from", "2025-06-02", "--to", "2025-06-02", "--strategy", "idle"
    first, second, *_ = in_process("backtest", path, "--data", "synthetic", *days)["left_out"]
    assert "connection carries 250 kW" in first
    assert "are guesses" in second


def test_a_rule_for_one_battery_is_compared_with_a_site_that_has_none():
    market, tariff = {"access": False, "interval_minutes": 60}, {"import_eur_mwh": 200}
    finance = {"investment_eur": 900, "sizes": [], "years": 1}
    site = make_site(
        market=market, engines=[], batteries=[BATTERY | LOSSLESS], tariff=tariff, finance=finance
    )
    table = repeated_days(site, 1, load_kw=10, pv_kw=50 * (HOURS == 12))
    case = pt.business_case(site, table, "2025-06-02", "2025-06-02", "self-consumption", workers=1)
    assert case.years.saving_eur[1] == pytest.approx(365 * 40 * 0.2)

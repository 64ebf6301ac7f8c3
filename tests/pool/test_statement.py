"""Each owner's bill, and the pool's account."""

import json
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

import plant_trader as pt
from tests.pool.pools import MARKET, MEMBERS, STORE, WORKS, trade_pool
from tests.support import in_process, make_site, repeated_days, run_days
from trader.accounting.bill import in_cents
from trader.accounting.sharing import CORRECTIONS, FEE, GAIN
from trader.errors import InputError

OWN = ["fuel_eur", "starts_eur", "wear_eur", "tariff_eur", "demand_eur"]


def cents(eur):
    return round(100 * eur)


def check_sums(statement):
    """To the cent, line by line and member by member."""
    for member in statement["members"]:
        assert sum(cents(line["cost_eur"]) for line in member["lines"]) == cents(member["cost_eur"])
        assert member["cost_eur"] <= member["alone_cost_eur"]
    billed = sum(cents(member["cost_eur"]) for member in statement["members"])
    assert billed + cents(statement["pool_account_eur"]) == cents(statement["cost_eur"])


def test_the_statements_and_the_account_are_the_whole_bill(traded):
    statement = traded.statement().summary
    check_sums(statement)
    assert cents(statement["cost_eur"]) == cents(traded.summary["realized_cost_eur"])
    assert statement["pool_account_eur"] == 0
    party_eur = traded.intervals[["day_ahead_eur", "imbalance_eur"]].sum().sum()
    assert sum(cents(line["cost_eur"]) for line in statement["party_lines"]) == cents(party_eur)


def test_alone_is_a_members_own_trades_and_errors_less_what_it_did_for_the_pool(traded):
    members, lines = traded.statement().members, traded.statement().lines
    repaid_eur = -lines[lines.name == CORRECTIONS].set_index("site").cost_eur
    for name, own in traded.member_intervals.groupby("site"):
        price, error_kw = own.da_price_eur_mwh, own.grid_kw - own.position_kw
        spread = np.maximum(0.2 * price.abs(), 40)
        alone_eur = (own.grid_kw * price + error_kw.abs() * spread).sum() / 1000
        alone_eur += own[OWN].sum().sum()
        alone_eur -= repaid_eur.get(name, 0)
        assert members.alone_cost_eur[name] == pytest.approx(alone_eur, abs=0.006)
    assert members.cost_eur.sum() < members.alone_cost_eur.sum() - 1


def test_a_battery_is_repaid_for_all_that_it_did_beside_its_position(traded):
    store = traded.member_intervals.query("site == 'store' and 25 < bess_soc_kwh < 75")
    assert store.imbalance_kw.abs().sum() > 10
    assert store.correction_kw.to_numpy() == pytest.approx(store.imbalance_kw, abs=1e-3)


def test_the_fee_is_a_part_of_the_gain_and_nothing_else(tmp_path, traded):
    statement = trade_pool(tmp_path, pool={"fee_share": 0.25}).statement()
    check_sums(statement.summary)
    by_line = statement.lines.groupby("name").cost_eur.sum()
    assert by_line[FEE] == pytest.approx(-0.25 * by_line[GAIN], abs=0.02)
    assert statement.summary["pool_account_eur"] == pytest.approx(-by_line[FEE])
    assert statement.summary["cost_eur"] == traded.statement().summary["cost_eur"]


def test_a_member_that_corrects_is_repaid_at_real_prices_also_beside_a_reserve(tmp_path):
    market = MARKET | {"reserves": {"fcr": {"lot_kw": 70}}}
    statement = trade_pool(tmp_path, MEMBERS | {"other": STORE}, market=market).statement()
    check_sums(statement.summary)
    repaid = statement.lines[statement.lines.name == CORRECTIONS]
    assert 0 < -1000 * repaid.cost_eur.sum() / repaid.quantity.sum() < 100
    assert statement.summary["pool_account_eur"] == 0


def test_a_single_site_has_a_statement_for_each_month():
    site, first_day = make_site(engines=[], tariff={"import_eur_mwh": 100}), date(2025, 5, 31)
    table = repeated_days(site, 2, first_day=first_day, da_price_eur_mwh=80, load_kw=50, pv_kw=0)
    result = run_days(site, table, first_day=first_day)
    months = [result.statement(month).summary for month in ("2025-05", None)]
    assert [month["from"] for month in months] == ["2025-05-31", "2025-06-01"]
    total_eur = sum(month["cost_eur"] for month in months)
    assert total_eur == pytest.approx(result.summary["realized_cost_eur"], abs=0.01)
    with pytest.raises(InputError, match="choose from 2025-05 to 2025-06"):
        result.statement("2025-07")


def test_an_owners_statement_tells_of_no_other_member(tmp_path):
    ledger = tmp_path / "ledger.db"
    trade_pool(tmp_path, options={"ledger": ledger})
    files = "--html", tmp_path / "s.html", "--spreadsheet", tmp_path / "s.xlsx"
    own = in_process("statement", ledger, "--month", "2025-06", "--member", "home", *files)
    whole = pt.open_ledger(ledger).statement().members
    assert own["cost_eur"] == whole.cost_eur["home"]
    cells = [row for sheet in openpyxl.load_workbook(tmp_path / "s.xlsx") for row in sheet.values]
    page = (tmp_path / "s.html").read_text().partition("<body")[2]
    for text in (json.dumps(own), page, str(cells)):
        assert "home" in text
        assert "works" not in text
    in_process("statement", ledger, "--spreadsheet", tmp_path / "s.csv")
    by_member = pd.read_csv(tmp_path / "s.csv").groupby("site").cost_eur.sum()
    assert by_member[whole.index].to_numpy() == pytest.approx(whole.cost_eur)


def test_amounts_are_rounded_so_that_they_add_up():
    assert in_cents([0.004, 0.004, 0.004]) == [1, 0, 0]
    assert in_cents([0.016, 0.018, -0.003]) == [1, 2, 0]
    assert sum(in_cents([1 / 3] * 3, 100)) == 100


def test_a_members_premium_is_in_its_bill_and_in_the_pools_cost(tmp_path):
    park = WORKS | {"tariff": {"premium": {"eur_mwh": 40}}}
    result = trade_pool(tmp_path, {"park": park, "store": STORE}, 1)
    statement = result.statement()
    check_sums(statement.summary)
    exported_kwh = -result.member("park").intervals.grid_kw.clip(upper=0).sum()
    assert result.summary["realized"]["premium_eur"] == pytest.approx(-0.04 * exported_kwh)
    assert cents(statement.summary["cost_eur"]) == cents(result.summary["realized_cost_eur"])
    assert exported_kwh > 10

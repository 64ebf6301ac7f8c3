"""A bill's lines, each worked out again from the meter, and an invoice beside them."""

from datetime import date

import numpy as np
import openpyxl
import pytest

import plant_trader as pt
from tests.support import in_process, make_site, repeated_days
from trader.accounting.bill import bill_lines
from trader.accounting.entries import SettingsChange
from trader.errors import InputError
from trader.site.assumptions import about_the_tariff

HOURS = np.arange(24)
FORMULA = "=HYPERLINK(1)<b>"
TARIFF = {
    "import_eur_mwh": 100,
    "export_eur_mwh": 60,
    "vat": 0.2,
    "bands": [{"name": "peak", "start": "08:00", "end": "20:00", "import_eur_mwh": 200}],
    "fees": [{"name": FORMULA, "import_eur_mwh": 30, "export_eur_mwh": 2}],
    "tiers": [{"above_kw": 25, "surcharge_eur_mwh": 5}],
    "standing_charges": [{"eur": 31}, {"name": "Meter", "eur": 0.5, "period": "day"}],
    "demand_charges": [{"eur_kw": 9}],
    "import_price": {"spot_factor": 0.5, "cap_eur_mwh": 300},
    "export_price": {"at_negative_spot": False},
}
SPOT = np.where(HOURS == 19, 200, np.where(HOURS == 12, -10, 80))


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    """The last day of June, and two days of July."""
    path, first_day = tmp_path_factory.mktemp("bills") / "ledger.db", date(2025, 6, 30)
    site = make_site(market={"access": False, "interval_minutes": 60}, engines=[], tariff=TARIFF)
    load_kw, pv_kw = np.where(HOURS == 19, 70, 20), 90 * (abs(HOURS - 12) < 3)
    table = repeated_days(
        site, 3, 20, first_day, load_kw=load_kw, pv_kw=pv_kw, da_price_eur_mwh=SPOT
    )
    pt.backtest(site, table, first_day, "2025-07-02", ledger=path)
    return path


def by_hand(grid_kw):
    bought, sold, spot = grid_kw.clip(0), -grid_kw.clip(max=0), np.resize(SPOT, 48)
    is_peak = np.resize((HOURS >= 8) & (HOURS < 20), 48)
    lines = {
        "Import, peak": 0.2 * bought[is_peak].sum(),
        "Import, other hours": 0.1 * bought[~is_peak].sum(),
        "Import at the day-ahead price": 0.0005 * bought @ spot,
        FORMULA: 0.03 * bought.sum(),
        "Import, floor and cap": -0.03 * bought[spot == 200].sum(),
        "Import above 25 kW": 0.005 * (bought - 25).clip(0).sum(),
        "Standing charge": 2,
        "Meter": 1,
        "Demand charge": 9 * bought.max(),
    }
    paid_kwh = sold[spot >= 0].sum()
    return lines | {
        "VAT": 0.2 * sum(lines.values()),
        "Export": -0.06 * paid_kwh,
        f"{FORMULA} on export": 0.002 * paid_kwh,
        "Export at negative prices": 0,
    }


def test_each_line_is_the_contracts_with_and_without_the_battery(ledger):
    result = pt.open_ledger(ledger).run()
    table, statement = result.intervals.iloc[24:], result.statement("2025-07")
    lines = statement.lines.query("billed").set_index("name")
    at_rest_kw = table.load_kw.to_numpy() - np.resize(90 * (abs(HOURS - 12) < 3), 48)
    for side, grid_kw in (("", table.grid_kw.to_numpy()), ("idle_", at_rest_kw)):
        costs_eur = lines[f"{side}cost_eur"]
        assert costs_eur.to_dict() == pytest.approx(by_hand(grid_kw), abs=0.011)
        worked_out = (lines[f"{side}quantity"] * lines[f"{side}rate"]).fillna(0)
        assert worked_out.to_numpy() == pytest.approx(costs_eur.to_numpy(), abs=0.011)
    (bill,) = statement.summary["members"]
    assert bill["cost_eur"] == pytest.approx(table.realized_cost_eur.sum(), abs=0.005)
    assert bill["bill_eur"] == pytest.approx(bill["cost_eur"] - table.wear_eur.sum(), abs=0.011)
    assert bill["peak_kw"] < bill["idle_peak_kw"] == bill["billed_peaks"][0]["idle_billed_kw"] == 70
    assert result.summary["hindsight_cost_eur"] <= result.summary["realized_cost_eur"]


def test_a_range_of_days_adds_up_with_the_rest_of_the_run(ledger, tmp_path):
    whole = in_process("report", ledger)
    first = in_process("report", ledger, "--to", "2025-07-01")
    last = in_process("report", ledger, "--from", "2025-07-02", "--intervals", tmp_path / "i.csv")
    for key in ("realized_cost_eur", "expected_cost_eur", "idle_cost_eur", "days"):
        assert first[key] + last[key] == pytest.approx(whole[key], abs=0.01)
    assert len((tmp_path / "i.csv").read_text().splitlines()) == 25
    (bill,) = in_process("statement", ledger, "--from", "2025-07-02")["members"]
    assert bill["idle_cost_eur"] == pytest.approx(last["idle_cost_eur"], abs=0.006)
    earlier = next(line for line in bill["lines"] if "charged before" in line["name"])
    assert (earlier["idle_quantity"], earlier["idle_cost_eur"]) == (-70, -630)
    with pytest.raises(InputError, match="choose from 2025-06-30 to 2025-07-02"):
        in_process("report", ledger, "--from", "2025-08-01")


def test_an_invoice_is_laid_beside_the_bill(ledger, tmp_path):
    lines = pt.open_ledger(ledger).statement().lines.set_index("name")
    kwh, kw = lines.quantity["Import, other hours"], lines.quantity["Demand charge"]
    rows = [
        f"import, other hours;{kwh:.1f};{0.11 * kwh:.2f};",
        f"Leistung;{kw + 10:.2f};{9 * (kw + 10):.2f};",
        "Grundpreis;;1.50;Standing charge",
        "Zuschlag;;0.50;Standing charge",
        "Mahngebühr;;7.77 €;",
        f"Summe netto;;{0.11 * kwh + 9 * (kw + 10) + 9.77:.2f};",
        "VAT 20%;;1.00;",
        "Total due;;999.00;",
    ]
    text = "\n".join(["name;quantity;cost;line", *(row.replace(".", ",") for row in rows)])
    (invoice := tmp_path / "invoice.csv").write_text(text)
    files = "--spreadsheet", tmp_path / "s.xlsx", "--html", tmp_path / "s.html"
    found = in_process("statement", ledger, "--invoice", invoice, *files)["invoice"]["lines"]
    causes = {line["name"] or line["invoice_name"]: line["cause"] for line in found}
    assert causes["Import, other hours"] == "rate"
    assert causes["Demand charge"] == "quantity"
    assert causes["Standing charge"] == ""
    assert (causes["VAT"], causes["Meter"]) == ("amount", "not on the invoice")
    assert [name for name, why in causes.items() if why == "only on the invoice"] == ["Mahngebühr"]
    cells = [c for row in openpyxl.load_workbook(tmp_path / "s.xlsx")["Lines"] for c in row]
    assert [cell.data_type for cell in cells if cell.value == FORMULA] == ["s"]
    assert "<b>" not in (tmp_path / "s.html").read_text()


def test_a_changed_tariff_has_lines_of_its_own_and_another_change_has_none(ledger):
    frame = pt.open_ledger(ledger).run()._frame
    site, edited = frame.site, frame.site.model_copy(update={"history_days": 30})
    dearer = pt.change_site(edited, {"tariff.import_eur_mwh": 150})
    settings = [
        SettingsChange(frame.time_of(n), s) for n, s in ((0, site), (30, edited), (48, dearer))
    ]
    lines = bill_lines(frame, frame.settled_in(slice(24, None)), settings=settings)
    rates = {line.name: line.own.rate for line in lines if "other hours" in line.name}
    assert rates == pytest.approx(
        {"Import, other hours": 0.1, "Import, other hours (from 2025-07-02)": 0.15}
    )


def test_settings_that_are_seldom_meant_are_pointed_out():
    premium = {"awarded_eur_mwh": 7, "market_value_eur_mwh": {"2025": 45}}
    site = make_site(engines=[], tariff={"import_eur_mwh": 0.14, "premium": premium})
    per_kwh, zero, lacking = about_the_tariff(site, date(2024, 12, 30), date(2025, 1, 2))
    assert ("write 140" in per_kwh, "is zero" in zero, "for 2024-12" in lacking) == (True,) * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("what,price\nPower,3\n", "columns name and cost"),
        ("name,cost\nPower,\nEnergy,3\n", "line 2: has no cost"),
        ("name,cost,line\nPower,3,Peak\n", "has no line 'Peak'; choose from"),
    ],
)
def test_a_faulty_invoice_is_explained(ledger, tmp_path, text, message):
    (invoice := tmp_path / "invoice.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        pt.open_ledger(ledger).statement(invoice=invoice)

"""The business case: by hand, against SAM and measured ageing, and its time beside a backtest's.

Name any of the parts `hand`, `sam`, `ageing`, `speed` and `sample`. `sam` needs `nrel-pysam`.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from adapters.files.site_file import read_settings, with_changes
from benchmarks.timing import SHARED
from tests.support import as_toml
from trader.economics.ageing import calendar_loss
from trader.economics.cash_flows import CashFlows
from trader.site.finance import Finance, Loan, Tax

YEAR = "--from", "2025-01-01", "--to", "2025-12-31"
PRICES = [
    SHARED / "data" / f"{name}.csv" for name in ("de-spot-2024-2026", "de-reserves-2024-2025")
]
FIVE_MW = {
    **dict.fromkeys(("grid.import_limit_kw", "grid.export_limit_kw"), 5000),
    **dict.fromkeys(("batteries.0.charge_kw", "batteries.0.discharge_kw"), 5000),
    "batteries.0.capacity_kwh": 10_000,
    "finance": {"investment_eur_kwh": 250, "investment_eur_kw": 150, "fixed_cost_share": 0.02},
}


def timed(*arguments: object) -> tuple[dict[str, Any], float]:
    command, started = (
        [sys.executable, "-m", "plant_trader", *map(str, arguments)],
        time.monotonic(),
    )
    done = subprocess.run([*command, *YEAR, "--json"], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout), time.monotonic() - started


def figures(case: dict[str, Any]) -> str:
    return (
        f"NPV {case['npv_eur']:,.0f}, IRR {case['irr']:.2%}, payback {case['payback_years']:.2f}, "
        f"saving {case['saving_eur_per_year']:,.0f}"
    )


def hand() -> None:
    folder = SHARED / "cases" / "business-case"
    print(figures(timed("business-case", folder / "site.toml", "--data", folder / "prices.csv")[0]))


def ageing() -> None:
    table = pd.read_csv(SHARED / "data" / "lfp-calendar-ageing.csv")
    left = 1 - calendar_loss(table.soc, table.temperature_c, 86_400 * table.days)
    errors = 100 * (left - table.measured_capacity)
    rms, worst = np.sqrt((errors**2).mean()), errors.abs().max()
    print(f"{len(errors)} points: RMS {rms:.2f}, worst {worst:.1f}")


def sam() -> None:
    """SAM's single owner, with its incentives, reserves and fees switched off."""
    from PySAM import Singleowner

    model, years, invested_eur = Singleowner.default("PVWattsSingleOwner"), 15, 3_250_000
    for group, values in model.export().items():
        is_off = group in (
            "TaxCreditIncentives",
            "PaymentIncentives",
            "SystemCosts",
            "Depreciation",
        )
        for name, value in values.items() if is_off else ():
            if not name.endswith(("_maxvalue", "_term")) and isinstance(value, float | tuple):
                model.value(name, 0 if isinstance(value, float) else [0])
    zeros = (
        "insurance_rate property_tax_rate salvage_percentage cost_debt_closing cost_debt_fee "
        "cost_other_financing dscr_reserve_months months_working_reserve reserves_interest "
        "months_receivables_reserve construction_financing_cost payment_option debt_option "
        "system_use_lifetime_output equip1_reserve_cost loan_moratorium"
    )
    settings = dict.fromkeys(zeros.split(), 0) | {
        "analysis_period": years,
        "system_capacity": 5000,
        "gen": [600.0] * 8760,
        "degradation": [2.0],
        "total_installed_cost": invested_eur,
        "ppa_soln_mode": 1,
        "ppa_price_input": [0.1],
        "ppa_escalation": 2,
        "inflation_rate": 2,
        "real_discount_rate": 100 * (1.06 / 1.02 - 1),
        "om_fixed": [65_000],
        "debt_percent": 60,
        "term_int_rate": 5,
        "term_tenor": 10,
        "federal_tax_rate": [30],
        "state_tax_rate": [0],
        "depr_alloc_custom_percent": 100,
        "depr_custom_schedule": [10] * 10,
    }
    for name, value in settings.items():
        model.value(name, value)
    model.execute()
    finance = Finance(
        years=years,
        inflation=0.02,
        fixed_cost_eur_year=65_000,
        loan=Loan(share=0.6, rate=0.05, years=10),
        tax=Tax(rate=0.3, carries_losses=False),
    )
    ours = CashFlows.of(finance, invested_eur, {"trading": 525_600 * 0.98 ** np.arange(years)})
    theirs = model.Outputs
    gap_eur = np.abs(
        [-ours.equity_eur, *ours.cash_eur] - np.array(theirs.cf_project_return_aftertax)
    )
    print(f"NPV {ours.npv_eur:,.2f} and SAM's {theirs.project_return_aftertax_npv:,.2f}")
    print(f"IRR {100 * ours.irr:.4f}% and SAM's {theirs.project_return_aftertax_irr:.4f}%")
    print(f"The largest difference in a year's cash is {gap_eur.max():.2f}")


def five_mw(name: str, *options: tuple[str, ...]) -> None:
    with TemporaryDirectory() as folder:
        settings = with_changes(read_settings(SHARED / "sites" / f"{name}.toml"), FIVE_MW, name)
        (site := Path(folder, "site.toml")).write_text(as_toml(settings))
        year, year_s = timed("backtest", site, "--quiet", "--data", *PRICES)
        print(
            f"{name}: a year earns {-year['realized_cost_eur']:,.0f} in {year_s:.0f} s", flush=True
        )
        for own in options:
            case, case_s = timed("business-case", site, *own, "--data", *PRICES)
            print(f"{' '.join(own) or 'sampled'}: {case_s:.0f} s, {case_s / year_s:.2f} times")
            print(case["batteries"], f"{case['years'][-1]['capacity_kwh']:,.0f} kWh at last")
            for one in (case, case["bad_case"], *case["sizes"]):
                print(f"  {one['battery_kwh']:,.0f} kWh: NPV {one['npv_eur']:,.0f}", end=", ")
                print(f"saving {one['saving_eur_per_year']:,.0f}", flush=True)


def speed() -> None:
    five_mw("battery-all-recharged", ())


def sample() -> None:
    five_mw("battery-fcr", (), ("--every-day",))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (hand, ageing, sam, sample, speed)}
    for chosen in sys.argv[1:] or ("hand", "ageing", "sample", "speed"):
        parts[chosen]()

"""A business case as a workbook whose formulas repeat `CashFlows`, so that a bank can check it."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from xlsxwriter.utility import xl_col_to_name

from plant_trader.output.business_case import STREAM_LABELS
from plant_trader.output.study_report import StudyReport
from plant_trader.output.workbook import PERCENT, WHOLE, Cell, Sheet, write_workbook
from plant_trader.runs.business_case import BusinessCase, Life
from plant_trader.runs.purchase import DISCHARGED
from trader.arrays import Floats
from trader.economics.cash_flows import MARKET_STREAMS, price_path
from trader.site.finance import STREAMS, Tax

_RATIO = "0.00"
_FIRST_YEAR_ROW = 3  # after the headings, and the year 0


class _Column(NamedTuple):
    """In a formula, `{key}` is this year's cell, and `{key_before}` the last year's."""

    key: str
    heading: str
    values: Floats
    formula: str = ""
    opening: Cell = Cell(None)
    number_format: str = WHOLE


def write_business_workbook(path: Path, case: BusinessCase, report: StudyReport) -> None:
    inputs = _inputs(case)
    cases = {
        "Median": (case.median, "investment"),
        "Bad case": (case.bad, "investment*bad_investment"),
    }
    columns = {name: list(_columns(*own)) for name, own in cases.items()}
    results = [_results(name, life, columns[name]) for name, (life, _) in cases.items()]
    figures: Sheet = [[label, *(own[label] for own in results)] for label in results[0]]
    listed: Sheet = [[label, cell, name] for name, (label, cell) in inputs.items()]
    summary: Sheet = [
        [f"{report.title}, in {case.median.site.currency}", *cases],
        *figures,
        [],
        ["Blue cells are inputs, here and in the other sheets. The figures above follow them."],
        ["As it was worked out: " + report.headline],
    ]
    others: list[list[str]] = [["As they were worked out; these do not follow the inputs"]]
    for table in (table for table in report.tables if table.title in ("Which size", "What if")):
        others += [[], [table.title, *table.headings[1:]], *map(list, table.rows)]
    grounds = report.tables[0].notes
    notes = ["What it rests on", *report.warnings, *grounds, *report.lead, *report.assumptions]
    sheets: dict[str, Sheet] = {
        "Summary": summary,
        "Inputs": [
            ["Input", "Value", "Name in formulas"],
            *listed,
        ],
        **{name: _years(own) for name, own in columns.items()},
        "Sensitivities": others,
        "Notes": [[note] for note in (*notes, *report.remarks)],
    }
    write_workbook(path, sheets, {name: f"Inputs!$B${row}" for row, name in enumerate(inputs, 2)})


def _inputs(case: BusinessCase) -> dict[str, tuple[str, Cell]]:
    finance = case.median.finance
    loan, tax, replacement = finance.loan, finance.tax or Tax(rate=0.0), finance.replacement
    rows = {
        "investment": ("Investment", case.median.investment_eur, WHOLE),
        "discount_rate": ("Discount rate", finance.discount_rate, PERCENT),
        "inflation": ("Inflation", finance.inflation, PERCENT),
        "fixed_cost": ("Fixed costs in a year", finance.fixed_cost_eur_year, WHOLE),
        "fixed_cost_share": (
            "Fixed costs, as a share of the investment",
            finance.fixed_cost_share,
            PERCENT,
        ),
        "variable_cost": ("Costs for each MWh discharged", finance.variable_cost_eur_mwh, _RATIO),
        "marketer_share": ("Marketer's share", finance.marketer_share, PERCENT),
        "replacement_share": (
            "Replacement, as a share of the first price",
            replacement.cost_share if replacement else 0.0,
            PERCENT,
        ),
        "loan_share": ("Loan, as a share of the investment", loan.share if loan else 0.0, PERCENT),
        "loan_rate": ("Interest on the loan", loan.rate if loan else 0.0, PERCENT),
        "loan_years": (
            f"Years of the loan, at most {finance.years}",
            loan.years if loan else finance.years,
            WHOLE,
        ),
        "tax_rate": ("Tax on profit", tax.rate, PERCENT),
        "depreciation_years": ("Years of depreciation", tax.depreciation_years, WHOLE),
        "carries_losses": (
            "Losses are carried forward (1) or set off at once (0)",
            int(tax.carries_losses),
            WHOLE,
        ),
        "bad_investment": ("Investment in the bad case", finance.bad_case.investment, PERCENT),
    }
    return {name: (label, Cell(x, form, is_input=True)) for name, (label, x, form) in rows.items()}


def _columns(life: Life, invested: str) -> Iterator[_Column]:
    finance, flows = life.finance, life.verdict.flows
    years, loan = np.arange(1.0, finance.years + 1), f"{invested}*loan_share"
    term = f"MIN(loan_years,{finance.years})"
    paid = Cell(-flows.equity_eur, WHOLE, f"=-{invested}*(1-loan_share)")

    def saved(streams: tuple[str, ...]) -> str:
        return "(" + "+".join(f"{{{s}}}*{{{s}_path}}" for s in streams) + ")*{index}"

    yield _Column("year", "Year", years, "={year_before}+1", Cell(0))
    yield _Column("capacity", "Capacity at the start, kWh", life.capacity_kwh)
    yield _Column("mwh", "Discharged, MWh", life.gains[DISCHARGED], number_format=_RATIO)
    for stream in STREAMS:
        label = STREAM_LABELS[stream]
        yield _Column(stream, f"{label}: saving in the backtest", life.gains[stream])
        path = price_path(finance, stream)
        yield _Column(f"{stream}_path", f"{label}: price path", path, number_format=_RATIO)
    yield _Column(
        "replaced", "Share of the investment renewed", life.renewed_share, number_format=_RATIO
    )
    index = (1 + finance.inflation) ** (years - 1)
    yield _Column("index", "Price index", index, "=(1+inflation)^({year}-1)", number_format="0.000")
    yield _Column("saving", "Saving", flows.saving_eur, f"={saved(STREAMS)}")
    marketer = f"=marketer_share*MAX(0,{saved(MARKET_STREAMS)})"
    yield _Column("marketer", "Marketer's share", flows.marketer_eur, marketer)
    running = f"=(fixed_cost+fixed_cost_share*{invested}+variable_cost*{{mwh}})*{{index}}"
    yield _Column("running", "Running costs", flows.running_eur, running)
    renewed = f"=replacement_share*{invested}*{{replaced}}*{{index}}"
    yield _Column("renewed", "Replacement", flows.replacement_eur, renewed)
    project, whole = (
        "={saving}-{marketer}-{running}-{renewed}",
        Cell(-life.investment_eur, WHOLE, f"=-{invested}"),
    )
    yield _Column("project", "Cash before loan and tax", flows.project_cash_eur, project, whole)
    for key, heading, function, eur in (
        ("interest", "Interest", "IPMT", flows.interest_eur),
        ("repaid", "Repayment", "PPMT", flows.repayment_eur),
    ):
        due = f"=IF({{year}}<={term},{function}(loan_rate,{{year}},{term},-{loan}),0)"
        yield _Column(key, heading, eur, due)
    written_off = f"=IF({{year}}<=depreciation_years,{invested}/depreciation_years,0)"
    yield _Column("depreciation", "Depreciation", flows.depreciation_eur, written_off)
    profit_eur = flows.project_cash_eur - flows.interest_eur - flows.depreciation_eur
    yield _Column("profit", "Profit", profit_eur, "={project}-{interest}-{depreciation}")
    carried = "=carries_losses*MAX(0,{loss_before}-{profit})"
    yield _Column("loss", "Loss carried forward", flows.carried_loss_eur, carried, Cell(0, WHOLE))
    yield _Column("tax", "Tax", flows.tax_eur, "=tax_rate*({profit}-{loss_before}+{loss})")
    yield _Column("cash", "Cash", flows.cash_eur, "={project}-{tax}-{interest}-{repaid}", paid)
    yield _Column("balance", "Balance", flows.balance_eur, "={balance_before}+{cash}", paid)
    cover = '=IF({interest}+{repaid}>0,({project}+{renewed}-{tax})/({interest}+{repaid}),"")'
    yield _Column("cover", "Debt cover", flows.debt_cover, cover, number_format=_RATIO)
    before_eur = flows.balance_eur - flows.cash_eur
    turns = (before_eur < 0) & (flows.balance_eur >= 0)
    yield _Column(
        "back",
        "Paid back after, years",
        years - 1 - before_eur / np.where(turns, flows.cash_eur, np.nan),
        '=IF(AND({balance_before}<0,{balance}>=0),{year_before}-{balance_before}/{cash},"")',
        number_format="0.0",
    )


def _years(columns: list[_Column]) -> Sheet:
    letters = {column.key: xl_col_to_name(number) for number, column in enumerate(columns)}
    rows: list[list[Cell | str]] = [[c.heading for c in columns], [c.opening for c in columns]]
    for year in range(len(columns[0].values)):
        row = _FIRST_YEAR_ROW + year
        cells = {key: f"{letter}{row}" for key, letter in letters.items()}
        cells |= {f"{key}_before": f"{letter}{row - 1}" for key, letter in letters.items()}
        rows.append(
            [
                Cell(
                    None if np.isnan(c.values[year]) else float(c.values[year]),
                    c.number_format,
                    c.formula.format(**cells),
                    is_input=not c.formula and c.key != "capacity",
                )
                for c in columns
            ]
        )
    return rows


def _results(sheet: str, life: Life, columns: list[_Column]) -> dict[str, Cell]:
    flows, last = life.verdict.flows, _FIRST_YEAR_ROW + life.finance.years - 1

    def cells(key: str, first: int = _FIRST_YEAR_ROW, end: int = last) -> str:
        letter = xl_col_to_name([column.key for column in columns].index(key))
        return f"'{sheet}'!{letter}{first}" + f":{letter}{end}" * (first < end)

    def rate(value: float | None, key: str) -> Cell:
        formula = f'=IFERROR(IRR({cells(key, 2)},{value or 0:.2f}),"none")'  # from near its value
        return Cell("none" if value is None else value, PERCENT, formula)

    npv = f"={cells('cash', 2, 2)}+NPV(discount_rate,{cells('cash')})"
    payback = f'=IF({cells("balance", last)}>=0,MAX({cells("back")}),"never")'
    cover = f'=IF(COUNT({cells("cover")})>0,MIN({cells("cover")}),"no loan")'
    return {
        "Investment": Cell(life.investment_eur, WHOLE, f"=-{cells('project', 2, 2)}"),
        "Saving in the first year": Cell(
            float(flows.saving_eur[0]), WHOLE, f"={cells('saving', end=0)}"
        ),
        "Net present value": Cell(flows.npv_eur, WHOLE, npv),
        "Internal rate of return": rate(flows.irr, "cash"),
        "The same, before loan and tax": rate(flows.project_irr, "project"),
        "Payback, years": Cell(flows.payback_years or "never", "0.0", payback),
        "Least debt cover": Cell(flows.min_debt_cover or "no loan", _RATIO, cover),
    }

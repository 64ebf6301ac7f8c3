"""A business case as a report, with what its figures rest on."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adapters.dashboard.bills import bill_object
from plant_trader.output.bill import lines_table, peak_notes
from plant_trader.output.formatting import whole
from plant_trader.output.study_report import Chart, StudyReport, Table
from plant_trader.output.verdicts import verdicts_table
from plant_trader.runs.business_case import BusinessCase, Life
from plant_trader.runs.purchase import DISCHARGED
from trader.accounting.bill import bill_of
from trader.accounting.heat import unserved_heat
from trader.economics.ageing import END_OF_LIFE, lost_by_use
from trader.economics.estimate import WHOLE_YEAR_DAYS, left_out
from trader.economics.investment import bought_batteries, purchase_of
from trader.economics.verdict import capitalised
from trader.economics.yearly import WEAR, settled_days
from trader.site.assumptions import about_the_tariff, assumptions_for
from trader.site.battery import Battery
from trader.site.finance import STREAMS

STREAM_LABELS = {
    "trading": "Energy markets",
    "reserves": "Reserves",
    "tariff": "Tariff, premium and fuel",
    "demand": "Demand charges",
}
_MONEY = (
    "saving_eur",
    "marketer_eur",
    "running_eur",
    "replacement_eur",
    "interest_eur",
    "repayment_eur",
    "tax_eur",
    "cash_eur",
    "balance_eur",
)
_MOST_NOTES, _WORN_OUT = 10, 0.6
Object = dict[str, Any]


def business_report(case: BusinessCase, synthetic: bool) -> StudyReport:
    backtests, median, site = case.backtests, case.median, case.median.site
    period, currency, frame = backtests.period, site.currency, backtests.whole.frame
    bill = bill_object(bill_of(frame, backtests.whole_without, slice(None)))
    years, wear, grounds = _years(median), list(_wear(median)), list(_grounds(case))
    lacking = left_out(site, settled_days([frame]), counts_investment=True)
    warnings, notes = _warnings(case), [*backtests.history.notes, *backtests.whole.outcome.notes]
    notes += about_the_tariff(site, frame.first_day, frame.last_day)
    sizes = sorted([median, *case.sizes], key=lambda life: purchase_of(life.site, life.finance))
    cases = {"Median": median, "Bad case": case.bad}
    report = StudyReport(
        title=f"Business case for {site.name}" + ", on SYNTHETIC data" * synthetic,
        headline=median.verdict.sentence,
        lead=[*_lead(case, bill), *(f"Left out: {line}" for line in lacking)],
        as_object={
            "site": site.name,
            "currency": currency,
            "synthetic": synthetic,
            "from": str(period.first_day),
            "to": str(period.last_day),
            "headline": median.verdict.sentence,
            **_keys(median),
            "years": years,
            "bad_case": _keys(case.bad) | {"years": _years(case.bad)},
            "sizes": list(map(_keys, sizes)),
            "sensitivities": [{"name": n, **_keys(life)} for n, life in case.sensitivities.items()],
            "first_year_eur": {name: float(median.gains[name][0]) for name in (*STREAMS, WEAR)},
            "batteries": wear,
            "bill": bill,
            "rests_on": grounds,
            "left_out": lacking,
            "notes": notes,
        },
        tables=[
            verdicts_table(
                "Median and bad case", {n: c.verdict for n, c in cases.items()}, grounds
            ),
            *_year_tables(years, median),
            *_sizes_table(sizes),
            verdicts_table("What if", {name: c.verdict for name, c in case.sensitivities.items()}),
            _streams_table(median),
            *_wear_table(wear, median),
            lines_table(
                f"The bill from {bill['from']} to {bill['to']}",
                bill["lines"],
                currency,
                "Without the purchase",
                peak_notes(bill, "without it"),
            ),
        ],
        remarks=[f"Note: {note}" for note in notes[:_MOST_NOTES]],
        charts=[_balance_chart(cases)],
        assumptions=[*_terms(median), *assumptions_for(site, fades=True)],
    )
    return report.warned_of([site], warnings)


def _keys(life: Life) -> Object:
    flows, (kwh, kw, pv_kw) = life.verdict.flows, purchase_of(life.site, life.finance)
    return {
        "battery_kwh": kwh,
        "battery_kw": kw,
        "pv_kw": pv_kw,
        **life.verdict.as_keys(),
        "equity_eur": flows.equity_eur,
        "project_irr": flows.project_irr,
        "min_debt_cover": flows.min_debt_cover,
    }


def _years(life: Life) -> list[Object]:
    flows, batteries = life.verdict.flows, bought_batteries(life.site, life.finance)
    cycle_kwh = sum(1 / battery.cycles(1.0) for battery in batteries) or np.inf
    columns = {
        "capacity_kwh": life.capacity_kwh,
        "cycles": 1000 * life.gains[DISCHARGED] / cycle_kwh,
        **{key: getattr(flows, key) for key in (*_MONEY, "debt_cover")},
    }
    return [
        {"year": n + 1, **{k: None if np.isnan(v[n]) else float(v[n]) for k, v in columns.items()}}
        for n in range(life.finance.years)
    ]


def _lead(case: BusinessCase, bill: Object) -> Iterator[str]:
    median, bad, currency = case.median.verdict, case.bad.verdict, case.median.site.currency
    result = f"{whole(abs(bad.flows.npv_eur))} {currency}"
    if bad.pays:
        yield f"It also pays in the bad case, in which it gains {result}."
    else:
        yield f"In the bad case it {'does not pay, and ' * median.pays}loses {result}."
    best = max((life.verdict for life in case.sizes), key=lambda v: v.flows.npv_eur, default=None)
    if best and best.pays and best.flows.npv_eur > median.flows.npv_eur:
        priced = " Its price is only scaled from this one's." * (
            not best.flows.finance.prices_sizes
        )
        yield f"Another size does better. {best.sentence}{priced}"
    elif best:
        yield (
            "No other size that was tried does better."
            if median.pays
            else "None of the sizes that were tried pays."
        )
    own, without = (f"{whole(bill[key])} {currency}" for key in ("bill_eur", "idle_bill_eur"))
    yield (
        f"From {bill['from']} to {bill['to']}, the electricity bill would have been {own} with it "
        f"and {without} without it." + " A negative bill is an income." * (bill["bill_eur"] < 0)
    )


def _grounds(case: BusinessCase) -> Iterator[str]:
    backtests, finance, site = case.backtests, case.median.finance, case.median.site
    days, bad = settled_days([backtests.whole.frame]), finance.bad_case
    yield (
        f"The median takes the {days:.0f} days from {backtests.period.first_day} to "
        f"{backtests.period.last_day} for each of {finance.years} years, but for ageing, inflation "
        "and any price paths below. So few prices say little about so many years: spreads and "
        "reserve prices change from year to year, and fall as more batteries are built."
    )
    parts = []
    if site.price_series and bad.spread < 1:
        spreads = "price spreads and reserve prices" if site.reserve_names else "price spreads"
        parts.append(f"a backtest with {spreads} at {bad.spread:.0%}")
    if (weak := case.weak_year_share) < 0.995:
        parts.append(
            f"only {weak:.0%} of the saving in every year, as in the worst tenth of years drawn "
            "from these weeks"
        )
    parts.append(f"an investment of {bad.investment:.0%}")
    yield (
        f"The bad case has {', and '.join(parts)}. It is an assumption, and not the worst that "
        "can happen."
    )
    if len(run_at_kwh := case.median.run_at_kwh) > 1:
        listed = f"{', '.join(map(whole, run_at_kwh[:0:-1]))} and {whole(run_at_kwh[0])}"
        yield f"The batteries were backtested at {listed} kWh. The other years lie between those."
    if backtests.sample != [backtests.period]:
        months = ", ".join(f"{days.first_day:%Y-%m}" for days in backtests.sample)
        yield (
            f"Faded batteries, other sizes and other spreads were run on {months}, and scaled to "
            "the whole. `--every-day` runs them on all days."
        )


def _warnings(case: BusinessCase) -> list[str]:
    outcome, life = case.backtests.whole.outcome, case.median
    warnings = [f"the backtest broke a limit, first {outcome.overload}."] * bool(outcome.overload)
    if failures := sum(trial.outcome.fallbacks for trial in case.backtests.trials):
        warnings.append(f"the strategy failed {failures} times, and a simpler one stood in.")
    days = settled_days([case.backtests.whole.frame])
    if life.site.has_yearly_charge and days < WHOLE_YEAR_DAYS:
        warnings.append(
            f"the peak of these {days:.0f} days is taken for a year's, and their bill has the "
            "whole yearly charge; run a whole year before you rely on that saving."
        )
    if life.capacity_kwh.min() < _WORN_OUT * life.capacity_kwh[0]:
        warnings.append(
            f"the batteries are run below {_WORN_OUT:.0%} of their capacity, where they may fail; "
            "add [finance.replacement], or lower years."
        )
    return warnings + unserved_heat("the backtest", outcome.heat_unserved_kwh)


def _year_tables(years: Sequence[Object], life: Life) -> Iterator[Table]:
    currency, flows = life.site.currency, life.verdict.flows
    opening = ["0", "", "", "", whole(-flows.equity_eur), whole(-flows.equity_eur)]
    rows = [
        [
            str(year["year"]),
            *(whole(year[key]) for key in ("capacity_kwh", "saving_eur")),
            whole(year["saving_eur"] - year["cash_eur"]),
            *(whole(year[key]) for key in ("cash_eur", "balance_eur")),
        ]
        for year in years
    ]
    headings = ["Year", "Capacity, kWh", "Saving", "Outgoings", "Cash", "Balance"]
    note = "The capacity is as the year begins. The saving is before wear, since ageing is counted."
    yield Table(f"The years, in {currency}", headings, [opening, *rows], [note])
    parts = {
        "Marketer": "marketer_eur",
        "Running costs": "running_eur",
        "Replacement": "replacement_eur",
        "Interest": "interest_eur",
        "Repayment": "repayment_eur",
        "Tax": "tax_eur",
    }
    parts = {heading: key for heading, key in parts.items() if any(year[key] for year in years)}
    if len(parts) > 1:
        rows = [
            [str(year["year"]), *(whole(year[key]) for key in parts.values())] for year in years
        ]
        for row, year in zip(rows, years, strict=True) if flows.loan_eur else ():
            row.append("" if year["debt_cover"] is None else f"{year['debt_cover']:.2f}")
        headings = ["Year", *parts, *["Debt cover"] * bool(flows.loan_eur)]
        yield Table(f"The outgoings, in {currency}", headings, rows)


def _sizes_table(sizes: Sequence[Life]) -> Iterator[Table]:
    if len(sizes) > 1:
        note = (
            "Each price is taken to grow with the capacity. For true prices, give "
            "investment_eur_kwh and investment_eur_kw."
        )
        verdicts = {capitalised(life.verdict.what): life.verdict for life in sizes}
        yield verdicts_table("Which size", verdicts, [note] * (not sizes[0].finance.prices_sizes))


def _streams_table(life: Life) -> Table:
    first_eur = {name: float(values[0]) for name, values in life.gains.items()}
    rows = [[STREAM_LABELS[s], whole(first_eur[s])] for s in STREAMS if round(first_eur[s])]
    saving_eur, last = sum(first_eur[stream] for stream in STREAMS), len(rows)
    rows.append(["Saving in a year, when new", whole(saving_eur)])
    rows.append(["After wear, as a backtest counts it", whole(saving_eur + first_eur[WEAR])])
    return Table("Where the saving comes from", ["", life.site.currency], rows, sums=[last])


def _wear(life: Life) -> Iterator[Object]:
    """The batteries' price is spread over the capacity that they can lose."""
    finance, replacement = life.finance, life.finance.replacement
    kwh, cost_eur = purchase_of(life.site, finance)[0], life.investment_eur * life.battery_share
    cost_eur *= replacement.cost_share if replacement else 1.0
    usable = 1 - ((replacement and replacement.below_capacity) or END_OF_LIFE)
    years = int(life.is_replaced.argmax()) + 1 if life.is_replaced.any() else finance.years
    for battery, use in zip(bought_batteries(life.site, finance), life.uses, strict=True):
        mwh = years * use.cycles / battery.cycles(1000.0)
        worn_eur = cost_eur * battery.capacity_kwh / kwh * lost_by_use(battery, use, years) / usable
        yield {
            "name": battery.name,
            "ageing": _ageing_in_words(battery),
            "cycles_per_year": use.cycles,
            "wear_eur_mwh": battery.wear_eur_mwh,
            "implied_wear_eur_mwh": worn_eur / mwh if mwh > 1e-6 else None,
        }


def _ageing_in_words(battery: Battery) -> str:
    if battery.fade_per_year is not None:
        return f"by {100 * battery.fade_per_year:g}% of its new capacity a year"
    if battery.capacity_by_year or battery.capacity_by_cycles:
        return "by the supplier's table"
    return f"with its use, by Naumann's model of an LFP cell at {battery.temperature_c:g} °C"


def _wear_table(wear: Sequence[Object], life: Life) -> Iterator[Table]:
    if wear:
        keys, unit = (
            ("cycles_per_year", "implied_wear_eur_mwh", "wear_eur_mwh"),
            f"{life.site.currency}/MWh",
        )
        rows = [
            [b["name"], *("" if b[key] is None else whole(b[key]) for key in keys)] for b in wear
        ]
        notes = [f"{battery['name']} ages {battery['ageing']}." for battery in wear]
        notes.append(
            "The implied wear is the price of the capacity that each MWh discharged uses up."
        )
        headings = ["Battery", "Cycles a year", f"Implied wear, {unit}", f"Traded with, {unit}"]
        yield Table("Use and wear", headings, rows, notes)


def _balance_chart(cases: dict[str, Life]) -> Chart:
    lines = {}
    for name, life in cases.items():
        balance_eur = [-life.verdict.flows.equity_eur, *life.verdict.flows.balance_eur.tolist()]
        lines[name] = list(range(len(balance_eur))), balance_eur
    return Chart("The balance, year by year", "Year", cases["Median"].site.currency, lines)


def _terms(life: Life) -> Iterator[str]:
    finance = life.finance
    yield (
        "The investment is paid at the start, and each year's cash comes at its end. Nothing is "
        f"left to sell after {finance.years} years. Inflation is {100 * finance.inflation:g}%."
    )
    for stream in (s for s in STREAMS if set(getattr(finance.price_paths, s)) != {1}):
        path = ", ".join(f"{multiple:.0%}" for multiple in getattr(finance.price_paths, stream))
        yield f"{STREAM_LABELS[stream]}: the years save {path} of the backtest's, and so on."
    if finance.marketer_share:
        yield f"A marketer takes {100 * finance.marketer_share:g}% of what the markets earn."
    if replaced := ", ".join(map(str, np.flatnonzero(life.is_replaced) + 1)):
        yield f"The batteries are replaced after year {replaced}. Debt cover leaves that out."
    if loan := finance.loan:
        yield (
            f"A loan at {100 * loan.rate:g}% pays for {loan.share:.0%} of it, over {loan.years} "
            "years. The value, the return and the payback are the owner's, after that loan."
        )
    if tax := finance.tax:
        yield (
            f"Tax is {100 * tax.rate:g}% of the profit, with depreciation over "
            f"{tax.depreciation_years} years."
        )
    else:
        yield "No tax on profit is counted."
    if finance.pv_eur_kw:
        yield "The PV gives the same in every year."

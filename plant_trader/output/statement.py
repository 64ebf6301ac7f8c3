"""A statement as an object for JSON, and that object as text, a page and a spreadsheet."""

from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

from rich.console import Console

from adapters.dashboard.bills import bill_object, line_object
from adapters.dashboard.pages import plain_page
from adapters.files.intervals_file import write_intervals
from adapters.files.writing import writing
from adapters.ledger.statement import Statement
from plant_trader.output.bill import lines_table, peak_notes, worked_out
from plant_trader.output.formatting import euros
from plant_trader.output.study_report import Table
from plant_trader.output.workbook import MONEY, Cell, Sheet, write_workbook
from trader.accounting.bill import OTHER
from trader.accounting.bill_items import EARLIER
from trader.accounting.costs import ITEM_LABELS
from trader.accounting.invoice import Difference
from trader.accounting.sharing import CORRECTIONS, GAIN
from trader.markets.venues import USUAL_RULES

# What the lines that end in these words mean, for an owner who has not read the manual.
_MEANINGS = {
    ITEM_LABELS["imbalance_eur"]: "The meter's difference from the trades, priced as if alone.",
    EARLIER: "The part of the peak that earlier days had set. The period's invoice has all of it.",
    ITEM_LABELS["wear_eur"]: "What discharging costs in battery life. Nobody invoices it.",
    OTHER: "A peak that was set while nothing was settled, or a change of the tariff.",
    **{
        venue.label: "Power that was kept ready for the grid, times the hours."
        for venue in USUAL_RULES.values()
        if venue.is_reserve
    },
    CORRECTIONS: "The machines ran otherwise than they would have alone. This repays the cost.",
    GAIN: "The members' imbalances partly cancel. This is the site's part of what that saved.",
}
Object = dict[str, Any]


def statement_object(
    month: Statement, member: str | None, invoice: Sequence[Difference] | None = None
) -> Object:
    """That of one member says nothing of the others, nor of the pool's money."""
    bills = [bill for bill in month.bills if member in (None, bill.site)]
    whole = {
        "cost_eur": month.cents / 100,
        "pool_account_eur": month.account_cents / 100,
        "party_lines": list(map(line_object, month.party_lines)),
        "provisional_intervals": month.provisional_intervals,
    }
    own = {
        "cost_eur": sum(bill.cents for bill in bills) / 100,
        "pool_account_eur": 0.0,
        "provisional_intervals": sum(bill.provisional_intervals for bill in bills),
    }
    return {
        "site": member or month.site.name,
        "pool": month.site.name if month.site.pool else None,
        "month": f"{month.first_day:%Y-%m}",
        "from": str(month.first_day),
        "to": str(month.last_day),
        "currency": month.site.currency,
        "mode": month.mode,
        "synthetic": month.synthetic,
        "guessed": bool(month.site.tariff and month.site.tariff.guessed),
        **(own if member else whole),
        "members": list(map(bill_object, bills)),
        **({"invoice": _invoice_object(invoice)} if invoice else {}),
    }


def _invoice_object(rows: Sequence[Difference]) -> Object:
    return {
        "cost_eur": round(sum(row.invoice_cost_eur for row in rows), 2),
        "difference_eur": round(sum(row.difference_eur for row in rows), 2) + 0.0,
        "lines": [row._asdict() for row in rows],
    }


def _title(statement: Object) -> str:
    return f"{statement['site']}: statement for {statement['from']} to {statement['to']}"


def _preface(statement: Object) -> list[str]:
    site, pool, cost_eur, currency = (
        statement[k] for k in ("site", "pool", "cost_eur", "currency")
    )
    whose = f"{site}, a member of the pool {pool}," if pool not in (None, site) else site
    amount = f"{'earned' if cost_eur < 0 else 'cost'} {euros(abs(cost_eur))}"
    lines = [f"In all, {whose} {amount} {currency}. A negative cost is an earning."]
    if pool != site:
        (own,) = statement["members"]
        billed, idle = euros(own["bill_eur"]), euros(own["idle_bill_eur"])
        saved_eur = own["idle_cost_eur"] - own["cost_eur"]
        lines.append(
            f"The electricity bill was {billed} {currency}, against {idle} {currency} with the "
            f"machines at rest. After the site's own costs, controlling it "
            f"{'saved' if saved_eur >= 0 else 'lost'} {euros(abs(saved_eur))} {currency}."
        )
    if statement["synthetic"]:
        lines.append("The data are SYNTHETIC.")
    if statement["guessed"]:
        lines.append("The tariff's prices are guesses.")
    if statement["mode"] != "live":
        lines.append(f"The mode is {statement['mode']}, so no real trade was made.")
    if count := statement["provisional_intervals"]:
        lines.append(f"{count} intervals are provisional: a reading or a price had to be assumed.")
    return lines


def _meanings(statement: Object) -> list[str]:
    names = dict.fromkeys(line["name"] for m in statement["members"] for line in m["lines"])
    return [f"{n}: {text}" for n in names for end, text in _MEANINGS.items() if n.endswith(end)]


def _tables(statement: Object) -> Iterator[Table]:
    currency = statement["currency"]
    if statement["pool"] and "party_lines" in statement:
        keys = ("alone_cost_eur", "idle_cost_eur", "cost_eur")
        rows = [[m["site"], *(euros(m[key]) for key in keys)] for m in statement["members"]]
        rows.append(["The pool's account", "", "", euros(statement["pool_account_eur"])])
        rows.append(["Total", "", "", euros(statement["cost_eur"])])
        yield Table("Members", ["Member", "Alone", "Idle", "Cost"], rows, sums=[len(rows) - 1])
        note = "The rest of the total is what the members pay to others, such as network fees."
        yield lines_table(
            "The trading party's bill", statement["party_lines"], currency, "", [note]
        )
    for member in statement["members"]:
        notes = peak_notes(member, "at rest")
        if statement["pool"]:
            alone = euros(member["alone_cost_eur"])
            notes.append(f"Alone, with the same trades, it would have cost {alone} {currency}.")
        yield lines_table(member["site"], member["lines"], currency, "Machines at rest", notes)
    if "invoice" in statement:
        yield _invoice_table(statement["invoice"], currency)


def _invoice_table(invoice: Object, currency: str) -> Table:
    lines, more_eur = invoice["lines"], invoice["difference_eur"]
    rows = [
        [
            " = ".join(dict.fromkeys(filter(None, (line["name"], line["invoice_name"])))),
            euros(line["cost_eur"]),
            euros(line["invoice_cost_eur"]),
            euros(line["difference_eur"]),
            line["cause"],
        ]
        for line in lines
    ]
    totals_eur = invoice["cost_eur"] - more_eur, invoice["cost_eur"], more_eur
    rows.append(["Total", *map(euros, totals_eur), ""])
    notes = [
        f"{line['name']}: the invoice has "
        f"{worked_out(line['invoice_quantity'], '', line['invoice_rate'])}, and this statement "
        f"{worked_out(line['quantity'], '', line['rate'])}."
        for line in lines
        if "quantity" in line["cause"] or "rate" in line["cause"]
    ]
    if any(line["name"] is None for line in lines):
        notes.append("To pair two lines, put this statement's name in the invoice's column `line`.")
    verdict = "The invoice agrees with this statement."
    if any(line["cause"] for line in lines):
        way = "more" if more_eur >= 0 else "less"
        verdict = f"The invoice asks {euros(abs(more_eur))} {currency} {way} than this statement."
    headings = ["Line", "Statement", "Invoice", "Difference", "Differs by"]
    return Table("Against the invoice", headings, rows, [verdict, *notes], [len(rows) - 1])


def print_statement(console: Console, statement: Object) -> None:
    console.print(_title(statement), style="bold")
    console.print(*_preface(statement), sep="\n", soft_wrap=True)
    for table in _tables(statement):
        table.print_to(console)
    console.print("", *_meanings(statement), sep="\n", soft_wrap=True)


def write_page(path: Path, statement: Object) -> None:
    def paragraphs(lines: Sequence[str]) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in lines)

    def row(tag: str, cells: Sequence[str], is_sum: bool = False) -> str:
        opening = '<tr class="sum">' if is_sum else "<tr>"
        return f"{opening}{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    cards = [
        f'<h2>{escape(title)}</h2><div class="scroll"><table><thead>{row("th", headings)}</thead>'
        f"<tbody>{''.join(row('td', cells, n in sums) for n, cells in enumerate(rows))}</tbody>"
        f"</table></div>{paragraphs(notes)}"
        for title, headings, rows, notes, sums in _tables(statement)
    ]
    cards.insert(0, paragraphs(_preface(statement)))
    if meanings := _meanings(statement):
        cards.append(f"<h2>What the lines mean</h2>{paragraphs(meanings)}")
    with writing(path):
        path.write_bytes(plain_page(_title(statement), cards).encode())


def write_spreadsheet(path: Path, statement: Object) -> None:
    members = statement["members"]
    lines = [{"site": member["site"], **line} for member in members for line in member["lines"]]
    totals = [{k: v for k, v in member.items() if not isinstance(v, list)} for member in members]
    if eur := statement["pool_account_eur"]:  # so that the columns add up to the whole
        account = {"site": statement["pool"], "name": "The pool's account", "cost_eur": eur}
        lines.append(dict.fromkeys(lines[0]) | account)
        totals.append(dict.fromkeys(totals[0]) | {"site": account["name"], "cost_eur": eur})
    if path.suffix.lower() == ".csv":
        write_intervals(path, lines)
        return
    tables = {
        "Members": totals,
        "Lines": lines,
        "Peaks": [{"site": m["site"], **peak} for m in members for peak in m["billed_peaks"]],
        "Party": statement.get("party_lines"),
        "Invoice": statement.get("invoice", {}).get("lines"),
    }
    sheets = {name: _sheet(rows, statement["currency"]) for name, rows in tables.items() if rows}
    about = (_title(statement), *_preface(statement), *_meanings(statement))
    write_workbook(path, sheets | {"About": [[line] for line in about]})


def _sheet(rows: Sequence[Object], currency: str) -> Sheet:
    """The headings are the keys, in the site's currency."""
    headings = [key.replace("_eur", f"_{currency.lower()}") for key in rows[0]]
    return [
        headings,
        *([Cell(v, MONEY) if k.endswith("_eur") else v for k, v in row.items()] for row in rows),
    ]

"""A statement as an object for JSON, and that object as text, a page and a spreadsheet."""

import io
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table

from adapters.dashboard.pages import plain_page
from adapters.files.intervals_file import write_intervals
from adapters.ledger.statement import Statement
from plant_trader.output.formatting import euros
from trader.accounting.costs import ITEM_LABELS
from trader.accounting.statement import CORRECTIONS, GAIN, Bill, Line
from trader.errors import InputError
from trader.markets.venues import USUAL_RULES

# What the lines mean, for an owner who has not read the manual.
_MEANINGS = {
    ITEM_LABELS["day_ahead_eur"]: "The energy bought less the energy sold, each at its own price.",
    ITEM_LABELS["imbalance_eur"]: "The meter's difference from the trades, priced as if alone.",
    ITEM_LABELS["tariff_eur"]: "Network fees and levies, less any payment for export.",
    ITEM_LABELS["demand_eur"]: "What these days added to the charge for the highest import.",
    **{
        venue.label: "Power that was kept ready for the grid, times the hours."
        for venue in USUAL_RULES.values()
        if venue.is_reserve
    },
    CORRECTIONS: "The machines ran otherwise than they would have alone. This repays the cost.",
    GAIN: "The members' imbalances partly cancel. This is the site's part of what that saved.",
}
Object = dict[str, Any]


class _Section(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[Any]]  # the last is the total
    remarks: list[str]


def statement_object(month: Statement, member: str | None) -> Object:
    """That of one member says nothing of the others, nor of the pool's money."""
    bills = [bill for bill in month.bills if member in (None, bill.site)]
    whole = {
        "cost_eur": month.cents / 100,
        "pool_account_eur": month.account_cents / 100,
        "party_lines": list(map(_line, month.party_lines)),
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
        **(own if member else whole),
        "members": list(map(_bill, bills)),
    }


def _bill(bill: Bill) -> Object:
    return {
        "site": bill.site,
        "cost_eur": bill.cents / 100,
        "alone_cost_eur": bill.alone_cents / 100,
        "idle_cost_eur": round(bill.idle_eur, 2) + 0.0,
        "peak_kw": round(bill.peak_kw, 3),
        "idle_peak_kw": round(bill.idle_peak_kw, 3),
        "provisional_intervals": bill.provisional_intervals,
        "lines": list(map(_line, bill.lines)),
    }


def _line(line: Line) -> Object:
    return dict(zip(("name", "quantity", "unit"), line, strict=False), cost_eur=line.cents / 100)


def _title(statement: Object) -> str:
    return f"{statement['site']}: statement for {statement['from']} to {statement['to']}"


def _preface(statement: Object) -> list[str]:
    site, pool, cost_eur = (statement[key] for key in ("site", "pool", "cost_eur"))
    whose = f"{site}, a member of the pool {pool}," if pool not in (None, site) else site
    amount = f"{'earned' if cost_eur < 0 else 'cost'} {euros(abs(cost_eur))}"
    lines = [f"In all, {whose} {amount} {statement['currency']}. A negative cost is an earning."]
    if statement["synthetic"]:
        lines.append("The data are SYNTHETIC.")
    if statement["mode"] != "live":
        lines.append(f"The mode is {statement['mode']}, so no real trade was made.")
    if count := statement["provisional_intervals"]:
        lines.append(f"{count} intervals are provisional: a reading or a price had to be assumed.")
    return lines


def _meanings(statement: Object) -> list[str]:
    names = {line["name"] for member in statement["members"] for line in member["lines"]}
    return [f"{name}: {meaning}" for name, meaning in _MEANINGS.items() if name in names]


def _sections(statement: Object) -> Iterator[_Section]:
    currency, headings = statement["currency"], ["Line", "Quantity", "Unit", "Cost"]

    def rows(lines: list[Object]) -> list[list[Any]]:
        total_eur = round(sum(line["cost_eur"] for line in lines), 2)
        return [*(list(line.values()) for line in lines), ["Total", None, "", total_eur]]

    if statement["pool"] and "party_lines" in statement:
        keys = ("site", "alone_cost_eur", "idle_cost_eur", "cost_eur")
        members = [[member[key] for key in keys] for member in statement["members"]]
        members.append(["The pool's account", None, None, statement["pool_account_eur"]])
        members.append(["Total", None, None, statement["cost_eur"]])
        yield _Section("Members", ["Member", "Alone", "Idle", "Cost"], members, [])
        remark = "The rest of the total is what the members pay to others, such as network fees."
        yield _Section(
            "The trading party's bill", headings, rows(statement["party_lines"]), [remark]
        )
    for member in statement["members"]:
        idle = euros(member["idle_cost_eur"])
        peak_kw, idle_kw = member["peak_kw"], member["idle_peak_kw"]
        remarks = [
            f"With its machines at rest, it would have cost {idle} {currency}.",
            f"Its highest import was {peak_kw:,.1f} kW, against {idle_kw:,.1f} kW at rest.",
        ]
        if statement["pool"]:
            alone = euros(member["alone_cost_eur"])
            remarks.append(f"Alone, with the same trades, it would have cost {alone} {currency}.")
        yield _Section(member["site"], headings, rows(member["lines"]), remarks)


def _text(cell: object) -> str:
    return euros(cell) if isinstance(cell, float) else str(cell or "")


def print_statement(console: Console, statement: Object) -> None:
    console.print(_title(statement), style="bold")
    for line in _preface(statement):
        console.print(line, soft_wrap=True)
    for title, headings, rows, remarks in _sections(statement):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for number, heading in enumerate(headings):
            table.add_column(
                heading, justify="left" if heading == "Unit" or not number else "right"
            )
        for row in rows:
            table.add_row(*map(_text, row), style="bold" if row is rows[-1] else None)
        console.print(f"\n{title}", style="bold", end="")
        console.print(table)
        for line in remarks:
            console.print(line, soft_wrap=True)
    console.print("", *_meanings(statement), sep="\n", soft_wrap=True)


def write_page(path: Path, statement: Object) -> None:
    def paragraphs(lines: list[str]) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in lines)

    def row(tag: str, cells: list[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(_text(cell))}</{tag}>' for cell in cells)}</tr>"

    cards = [
        f'<h2>{escape(title)}</h2><table class="bill"><thead>{row("th", headings)}</thead>'
        f"<tbody>{''.join(row('td', cells) for cells in rows)}</tbody></table>{paragraphs(remarks)}"
        for title, headings, rows, remarks in _sections(statement)
    ]
    cards.insert(0, paragraphs(_preface(statement)))
    if meanings := _meanings(statement):
        cards.append(f"<h2>What the lines mean</h2>{paragraphs(meanings)}")
    _write(path, plain_page(_title(statement), cards).encode())


def write_spreadsheet(path: Path, statement: Object) -> None:
    lines = [{"site": m["site"], **line} for m in statement["members"] for line in m["lines"]]
    if statement["pool_account_eur"]:
        account: Object = {"name": "The pool's account", "quantity": None, "unit": ""}
        lines.append(
            {"site": statement["pool"], **account, "cost_eur": statement["pool_account_eur"]}
        )
    if path.suffix.lower() == ".csv":
        write_intervals(path, lines)
        return
    from openpyxl import Workbook

    members = [{k: v for k, v in member.items() if k != "lines"} for member in statement["members"]]
    if statement["pool_account_eur"]:  # so that the column adds up to the whole
        account = {"site": "The pool's account", "cost_eur": statement["pool_account_eur"]}
        members.append(dict.fromkeys(members[0]) | account)
    about = [{_title(statement): line} for line in (*_preface(statement), *_meanings(statement))]
    sheets = {
        "Members": members,
        "Lines": lines,
        "Party": statement.get("party_lines"),
        "About": about,
    }
    workbook, content = Workbook(), io.BytesIO()
    del workbook[workbook.sheetnames[0]]
    for name, table in ((name, table) for name, table in sheets.items() if table):
        sheet = workbook.create_sheet(name)
        sheet.freeze_panes = "A2"
        for cells in (table[0], *(row.values() for row in table)):
            sheet.append(list(cells))
        for column in sheet.columns:
            width = max(len(str(cell.value)) for cell in column)
            sheet.column_dimensions[column[0].column_letter].width = min(width + 2, 120)
            for cell in column:
                if isinstance(cell.value, str):
                    cell.data_type = "s"  # never a formula
                elif str(column[0].value).endswith("_eur"):
                    cell.number_format = "#,##0.00"
    workbook.save(content)
    _write(path, content.getvalue())


def _write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); name another") from None

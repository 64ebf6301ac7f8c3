"""A statement, as tables, text, a spreadsheet and a page."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import sqlalchemy as sa
from rich.console import Console

from adapters.files.intervals_file import check_writable
from adapters.files.invoice import read_invoice
from adapters.ledger.database import describe, in_use
from adapters.ledger.reader import RunReader
from adapters.ledger.statement import read_statement
from plant_trader.inputs.arguments import PathText, as_path
from plant_trader.output import statement as output
from plant_trader.output.console import as_text
from trader.accounting.invoice import compare_invoice
from trader.errors import InputError
from trader.inputs.market_time import Period


class Statement:
    """What `Result.statement` returns. Costs are positive and earnings negative."""

    def __init__(
        self,
        database: sa.Engine,
        run_id: int | None,
        site_name: str | None,
        month: str | None,
        member: str | None,
        days: Period | None = None,
        invoice: PathText | None = None,
    ) -> None:
        with in_use(database), database.connect() as connection:
            run = RunReader(connection, run_id, site_name).run
            read = read_statement(connection, run.pool_id or run.id, month, days)
        member = member or (run.site if run.pool_id else None)
        if member and member not in (bill.site for bill in read.bills):
            raise InputError(
                f"{read.site.name} has no member {member!r} in {read.first_day:%Y-%m}; "
                "name another month, or leave out the member to see their names"
            )
        self._month, self._member, self._ledger = read, member, Path(describe(database.url))
        self._invoice = None
        if invoice:
            if read.site.pool and not member:
                raise InputError("an invoice is one site's; name the member that it is for")
            (bill,) = (bill for bill in read.bills if member in (None, bill.site))
            self._invoice = compare_invoice(bill.lines, read_invoice(as_path(invoice)))

    def __repr__(self) -> str:
        return as_text(self._print_to)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The keys that `--json` prints."""
        return output.statement_object(self._month, self._member, self._invoice)

    @cached_property
    def members(self) -> pd.DataFrame:
        """A row for each member."""
        return (
            pd.DataFrame(self.summary["members"])
            .drop(columns=["lines", "billed_peaks"])
            .set_index("site")
        )

    @cached_property
    def lines(self) -> pd.DataFrame:
        """A row for each line of each member."""
        members = self.summary["members"]
        return pd.DataFrame({"site": m["site"], **line} for m in members for line in m["lines"])

    def write_html(self, path: PathText) -> None:
        """One page to send or print, which needs no network and runs no script."""
        output.write_page(self._writable(path), self.summary)

    def write_spreadsheet(self, path: PathText) -> None:
        """A workbook, or the lines alone if the name ends in `.csv`."""
        if as_path(path).suffix.lower() not in (".xlsx", ".csv"):
            raise InputError(f"{path}: cannot be written in that format; name a .xlsx or .csv file")
        output.write_spreadsheet(self._writable(path), self.summary)

    def _writable(self, path: PathText) -> Path:
        check_writable(target := as_path(path), [self._ledger])
        return target

    def _print_to(self, console: Console) -> None:
        output.print_statement(console, self.summary)

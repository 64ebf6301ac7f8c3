"""Prints a result of the Python API, and writes the files that the options ask for."""

from pathlib import Path
from typing import TYPE_CHECKING

import sqlalchemy as sa

from plant_trader.output.console import print_json, results
from plant_trader.results import Result

if TYPE_CHECKING:
    from plant_trader.statements import Statement
    from plant_trader.studies import Study


def print_result(result: "Result | Study | Statement", html: Path | None, as_json: bool) -> None:
    if html:
        result.write_html(html)
    if as_json:
        print_json(result.summary)
    else:
        result._print_to(results)


def print_run(
    result: Result,
    intervals: Path | None,
    html: Path | None,
    as_json: bool,
    member_intervals: Path | None = None,
) -> None:
    if member_intervals:
        result.write_member_intervals(member_intervals)
    if intervals:
        result.write_intervals(intervals)
    print_result(result, html, as_json)
    if as_json:
        return
    if ledger := result.summary["ledger"]:
        results.print(f"Ledger: {ledger} (run {result.summary['run']})", soft_wrap=True)
    if html:
        results.print(f"Report: {html.absolute()}", soft_wrap=True)


def report(
    database: sa.Engine,
    run_id: int | None,
    intervals: Path | None,
    as_json: bool,
    kept: bool = True,
    site_name: str | None = None,
    html: Path | None = None,
) -> None:
    """For a command that has the ledger open. `kept` is false if that is to be thrown away."""
    print_run(Result(database, run_id, site_name, kept), intervals, html, as_json)

"""A ledger's run as an HTML report."""

from pathlib import Path

import sqlalchemy as sa

from adapters.dashboard.pages import write_report
from adapters.dashboard.view import LedgerView
from trader.accounting.frame import Frame
from trader.arrays import Floats
from trader.inputs.market_time import Period


def write_html(
    database: sa.Engine,
    run_id: int,
    path: Path,
    known: Frame | None = None,
    chosen_days: Period | None = None,
) -> None:
    """`known` is a frame of the run that has been read already."""
    view = LedgerView(database, run_id, _hindsight, known, chosen_days)
    run = view.run()
    days = {f"days/{day['day']}": day for day in view.days()}
    members = {"pool": view.members()} if run["site"]["pool"] else {}
    write_report(path, run["site"]["name"], {"run": run, "money": view.money(), **members, **days})


def _hindsight(frame: Frame) -> Floats | None:
    from strategies.hindsight.runs import hindsight_of  # the optimiser takes seconds to load

    return hindsight_of(frame)

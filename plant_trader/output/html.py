"""A ledger's run as an HTML report."""

from pathlib import Path

import sqlalchemy as sa

from adapters.dashboard.pages import write_report
from adapters.dashboard.view import LedgerView
from strategies.baselines import hindsight_of


def write_html(database: sa.Engine, run_id: int, path: Path) -> None:
    view = LedgerView(database, run_id, hindsight_of)
    run = view.run()
    days = {f"days/{day['day']}": day for day in view.days()}
    write_report(path, run["site"]["name"], {"run": run, "money": view.money(), **days})

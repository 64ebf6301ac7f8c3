"""Read a ledger."""

from contextlib import AbstractContextManager

import pandas as pd
import sqlalchemy as sa

from adapters.ledger.database import describe, ledger_url, open_database
from adapters.ledger.reader import finished_runs
from plant_trader.inputs.arguments import Day, PathText, as_days
from plant_trader.results import Result
from plant_trader.statements import Statement

_RUN_COLUMNS = ["id", "site", "mode", "strategy", "first_day", "synthetic"]


class Ledger:
    """The runs in a ledger. It holds no connection open, so a service may write meanwhile."""

    def __init__(self, location: PathText) -> None:
        url = ledger_url(str(location))
        # A file's path is made absolute, since a notebook may change its folder later.
        self._location = describe(url) if url.get_backend_name() == "sqlite" else str(location)
        with self._open():
            pass  # so that a wrong location is reported at once

    def __repr__(self) -> str:
        return f"Ledger({describe(ledger_url(self._location))!r})"

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each run, indexed by its number."""
        with self._open() as database, database.connect() as connection:
            rows = [run._asdict() for run in finished_runs(connection)]
        return pd.DataFrame(rows, columns=_RUN_COLUMNS).set_index("id").rename_axis("run")

    def run(
        self,
        number: int | None = None,
        *,
        site: str | None = None,
        first_day: Day | None = None,
        last_day: Day | None = None,
    ) -> Result:
        """The run with this number, or else the newest, of the named site or of any.

        With `first_day` or `last_day`, its summary, days, intervals and report are of those days.
        """
        with self._open() as database:
            return Result(database, number, site, days=as_days(first_day, last_day))

    def statement(
        self,
        month: str | None = None,
        member: str | None = None,
        *,
        run: int | None = None,
        site: str | None = None,
        first_day: Day | None = None,
        last_day: Day | None = None,
        invoice: PathText | None = None,
    ) -> Statement:
        """As `Result.statement`, without reading the rest of the run."""
        with self._open() as database:
            days = as_days(first_day, last_day)
            return Statement(database, run, site, month, member, days, invoice)

    def _open(self) -> AbstractContextManager[sa.Engine]:
        return open_database(self._location, create=False)


def open_ledger(location: PathText) -> Ledger:
    """Opens a SQLite file or a PostgreSQL URL. One from an older version is upgraded."""
    return Ledger(location)

"""One run of a ledger, as tables and figures."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd
import plotly.graph_objects as go
import sqlalchemy as sa
from rich.console import Console

from adapters.files.intervals_file import check_writable, write_intervals
from adapters.files.site_file import validate
from adapters.handover.schedule import schedule_of
from adapters.handover.settings import ScheduleSettings
from adapters.ledger.database import describe, in_use
from adapters.ledger.member_intervals import member_intervals
from adapters.ledger.members import member_runs
from adapters.ledger.reader import RunReader, Summary
from plant_trader.inputs.arguments import Day, PathText, as_day, as_days, as_path
from plant_trader.output import data_frames, figures
from plant_trader.output.console import as_text
from plant_trader.output.summary import print_summary, summary_object
from plant_trader.statements import Statement
from trader.errors import InputError
from trader.inputs.market_time import Period, iso
from trader.site import Site

log = logging.getLogger(__name__)


class Result:
    """What `backtest` and `Ledger.run` return. Each part is read when it is first asked for.

    Times are UTC and mark an interval's start. Costs are positive and earnings negative.
    """

    def __init__(
        self,
        database: sa.Engine,
        run_id: int | None = None,
        site_name: str | None = None,
        is_kept: bool = True,
        days: Period | None = None,
    ) -> None:
        self._database, self._is_kept, self._days = database, is_kept, days
        self._owner: Result | None = None  # whose ledger must last as long as this result
        with in_use(database), database.connect() as connection:
            reader = RunReader(connection, run_id, site_name, days)
            self._frame = reader.whole_frame()
            self._totals: Summary = reader.summary(self._frame)

    def __repr__(self) -> str:
        return as_text(self._print_to)

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a Result reads from its ledger, so it cannot be pickled; pickle its summary or "
            "tables, or keep the run with ledger="
        )

    @property
    def site(self) -> Site:
        """The run's latest settings."""
        return self._totals.site

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The totals, under the keys that `--json` prints."""
        ledger = describe(self._database.url) if self._is_kept else None
        return summary_object(self._totals, self._frame) | {"ledger": ledger}

    @cached_property
    def intervals(self) -> pd.DataFrame:
        """A row for each settled interval, with the columns that `--intervals` writes."""
        with self._reading() as reader:
            return data_frames.intervals_frame(reader.intervals())

    @cached_property
    def days(self) -> pd.DataFrame:
        """Each local day's realized and expected cost, its 10-90% band, and the realized items."""
        with self._reading() as reader:
            return data_frames.days_frame(self._frame, reader.bands_eur())

    @cached_property
    def curves(self) -> pd.DataFrame:
        """A row for each step of each day-ahead curve, whose volume holds from its price up."""
        with self._reading() as reader:
            return data_frames.curves_frame(reader.curves())

    @cached_property
    def orders(self) -> pd.DataFrame:
        """A row for each product that was ordered in any market: what was filled, and why."""
        with self._reading() as reader:
            return data_frames.orders_frame(reader.orders())

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """What the bids expected: means such as `pv_kw`, between `low_pv_kw` and `high_pv_kw`."""
        return data_frames.forecasts_of_run(self._frame)

    @cached_property
    def events(self) -> pd.DataFrame:
        """The run's notes, alarms and fallbacks."""
        with self._reading() as reader:
            return data_frames.events_frame(reader.events())

    @cached_property
    def members(self) -> pd.DataFrame:
        """A row for each member of a pool, with the cost of its own trades and errors."""
        with self._reading() as reader:
            return data_frames.members_frame(reader.members, self.site.market.interval_hours)

    @cached_property
    def member_intervals(self) -> pd.DataFrame:
        """The members' intervals, with a column `site`, as `--member-intervals` writes them."""
        lines = list(self._member_lines())
        table = data_frames.intervals_frame(
            {k: v for k, v in n.items() if k != "site"} for n in lines
        )
        table.insert(0, "site", [line["site"] for line in lines])
        return table

    def member(self, name: str) -> "Result":
        """One member's own run."""
        with in_use(self._database), self._database.connect() as connection:
            run_id = member_runs(connection, self._totals.run_id).get(name)
        if run_id is None:
            raise InputError(f"{self.site.name} has no member {name!r}; see its table of members")
        result = Result(self._database, run_id, is_kept=self._is_kept, days=self._days)
        result._owner = self
        return result

    def statement(
        self,
        month: str | None = None,
        member: str | None = None,
        *,
        first_day: Day | None = None,
        last_day: Day | None = None,
        invoice: PathText | None = None,
    ) -> Statement:
        """The bill of a month such as `"2025-06"` or of some days, for all or one member.

        By default it is of the last month. `invoice` is a file of lines to compare it with.
        """
        days = as_days(first_day, last_day)
        return Statement(self._database, self._totals.run_id, None, month, member, days, invoice)

    def plot(self) -> go.Figure:
        """Realized against expected cost, day by day and added up."""
        return figures.costs_figure(
            self._title("realized and expected cost"), self.days, self.site.currency
        )

    def plot_day(self, day: Day) -> go.Figure:
        """One local day: prices, load and PV beside their forecasts, the machines and the grid."""
        chosen, totals, calendar = as_day(day), self._totals, self.site.calendar
        if not totals.first_day <= chosen <= totals.last_day:
            raise InputError(
                f"{chosen} is not in this run; choose from {totals.first_day} to {totals.last_day}"
            )
        first = calendar.count(self._frame.start, calendar.start_of(chosen))
        forecast = self.forecasts.iloc[first : first + calendar.intervals_in(chosen)]
        actual = self.intervals.reindex(forecast.index)
        return figures.day_figure(self._title(str(chosen)), self.site, actual, forecast)

    def schedule(self, day: Day, **settings: str) -> str:
        """A day's confirmed position as text. It takes the settings of `[handover.schedule]`."""
        chosen, form = as_day(day), validate(settings, ScheduleSettings, "the schedule")
        with self._reading() as reader:
            trades = [trade for order in reader.orders(chosen) for trade in order.trades]
        if not (schedule := schedule_of(self.site, chosen, trades, form)):
            raise InputError(f"this run has no trade for {chosen}; choose another day")
        for note in schedule.notes:
            log.warning("%s", note)
        return schedule.text

    def write_html(self, path: PathText) -> None:
        """Writes the report that `--html` writes: one file, which needs no network."""
        from plant_trader.output.html import write_html

        with in_use(self._database):
            target = self._writable(path)
            write_html(self._database, self._totals.run_id, target, self._frame, self._days)

    def write_intervals(self, path: PathText) -> None:
        """Writes the CSV file that `--intervals` writes."""
        with self._reading() as reader:
            write_intervals(self._writable(path), reader.intervals())

    def write_member_intervals(self, path: PathText) -> None:
        """Writes the CSV file that `--member-intervals` writes."""
        write_intervals(self._writable(path), self._member_lines())

    def _member_lines(self) -> Iterator[dict[str, object]]:
        """All with the same columns. A single site is the only member."""
        own_id = self._totals.run_id
        with in_use(self._database), self._database.connect() as connection:
            run_ids = member_runs(connection, own_id) or {self.site.name: own_id}
            ends = self._frame.start, self._frame.time_of(self._frame.length)
            start, end = map(iso, ends)
            lines = member_intervals(connection, run_ids)
            yield from (n for n in lines if not self._days or start <= str(n["time"]) < end)

    @contextmanager
    def _reading(self) -> Iterator[RunReader]:
        with in_use(self._database), self._database.connect() as connection:
            yield RunReader(connection, self._totals.run_id, days=self._days)

    def _writable(self, path: PathText) -> Path:
        check_writable(target := as_path(path), [Path(describe(self._database.url))])
        return target

    def _title(self, subject: str) -> str:
        return f"{self.site.name}: {subject}" + ", on SYNTHETIC data" * self._totals.synthetic

    def _print_to(self, console: Console) -> None:
        print_summary(console, self._totals, self.summary)

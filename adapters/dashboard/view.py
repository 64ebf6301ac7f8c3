"""One run of a ledger, as the API's objects."""

import csv
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.dashboard.days import Ahead, day_objects
from adapters.dashboard.money import money_object
from adapters.dashboard.order_events import order_events
from adapters.files.intervals_file import as_text
from adapters.ledger import schema
from adapters.ledger.queries import Record, rows_of_run
from adapters.ledger.reader import SIMULATED_MODES, RunReader
from trader.accounting.costs import CAUSE_LABELS, ITEM_LABELS
from trader.accounting.frame import Frame
from trader.arrays import Floats
from trader.inputs.market_time import Period, iso
from trader.markets.venues import USUAL_RULES
from trader.site.assumptions import assumptions_for, warnings_for

_RECENT_EVENTS = 30


@dataclass(frozen=True)
class LedgerView:
    database: sa.Engine
    run_id: int
    # Each interval's cost with foresight. A service spares its control loop that program.
    hindsight: Callable[[Frame], Floats | None] | None = None
    known: Frame | None = None  # for a report: some of the run's days, as they have been read
    chosen_days: Period | None = None

    @contextmanager
    def _reading(self) -> Iterator[tuple[sa.Connection, RunReader]]:
        with self.database.connect().execution_options(brief=True) as connection:
            yield connection, RunReader(connection, self.run_id, days=self.chosen_days)

    def _newest(
        self, connection: sa.Connection, table: sa.Table, order: str, count: int = 1
    ) -> list[Record]:
        return list(
            connection.execute(
                rows_of_run(table, self.run_id).order_by(table.c[order].desc()).limit(count)
            )
        )

    def _days(self, connection: sa.Connection, reader: RunReader) -> tuple[date, date]:
        last = self._newest(connection, schema.settlements, "start") + self._newest(
            connection, schema.expected_days, "day"
        )
        return reader.day_range(max([reader.run.first_day, *(row.day for row in last)]))

    def _frame(self, reader: RunReader, first_day: date, last_day: date) -> Frame:
        if self.known and (self.known.first_day, self.known.last_day) == (first_day, last_day):
            return self.known
        return reader.frame(first_day, last_day)

    def _hindsight_eur(self, reader: RunReader, frame: Frame) -> Floats | None:
        """A backtest has stored each day's, which then stands in the day's first interval."""
        if self.chosen_days:  # it bounds only the whole run
            return None
        if not (daily_eur := reader.run.daily_hindsight_eur):
            return self.hindsight(frame) if self.hindsight and not frame.site.pool else None
        costs_eur = np.zeros(frame.length)
        costs_eur[frame.site.calendar.firsts(frame.days)] = daily_eur
        return costs_eur

    def run(self) -> dict[str, Any]:
        with self._reading() as (connection, reader):
            run, (first, last) = reader.run, self._days(connection, reader)
        return {
            "site": reader.site.model_dump(mode="json"),
            "run": run.id,
            "mode": run.mode,
            "strategy": run.strategy,
            "synthetic": run.synthetic,
            "first_day": str(first),
            "last_day": str(last),
            "assumptions": assumptions_for(
                reader.site, run.mode in SIMULATED_MODES, run.mode != "live"
            ),
            "warnings": warnings_for(reader.site),
            "demand_charges": [c.model_dump(mode="json") for c in reader.site.demand_charges],
            "labels": CAUSE_LABELS | ITEM_LABELS,
            "markets": {
                name: {"label": venue.label, "is_reserve": venue.is_reserve}
                for name, venue in USUAL_RULES.items()
            },
        }

    def money(self) -> dict[str, Any]:
        with self._reading() as (connection, reader):
            frame = self._frame(reader, *self._days(connection, reader))
            hindsight_eur = self._hindsight_eur(reader, frame)
            return money_object(connection, self.run_id, frame, hindsight_eur, self.chosen_days)

    def members(self) -> dict[str, Any]:
        """Of a pool, with each one's own trades and errors."""
        with self._reading() as (_, reader):
            rows, hours = reader.members, reader.site.market.interval_hours
        members = [
            {
                "site": row.site,
                "problems": [f"{row.provisional} intervals are provisional"]
                * bool(row.provisional),
                "own_cost_eur": round(row.cost_eur, 2),
                "idle_cost_eur": row.idle_cost_eur and round(row.idle_cost_eur, 2),
                "imbalance_kwh": round(row.imbalance_kw * hours, 1),
            }
            for row in rows
        ]
        return {"attached": False, "members": members, "reserves": {}}

    def days(self, only: date | None = None, ahead: Ahead | None = None) -> list[dict[str, Any]]:
        with self._reading() as (connection, reader):
            frame = self._frame(reader, *((only, only) if only else self._days(connection, reader)))
            return list(day_objects(connection, self.run_id, frame, ahead))

    def intervals_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        with self._reading() as (_, reader):
            for number, line in enumerate(reader.intervals()):
                writer.writerows(
                    [map(as_text, line)] * (not number) + [map(as_text, line.values())]
                )
        return text.getvalue()

    def events(self) -> list[dict[str, str]]:
        with self._reading() as (connection, _):
            rows = self._newest(connection, schema.events, "id", _RECENT_EVENTS)
            orders = order_events(connection, self.run_id, _RECENT_EVENTS // 2)
        events = [{"time": iso(row.time), "kind": row.kind, "message": row.message} for row in rows]
        return sorted(
            events + orders, key=lambda event: datetime.fromisoformat(event["time"]), reverse=True
        )

    def last_state(self, now: datetime) -> dict[str, Any]:
        """In the form of a running agent's state, as far as the ledger tells it."""
        events, arrivals = schema.events.c, schema.arrivals.c
        with self._reading() as (connection, reader):
            site = reader.site
            readings = self._newest(connection, schema.readings, "start", len(site.metered_names))
            setpoints = self._newest(
                connection, schema.setpoints, "issued_at", len(site.controlled_names)
            )
            switched = events.kind.in_(["alarm", "cleared", "paused", "resumed"])
            history = connection.execute(
                rows_of_run(schema.events, self.run_id).where(switched).order_by(events.id)
            ).all()
            newest = rows_of_run(
                schema.arrivals, self.run_id, arrivals.source, sa.func.max(arrivals.known_at)
            )
            feeds = connection.execute(newest.group_by(arrivals.source)).all()
        readings = [row for row in readings if row.start == readings[0].start]
        standing = {row.key: row for row in history}
        return {
            "attached": False,
            "run": self.run_id,
            "mode": reader.run.mode,
            "time": iso(readings[0].start + site.calendar.step) if readings else None,
            "paused": "" in standing and standing[""].kind == "paused",
            "alarms": {key: row.message for key, row in standing.items() if row.kind == "alarm"},
            "readings": {row.asset: {"power_kw": row.power_kw, "soc": row.soc} for row in readings},
            "setpoints": {
                row.asset: {"power_kw": row.power_kw, "reason": row.reason} for row in setpoints
            },
            "feed_age_s": {source: (now - known_at).total_seconds() for source, known_at in feeds},
            "overrides": {},
            "outages": [],
            "heat_kw": {row.asset: row.heat_kw for row in readings if row.heat_kw is not None},
            "next_gate": None,
            "next_market": None,
            "next_order": None,
        }

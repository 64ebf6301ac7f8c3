"""Reads a run back from a ledger, in total or interval by interval."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.database import describe
from adapters.ledger.frame import load_frame
from adapters.ledger.heat_columns import heat_columns, heat_headings
from adapters.ledger.imbalance import imbalance_of_frame
from adapters.ledger.market_columns import market_columns
from adapters.ledger.members import member_events, member_overview
from adapters.ledger.orders import Order, read_orders
from adapters.ledger.queries import Query, Record, costs_of, current, curve_of, rows_of_run
from adapters.ledger.settings_history import settings_history
from trader.accounting.costs import CHARGE_LABELS, Costs, cost_keys
from trader.accounting.entries import Event, site_at
from trader.accounting.frame import Frame
from trader.accounting.heat import NOTICEABLE_KWH, heat_totals
from trader.accounting.idle import idle_frame
from trader.accounting.imbalance import ImbalanceTotals
from trader.accounting.metrics import capture, coverage
from trader.accounting.totals import describe_overload
from trader.errors import InputError
from trader.inputs.market_time import Period, iso
from trader.inputs.timeline import Series
from trader.markets.bids import Curve
from trader.markets.venues import DAY_AHEAD, USUAL_RULES
from trader.site import Site
from trader.site.grid import Grid
from trader.site.names import GRID, LOAD, PV
from trader.site.readings import POWER_DECIMALS

_OVERLOAD_TOLERANCE_KW = 1e-3
SIMULATED_MODES = ("backtest", "replay", "paper", "trial")  # in which the machines are


@dataclass(frozen=True)
class Summary:
    run_id: int
    site: Site
    mode: str
    strategy: str
    synthetic: bool
    first_day: date
    last_day: date
    days: int
    realized: Costs
    expected: Costs
    coverage_80: float | None
    idle_cost_eur: float | None
    hindsight_cost_eur: float | None
    stored_energy_change_kwh: float
    stored_energy_value_eur: float
    grid_overload_kwh: float
    first_overload: tuple[datetime, float] | None  # in kW, and negative for export
    provisional_intervals: int
    intervals_without_bid: int
    fallbacks: int
    alarms: int
    notes: dict[str, int]  # message -> how often
    imbalance: ImbalanceTotals = field(default_factory=ImbalanceTotals)
    heat_unserved_kwh: float = 0.0
    owed_kwh: float = 0.0  # at the end, to the loads that can wait

    @property
    def capture(self) -> float | None:
        if self.idle_cost_eur is None or self.heat_unserved_kwh >= NOTICEABLE_KWH:
            return None  # heat that was not made has cost nothing
        return capture(self.idle_cost_eur, self.realized.total_eur, self.hindsight_cost_eur)


def _grid_kw(settled: Record) -> float:
    return float(settled.position_kw + settled.imbalance_kw - settled.activated_kw)


def finished_runs(connection: sa.Connection) -> Sequence[Record]:
    """Also those of a service, which are readable from their start."""
    query = schema.runs.select().where(schema.runs.c.reportable).order_by(schema.runs.c.id)
    return connection.execute(query).all()


class RunReader:
    def __init__(
        self,
        connection: sa.Connection,
        run_id: int | None = None,
        site_name: str | None = None,
        days: Period | None = None,
    ) -> None:
        """Reads the newest run that matches. A pool's member is read only if it is asked for.

        Given `days`, its totals and tables are of those alone.
        """
        runs = schema.runs.c
        query = schema.runs.select().where(runs.reportable).order_by(runs.id.desc())
        of_their_own = query.where(runs.pool_id.is_(None))
        query = query if run_id is None else query.where(runs.id == run_id)
        query = query if site_name is None else query.where(runs.site == site_name)
        chosen = of_their_own if (run_id, site_name) == (None, None) else query
        if not (run := connection.execute(chosen.limit(1)).first()):
            others = reversed(connection.execute(of_their_own).all())
            listing = "; ".join(f"{r.id}: {r.site}, {r.mode}, {r.strategy}" for r in others)
            problem = (
                f"has no such run; its runs are {listing}" if listing else "holds no finished run"
            )
            raise InputError(f"{describe(connection.engine.url)}: {problem}")
        self._connection, self.run = connection, run
        self.run_id = int(self.run.id)
        self.settings = settings_history(connection, self.run)
        self.site, self.days = self.settings[-1].site, days
        self._with_idle: tuple[Frame, tuple[Frame, Frame, slice]] | None = None

    def site_at(self, start: datetime) -> Site:
        return site_at(self.settings, start) or self.site

    def day_range(self, last_day: date | None = None) -> tuple[date, date]:
        """From the run's first day to the last that has a settlement, within the chosen days."""
        last = self._select(schema.settlements, sa.func.max(schema.settlements.c.day))
        first_day = self.run.first_day
        last_day = last_day or self._connection.scalar(last) or first_day
        if not (days := self.days):
            return first_day, last_day
        if days.first_day > last_day or (days.last_day or last_day) < first_day:
            raise InputError(
                f"{self.site.name} has no such days; choose from {first_day} to {last_day}"
            )
        return max(first_day, days.first_day), min(last_day, days.last_day or last_day)

    def whole_frame(self) -> Frame:
        return self.frame(*self.day_range())

    def billing_frame(
        self, start: datetime, end: datetime, known: Frame | None = None
    ) -> tuple[Frame, slice]:
        """With the earlier days that bear on the charges. The slice is from `start` to `end`."""
        site, calendar = self.site, self.site.calendar
        first_day, last_day = calendar.day_of(start), calendar.day_of(end - calendar.step)
        counted = site.contract.local.start_of(
            site.first_counted_day(site.contract.local.day_of(start))
        )
        first_day = min(first_day, max(calendar.day_of(counted), self.run.first_day))
        if not (known and (known.first_day, known.last_day) == (first_day, last_day)):
            known = self.frame(first_day, last_day)
        return known, slice(calendar.count(known.start, start), calendar.count(known.start, end))

    def with_idle(self, frame: Frame) -> tuple[Frame, Frame, slice]:
        """Its `billing_frame`, and that as an idle plant would have had it. The last is kept."""
        if not self._with_idle or self._with_idle[0] is not frame:
            wide, span = self.billing_frame(frame.start, frame.time_of(frame.length), frame)
            self._with_idle = frame, (wide, idle_frame(wide, self.settings), span)
        return self._with_idle[1]

    def daily_idle_eur(self, frame: Frame) -> list[float] | None:
        """A pool's sums know nothing of the members' tariffs, so its backtest has stored this."""
        if self.site.pool:
            first = (frame.first_day - self.run.first_day).days
            return (self.run.daily_idle_eur or [])[first : first + len(frame.days)] or None
        _, idle, span = self.with_idle(frame)
        return list(frame.by_day(np.where(frame.is_settled, idle["total_eur"][span], 0.0)))

    def summary(self, frame: Frame | None = None) -> Summary:
        """`frame` is the whole frame, if that has been read already."""
        run, frame = self.run, frame or self.whole_frame()
        is_settled, last_day = frame.is_settled, frame.last_day
        idle_eur, hindsight_eur = run.idle_cost_eur, run.hindsight_cost_eur
        if self.days:  # hindsight bounds only the whole run
            daily_eur, hindsight_eur = self.daily_idle_eur(frame), None
            idle_eur = None if daily_eur is None else math.fsum(daily_eur)
        overloads = self._overloads(frame)

        def total(prefix: str) -> Costs:
            lines = {key: np.nan_to_num(frame[prefix + key][is_settled]) for key in frame.cost_keys}
            return Costs(**{key: math.fsum(eur.tolist()) for key, eur in lines.items()})

        change_kwh = frame.stored_change_kwh() if self.days else self._stored_energy_change_kwh()
        events = schema.events.c
        own_events = self._connection.execute(
            self._select(schema.events, events.kind, events.message, sa.func.count())
            .where(events.kind != "cleared", self._within(events.time))
            .group_by(events.kind, events.message)
            .order_by(sa.func.min(events.id))
        ).all()
        counts = [*own_events, *(member_events(self._connection, run.id) if self.site.pool else ())]
        unserved_kwh = heat_totals(frame)["heat_unserved_kwh"] if self.site.heat else 0.0
        for name, member in self._strained_members():
            own_frame = member.frame(frame.first_day, last_day)
            if own := member._overloads(own_frame):
                overloads = sorted([*overloads, *own])
                first = describe_overload(member.site, *own[0])
                counts.insert(0, ("note", f"{name}: its first overload was {first}", 1))
            unserved_kwh += heat_totals(own_frame)["heat_unserved_kwh"] if member.site.heat else 0.0
        settled_days = list(compress(frame.days, frame.by_day(is_settled)))
        last_day = settled_days[-1] if settled_days else last_day
        last = frame.between(last_day, last_day)
        return Summary(
            run_id=run.id,
            site=self.site,
            mode=run.mode,
            strategy=run.strategy,
            synthetic=run.synthetic,
            first_day=frame.first_day,
            last_day=last_day,
            days=len(settled_days),
            realized=total(""),
            expected=total("expected."),
            coverage_80=self._coverage(),
            idle_cost_eur=idle_eur,
            hindsight_cost_eur=hindsight_eur,
            heat_unserved_kwh=unserved_kwh,
            stored_energy_change_kwh=change_kwh,
            owed_kwh=math.fsum(
                frame.queue(flow).owed_kwh[is_settled][-1:].sum()
                for flow in self.site.waiting_flows
            ),
            stored_energy_value_eur=change_kwh * last.mean_price_eur_mwh() / 1000,
            grid_overload_kwh=math.fsum(abs(kw) for _, kw in overloads)
            * self.site.market.interval_hours,
            first_overload=overloads[0] if overloads else None,
            provisional_intervals=int(np.nansum(frame["provisional"])),
            intervals_without_bid=int(np.count_nonzero(is_settled & np.isnan(frame.expected_eur))),
            fallbacks=sum(count for kind, _, count in counts if kind == "fallback"),
            alarms=sum(count for kind, _, count in counts if kind == "alarm"),
            notes={message: count for _, message, count in counts},
            imbalance=self.imbalance_of(frame),
        )

    @cached_property
    def members(self) -> Sequence[Record]:
        return member_overview(self._connection, self.run_id) if self.site.pool else ()

    def _strained_members(self) -> Iterator[tuple[str, "RunReader"]]:
        """Those that may have passed a grid limit or lacked heat, which no sum would show."""
        for row in self.members:
            settings = json.loads(row.settings)
            grid = Grid(**settings["grid"])
            excess_kw = max(abs(grid.excess_kw(kw)) for kw in (row.lowest_kw, row.highest_kw))
            if settings["heat"] or excess_kw > _OVERLOAD_TOLERANCE_KW:
                yield row.site, RunReader(self._connection, row.run_id)

    def frame(self, first_day: date, last_day: date) -> Frame:
        """Under the settings with which `last_day` ended."""
        site = self.site_at(self.site.calendar.end_of(last_day) - self.site.calendar.step)
        return load_frame(self._connection, self.run_id, site, first_day, last_day)

    def intervals(self) -> Iterator[dict[str, str | float | None]]:
        """What was not metered or not expected is None."""
        expected, readings = self._expected(), schema.readings.c
        sites = [change.site for change in self.settings]
        batteries = dict.fromkeys(battery.name for site in sites for battery in site.batteries)
        switched = dict.fromkeys(name for site in sites for name in site.switched_names)
        markets = [name for name in USUAL_RULES if any(name in s.further_markets for s in sites)]
        others = dict.fromkeys(f.name for site in sites for f in site.flows if f.name != PV)
        columns = ("start", "asset", "power_kw", "soc", "available_kw", "heat_kw")
        metered = self._select(schema.readings, *(readings[name] for name in columns))
        rows, no_heat = defaultdict[datetime, dict[str, Record]](dict), heat_headings(sites)
        for row in self._connection.execute(metered):
            rows[row.start][row.asset] = row

        def power_kw(start: datetime, name: str) -> float | None:
            if name in rows[start]:
                return float(rows[start][name].power_kw)
            return None if name in self.site_at(start).metered_names else 0.0

        settlements = self._settlements()
        charges = [key for key in CHARGE_LABELS if any(key in (s.lines or ()) for s in settlements)]
        for settled in settlements:
            start, site = settled.start, self.site_at(settled.start)
            line: dict[str, str | float | None] = {
                "time": iso(start),
                "da_price_eur_mwh": None
                if Series.PRICE in settled.missing or Series.PRICE not in site.price_series
                else settled.da_price_eur_mwh,
                "position_kw": settled.position_kw,
                "load_kw": power_kw(start, LOAD),
                "pv_kw": power_kw(start, PV),
            }
            capacities_kwh = {battery.name: battery.capacity_kwh for battery in site.batteries}
            for name in batteries:
                reading = rows[start].get(name)
                line[f"{name}_kw"], soc = (
                    (reading.power_kw, reading.soc) if reading else (None, None)
                )
                line[f"{name}_soc_kwh"] = soc and soc * capacities_kwh.get(name, 0.0)
            line |= {f"{name}_kw": power_kw(start, name) for name in switched}
            has_grid = GRID not in settled.missing.split(", ")
            grid_kw, costs = round(_grid_kw(settled), POWER_DECIMALS), costs_of(settled)
            yield line | {
                "grid_kw": grid_kw if has_grid else None,
                "imbalance_kw": settled.imbalance_kw if has_grid else None,
                "expected_cost_eur": expected[start].total_eur if start in expected else None,
                "realized_cost_eur": settled.total_eur,
                **{f"{name}_kw": power_kw(start, name) for name in others},
                **{key: costs.line(key) for key in (*cost_keys(markets), *charges)},
                "provisional": int(bool(settled.missing)),
                **(market_columns(markets, settled, costs, site) if markets else {}),
                **no_heat,
                **heat_columns(site, rows[start].get),
            }

    def curves(self) -> list[Curve]:
        """Those of the day-ahead bids."""
        bids = self._select(schema.bids, schema.bids.c.id).where(schema.bids.c.market == DAY_AHEAD)
        query = self._select(schema.bid_curves).where(schema.bid_curves.c.bid_id.in_(bids))
        return list(
            map(curve_of, self._connection.execute(query.order_by(schema.bid_curves.c.start)))
        )

    def orders(self, day: date | None = None) -> list[Order]:
        return read_orders(self._connection, self.run_id, day)

    def events(self) -> list[Event]:
        rows = self._connection.execute(self._select(schema.events).order_by(schema.events.c.id))
        return [Event(row.time, row.kind, row.message, row.key) for row in rows]

    def _select(self, table: sa.Table, *columns: sa.ColumnElement[Any]) -> Query:
        return rows_of_run(table, self.run.id, *columns)

    def _settlements(self) -> Sequence[Record]:
        query = current(schema.settlements, "start", self.run.id)
        return self._connection.execute(query.where(self._within(schema.settlements.c.start))).all()

    def _within(self, time: sa.Column[datetime]) -> sa.ColumnElement[bool]:
        """The chosen days. What came before the run belongs to its first day."""
        if not self.days:
            return sa.true()
        (first_day, last_day), calendar = self.day_range(), self.site.calendar
        is_begun = (
            sa.true() if first_day == self.run.first_day else time >= calendar.start_of(first_day)
        )
        return is_begun & (time < calendar.end_of(last_day))

    def _expected(self) -> dict[datetime, Costs]:
        rows = self._connection.execute(self._select(schema.expected_intervals))
        return {row.start: costs_of(row) for row in rows}

    def bands_eur(self) -> dict[date, tuple[float, float]]:
        """The 10% and 90% points of each day's cost, as stated with its bid."""
        rows = self._connection.execute(self._select(schema.expected_days))
        return {row.day: (row.low_eur, row.high_eur) for row in rows}

    def _coverage(self) -> float | None:
        bands_eur = self.bands_eur()
        return coverage(
            (band[0], day.realized_total_eur, band[1])
            for day in self._connection.execute(current(schema.days, "day", self.run.id))
            if (band := bands_eur.get(day.day)) and (not self.days or day.day in self.days)
        )

    def _stored_energy_change_kwh(self) -> float:
        readings, change_kwh = schema.readings.c, 0.0
        for battery in self.site.batteries:
            charges = self._select(schema.readings, readings.soc).where(
                readings.asset == battery.name, readings.soc.is_not(None)
            )
            first, last = (
                self._connection.scalar(charges.order_by(order).limit(1))
                for order in (readings.start, readings.start.desc())
            )
            if last is not None:
                # Only a simulated plant is known to have started at `initial_soc`.
                opening = battery.initial_soc if self.run.mode in SIMULATED_MODES else first
                change_kwh += (last - opening) * battery.capacity_kwh
        return change_kwh

    def imbalance_of(self, frame: Frame) -> ImbalanceTotals:
        return imbalance_of_frame(self._connection, self.run_id, frame)

    def _overloads(self, frame: Frame) -> list[tuple[datetime, float]]:
        if self.site.pool:  # which has no connection of its own
            return []
        grid_kw = frame.grid_kw
        is_near = np.zeros(frame.length, dtype=bool)
        for change in self.settings:
            import_kw, export_kw = change.site.grid_limits_kw(frame.start, frame.length)
            is_near |= (grid_kw > import_kw) | (grid_kw < -export_kw)
        times = {
            frame.start + n * frame.site.calendar.step: n for n in np.flatnonzero(is_near).tolist()
        }
        excess_kw = (
            (t, self.site_at(t).grid_at(t).excess_kw(float(grid_kw[n]))) for t, n in times.items()
        )
        return [(start, kw) for start, kw in excess_kw if abs(kw) > _OVERLOAD_TOLERANCE_KW]

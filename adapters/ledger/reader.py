"""Reads a run back from a ledger, in total or interval by interval."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Any

import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.database import describe
from trader.assets import GRID, LOAD, PV
from trader.costs import Costs
from trader.errors import InputError
from trader.market_time import iso
from trader.site import Site

_OVERLOAD_TOLERANCE_KW = 1e-3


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
    fallbacks: int
    notes: dict[str, int]  # message -> how often

    @property
    def capture(self) -> float | None:
        """The share of the possible saving that was made; None where none was possible."""
        if self.idle_cost_eur is None or self.hindsight_cost_eur is None:
            return None
        possible_eur = self.idle_cost_eur - self.hindsight_cost_eur
        saved_eur = self.idle_cost_eur - self.realized.total_eur
        return saved_eur / possible_eur if possible_eur > 0.005 else None


class RunReader:
    def __init__(self, connection: sa.Connection, run_id: int | None = None) -> None:
        """Reads the given run, or else the newest."""
        runs = connection.execute(schema.runs.select().where(schema.runs.c.reportable)).all()
        chosen = [run for run in runs if run_id in (None, run.id)]
        if not chosen:
            listing = "; ".join(f"{run.id}: {run.site}, {run.mode}, {run.strategy}" for run in runs)
            problem = (
                f"has no run {run_id}; its runs are {listing}" if runs else "holds no finished run"
            )
            raise InputError(f"{describe(connection.engine.url)}: {problem}")
        self._connection = connection
        self._run = max(chosen, key=lambda run: run.id)
        self.site = Site.model_validate_json(self._run.settings)

    def summary(self) -> Summary:
        run, settled = self._run, schema.settlements.c
        days = self._connection.execute(self._select(schema.days).order_by(schema.days.c.day)).all()

        def total(kind: str) -> Costs:
            columns = (f"{kind}_{item}" for item in Costs._fields)
            return Costs(*(math.fsum(getattr(day, name) for day in days) for name in columns))

        bands = {
            row.day: row for row in self._connection.execute(self._select(schema.expected_days))
        }
        inside = [
            bands[day.day].low_eur <= day.realized_total_eur <= bands[day.day].high_eur
            for day in days
            if day.day in bands
        ]
        last_price_eur_mwh = self._connection.scalar(
            self._select(schema.settlements, sa.func.avg(settled.da_price_eur_mwh)).where(
                settled.day == days[-1].day
            )
        )
        change_kwh = self._stored_energy_change_kwh()
        events = schema.events.c
        counts = self._connection.execute(
            self._select(schema.events, events.kind, events.message, sa.func.count())
            .group_by(events.kind, events.message)
            .order_by(sa.func.min(events.id))
        ).all()
        return Summary(
            run_id=run.id,
            site=self.site,
            mode=run.mode,
            strategy=run.strategy,
            synthetic=run.synthetic,
            first_day=days[0].day,
            last_day=days[-1].day,
            days=len(days),
            realized=total("realized"),
            expected=total("expected"),
            coverage_80=sum(inside) / len(inside) if inside else None,
            idle_cost_eur=run.idle_cost_eur,
            hindsight_cost_eur=run.hindsight_cost_eur,
            stored_energy_change_kwh=change_kwh,
            stored_energy_value_eur=change_kwh * last_price_eur_mwh / 1000,
            grid_overload_kwh=self._grid_overload_kwh(),
            fallbacks=sum(count for kind, _, count in counts if kind == "fallback"),
            notes={message: count for _, message, count in counts},
        )

    def intervals(self) -> Iterator[dict[str, str | float | None]]:
        expected = {
            row.start: sum(getattr(row, item) for item in Costs._fields)
            for row in self._connection.execute(self._select(schema.expected_intervals))
        }
        settlements = {
            row.start: row for row in self._connection.execute(self._select(schema.settlements))
        }
        readings = self._select(schema.readings).order_by(schema.readings.c.start)
        for start, rows in groupby(self._connection.execute(readings), lambda row: row.start):
            assets, settled = {row.asset: row for row in rows}, settlements[start]
            line: dict[str, str | float | None] = {
                "time": iso(start),
                "da_price_eur_mwh": settled.da_price_eur_mwh,
                "position_kw": settled.position_kw,
                "load_kw": assets[LOAD].power_kw if LOAD in assets else 0.0,
                "pv_kw": assets[PV].power_kw if PV in assets else 0.0,
            }
            for battery in self.site.batteries:
                line[f"{battery.name}_kw"] = assets[battery.name].power_kw
                line[f"{battery.name}_soc_kwh"] = assets[battery.name].soc * battery.capacity_kwh
            line |= {f"{e.name}_kw": assets[e.name].power_kw for e in self.site.engines}
            yield line | {
                "grid_kw": assets[GRID].power_kw,
                "imbalance_kw": settled.imbalance_kw,
                "expected_cost_eur": expected.get(start),
                "realized_cost_eur": settled.total_eur,
                **{item: getattr(settled, item) for item in Costs._fields},
            }

    def _select(
        self, table: sa.Table, *columns: sa.ColumnElement[Any]
    ) -> sa.Select[*tuple[Any, ...]]:
        return sa.select(*(columns or table.c)).where(table.c.run_id == self._run.id)

    def _stored_energy_change_kwh(self) -> float:
        readings = schema.readings.c
        change_kwh = 0.0
        for battery in self.site.batteries:
            newest = self._select(schema.readings, readings.soc).order_by(readings.start.desc())
            soc = self._connection.scalar(newest.where(readings.asset == battery.name).limit(1))
            change_kwh += (soc - battery.initial_soc) * battery.capacity_kwh
        return change_kwh

    def _grid_overload_kwh(self) -> float:
        grid, readings = self.site.grid, schema.readings.c
        outside = ~readings.power_kw.between(
            -grid.export_limit_kw - _OVERLOAD_TOLERANCE_KW,
            grid.import_limit_kw + _OVERLOAD_TOLERANCE_KW,
        )
        powers_kw = self._connection.scalars(
            self._select(schema.readings, readings.power_kw).where(readings.asset == GRID, outside)
        )
        excess_kw = (max(kw - grid.import_limit_kw, -kw - grid.export_limit_kw) for kw in powers_kw)
        return math.fsum(excess_kw) * self.site.market.interval_hours

"""A run's days as columns over their intervals, for working things out and drawing them."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import Query, current, rows_of_run
from trader.arrays import Floats
from trader.assets import LOAD
from trader.attribution import Causes, Surprises, attribute
from trader.costs import Costs, Forecast
from trader.market_time import DAY, Period
from trader.site import Site
from trader.skill import Skill, forecast_skill
from trader.timeline import Series

_PRICES = ("da_price_eur_mwh", "imbalance_price_eur_mwh", "gas_price_eur_mwh")
_SETTLED = (*_PRICES, "position_kw", "imbalance_kw", "total_eur", "provisional", *Costs._fields)
_PROVISIONAL = schema.settlements.c.missing != ""
_READ_AT_ONCE = 14 * DAY  # a longer read would keep a running agent from writing to SQLite
_METERED = ("power_kw", "soc", "available_kw", "commanded_kw", "running_share", "starts")


@dataclass(frozen=True)
class Frame:
    """Columns are named like `wear_eur`, `expected.wear_eur`, `bess.soc`, `forecast.pv_kw.low`."""

    site: Site
    first_day: date
    last_day: date
    columns: dict[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name] if name in self.columns else np.full(self.length, np.nan)

    @property
    def start(self) -> datetime:
        return self.site.calendar.start_of(self.first_day)

    @property
    def length(self) -> int:
        return self.site.calendar.count(self.start, self.site.calendar.end_of(self.last_day))

    @property
    def days(self) -> list[date]:
        return list(Period(self.first_day, self.last_day).days())

    def months(self) -> list[slice]:
        calendar = self.site.calendar
        firsts = [
            calendar.count(self.start, calendar.start_of(day))
            for day in self.days[1:]
            if day.day == 1
        ]
        return list(map(slice, [0, *firsts], [*firsts, self.length]))

    def by_day(self, values: Floats) -> Floats:
        """Sums, in which what is unknown counts as nothing."""
        calendar = self.site.calendar
        firsts = [calendar.count(self.start, calendar.start_of(day)) for day in self.days]
        return np.add.reduceat(np.nan_to_num(values), firsts)

    def actual(self, name: str) -> Floats:
        """The load, or what a flow had on offer."""
        return self[f"{name}.power_kw" if name == LOAD else f"{name}.available_kw"]

    @property
    def expected_eur(self) -> Floats:
        """Only where an interval has been settled, so that the two compare."""
        total_eur = np.sum([self[f"expected.{item}"] for item in Costs._fields], axis=0)
        return np.where(np.isnan(self["total_eur"]), np.nan, total_eur)

    def causes(self) -> Causes:
        """NaN where an interval was not both expected and settled."""
        site, price = self.site, self["da_price_eur_mwh"]
        mwh_per_kw, zero = site.market.interval_hours / 1000, np.zeros(self.length)

        def surprise_kw(name: str) -> Floats:
            return np.nan_to_num(self.actual(name) - self[f"forecast.{site.uncertain[name]}.mean"])

        def more_eur(item: str) -> Floats:
            return self[item] - self[f"expected.{item}"]

        sources = {flow.name for flow in site.flows if flow.sign > 0}
        missed_kw = (
            self[f"{name}.commanded_kw"] - self[f"{name}.power_kw"] for name in site.machine_names
        )
        expected_kw = np.nan_to_num(self["forecast.grid.mean"] - self["forecast.position.mean"])
        worth_eur = mwh_per_kw * (
            price * self["imbalance_kw"]
            - np.nan_to_num(self[f"forecast.{Series.PRICE}.mean"]) * expected_kw
        )
        surprises = Surprises(
            cost_eur=self["total_eur"] - self.expected_eur,
            penalty_eur=more_eur("imbalance_eur") - worth_eur + more_eur("demand_eur"),
            customer_eur=more_eur("customer_eur"),
            pv_mwh=-mwh_per_kw * sum(map(surprise_kw, sorted(sources)), zero),
            load_mwh=mwh_per_kw
            * sum((surprise_kw(n) for n in site.uncertain if n not in sources), zero),
            not_following_mwh=mwh_per_kw * sum(map(np.nan_to_num, missed_kw), zero),
        )
        if site.tariff:
            paid, received = site.tariff.rates_from(site.calendar, self.start, self.length)
            price = price + np.where(self["position_kw"] + self["imbalance_kw"] > 0, paid, received)
        return attribute(surprises, price)

    def skills(self) -> dict[str, Skill]:
        # At the bid, today's prices are known, but of the meters only yesterday is whole.
        scored = {series: (self.actual(name), 2) for name, series in self.site.uncertain.items()}
        scored |= {Series.PRICE: (self[Series.PRICE], 1)} if self.site.market.access else {}
        skills = {}
        for series, (actual, lead_days) in scored.items():
            quantiles = np.array(
                [self[f"forecast.{series}.{part}"] for part in ("low", "mean", "high")]
            )
            if skill := forecast_skill(
                actual, quantiles, DAY // self.site.calendar.step, lead_days
            ):
                skills[str(series)] = skill
        return skills


def load_frame(
    connection: sa.Connection, run_id: int, site: Site, first_day: date, last_day: date
) -> Frame:
    frame, calendar = Frame(site, first_day, last_day, {}), site.calendar
    start, end, length = frame.start, calendar.end_of(last_day), frame.length
    columns: dict[str, Floats] = defaultdict(lambda: np.full(length, np.nan))

    def fill(query: Query, table: sa.Table, names: tuple[str, ...], prefix: str) -> None:
        chosen = (_PROVISIONAL if name == "provisional" else table.c[name] for name in names)
        query = query.with_only_columns(table.c.start, *chosen)
        rows: list[Any] = []
        for number in range((end - start) // _READ_AT_ONCE + 1):
            since = start + number * _READ_AT_ONCE
            rows += connection.execute(
                query.where(table.c.start >= since, table.c.start < min(end, since + _READ_AT_ONCE))
            ).all()
        if rows:
            starts, *values = zip(*rows, strict=True)
            cells = [(time - start) // calendar.step for time in starts]
            for name, column in zip(names, values, strict=True):
                columns[prefix + name][cells] = np.array(column, dtype=float)

    fill(current(schema.settlements, "start", run_id), schema.settlements, _SETTLED, "")
    fill(
        rows_of_run(schema.expected_intervals, run_id),
        schema.expected_intervals,
        Costs._fields,
        "expected.",
    )
    for name in site.metered_names:
        fill(
            rows_of_run(schema.readings, run_id).where(schema.readings.c.asset == name),
            schema.readings,
            _METERED,
            f"{name}.",
        )
    for row in connection.execute(
        rows_of_run(schema.forecasts, run_id).where(
            schema.forecasts.c.day.between(first_day, last_day)
        )
    ).all():
        first = calendar.count(start, calendar.start_of(row.day))
        for part in Forecast._fields:
            columns[f"forecast.{row.name}.{part}"][first : first + len(row.mean)] = getattr(
                row, part
            )
    frame.columns.update(columns)
    return frame

"""Each day of a run, interval by interval: what was forecast, bid, planned and done."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.dashboard.markets import order_objects
from adapters.dashboard.values import listed
from adapters.ledger import schema
from adapters.ledger.orders import Order, read_orders
from adapters.ledger.queries import Record, rows_of_run
from trader.accounting.costs import Forecast
from trader.accounting.frame import Frame
from trader.arrays import Floats
from trader.inputs.market_time import iso
from trader.inputs.timeline import Series
from trader.markets.venues import DAY_AHEAD
from trader.site import Site
from trader.site.names import GRID, LOAD

_BREAK_EVENS = (
    "charge_below_eur_mwh",
    "discharge_above_eur_mwh",
    "full_load_eur_mwh",
    "with_heat_eur_mwh",
)


@dataclass(frozen=True)
class Ahead:
    """What a running agent knows of today and later, which its ledger may not hold yet."""

    start: datetime
    columns: dict[str, Floats]


def day_objects(
    connection: sa.Connection, run_id: int, frame: Frame, ahead: Ahead | None = None
) -> Iterator[dict[str, Any]]:
    site, calendar = frame.site, frame.site.calendar
    start, end = frame.start, calendar.end_of(frame.last_day)

    def placed(table: sa.Table, time: str) -> Iterator[tuple[int, Record]]:
        query = rows_of_run(table, run_id).where(table.c[time] >= start, table.c[time] < end)
        for row in connection.execute(query.order_by(table.c[time])).all():
            yield calendar.count(start, getattr(row, time)), row

    columns: dict[str, Floats] = defaultdict(lambda: np.full(frame.length, np.nan))
    columns.update((name, values.copy()) for name, values in frame.columns.items())
    _add_trades(columns, placed(schema.trades, "start"), site)
    reasons: dict[str, list[str | None]] = defaultdict(lambda: [None] * frame.length)
    for cell, row in placed(schema.setpoints, "issued_at"):
        reasons[row.asset][cell] = row.reason
        if row.asset in site.machine_names and not row.reason.startswith(("manual", "safe")):
            columns[f"{row.asset}.planned_kw"][cell] = row.power_kw
    for cell, row in placed(schema.intentions, "made_at"):
        columns[f"{GRID}.planned_kw"][cell] = row.grid_kw
        for name, value in row.stored_eur_mwh.items():
            columns[f"{name}.stored_eur_mwh"][cell] = value
    offset = calendar.count(start, ahead.start) if ahead else 0
    for name, values in ahead.columns.items() if ahead else ():
        cells = offset + np.arange(len(values))
        inside = (cells >= 0) & (cells < frame.length)
        known = columns[name][cells[inside]]
        columns[name][cells[inside]] = np.where(np.isnan(known), values[inside], known)
    columns[f"{GRID}.power_kw"] = (
        frame["position_kw"] + frame["imbalance_kw"] - frame["activated_kw"]
    )
    columns["expected_eur"] = np.sum(
        [v for name, v in frame.columns.items() if name.startswith("expected.")] or [frame[""]],
        axis=0,
    )
    _add_break_evens(columns, site)
    if site.tariff:
        rates = replace(frame, columns=columns).rates()
        columns["import_eur_mwh"], columns["export_eur_mwh"] = rates
    only = frame.first_day if frame.first_day == frame.last_day else None
    curves, orders = _curves_and_orders(frame, read_orders(connection, run_id, only))
    for day in frame.days:
        yield _day_object(frame, day, columns, reasons, curves) | {"orders": orders[day]}


def _curves_and_orders(
    frame: Frame, orders: list[Order]
) -> tuple[dict[int, Any], dict[date, list[dict[str, Any]]]]:
    """The day-ahead curves by their first interval, and every other order by its day."""
    calendar = frame.site.calendar
    start, curves = calendar.start_of(frame.first_day), {}
    further: dict[date, list[dict[str, Any]]] = defaultdict(list)
    for order in orders:
        if order.bid.market != DAY_AHEAD:
            further[order.bid.day] += order_objects(frame.site, order)
            continue
        for curve in order.bid.curves:
            curves[calendar.count(start, curve.start)] = [curve.prices_eur_mwh, curve.volumes_kw]
    return curves, further


def _add_trades(
    columns: dict[str, Floats], trades: Iterator[tuple[int, Record]], site: Site
) -> None:
    """For the intervals that have cleared, but are not settled yet."""
    is_open = np.isnan(columns["position_kw"])
    for first, trade in trades:
        cells = range(first, first + trade.minutes // site.market.interval_minutes)
        names = ["position_kw"] * (not site.venue(trade.market).is_reserve)
        names += [f"{trade.market}.volume_kw"] * (trade.market != DAY_AHEAD)
        for cell in (cell for cell in cells if is_open[cell]):
            for name in names:
                columns[name][cell] = np.nan_to_num(columns[name][cell]) + trade.volume_kw
            if trade.market == DAY_AHEAD:
                columns[Series.PRICE][cell] = trade.price_eur_mwh


def _add_break_evens(columns: dict[str, Floats], site: Site) -> None:
    """The prices that explain a plan, so that the page need not know the assets' physics."""
    columns["short_eur_mwh"], columns["long_eur_mwh"] = site.market.imbalance.spread_prices(
        columns[Series.PRICE]
    )
    for battery in site.batteries:
        name = battery.name
        columns[f"{name}.charge_below_eur_mwh"], columns[f"{name}.discharge_above_eur_mwh"] = (
            battery.break_even_eur_mwh(columns[f"{name}.stored_eur_mwh"])
        )
    for engine in site.engines:
        gas_eur_mwh = columns["gas_price_eur_mwh"]
        columns[f"{engine.name}.full_load_eur_mwh"] = engine.full_load_eur_mwh(gas_eur_mwh)
        if engine.makes_heat and site.boilers:
            heat_eur_mwh = gas_eur_mwh / max(boiler.efficiency for boiler in site.boilers)
            columns[f"{engine.name}.with_heat_eur_mwh"] = engine.full_load_eur_mwh(
                gas_eur_mwh, heat_eur_mwh
            )


def _day_object(
    frame: Frame,
    day: date,
    columns: dict[str, Floats],
    reasons: dict[str, list[str | None]],
    curves: dict[int, Any],
) -> dict[str, Any]:
    site, calendar = frame.site, frame.site.calendar
    start, count = calendar.start_of(day), calendar.intervals_in(day)
    first = calendar.count(frame.start, start)
    cells = slice(first, first + count)

    def column(name: str, decimals: int = 1) -> list[float | None] | None:
        is_known = name in columns and not np.isnan(columns[name][cells]).all()
        return listed(columns[name][cells], decimals) if is_known else None

    def forecast(name: str, parts: tuple[str, ...] = Forecast._fields) -> dict[str, Any] | None:
        return (
            {part: column(f"forecast.{name}.{part}") for part in parts}
            if column(f"forecast.{name}.mean")
            else None
        )

    assets: dict[str, dict[str, Any]] = {}
    for name in site.metered_names:
        fields = {"power_kw": 1, "planned_kw": 1, "soc": 3, "stored_eur_mwh": 1}
        fields |= dict.fromkeys(_BREAK_EVENS, 1)
        fields |= {"available_kw": 1} if name != LOAD else {}
        fields |= {"heat_kw": 1} if site.heat else {}
        if name in site.heat_only_names:
            del fields["power_kw"]
        known = {field: column(f"{name}.{field}", decimals) for field, decimals in fields.items()}
        series = site.ambient.get(name)
        assets[name] = {field: values for field, values in known.items() if values}
        assets[name] |= {"forecast": forecast(series) if series else forecast(name, ("mean",))}
        assets[name] |= {"reason": reasons[name][cells]} if name in reasons else {}
    return {
        "day": str(day),
        "start": iso(start),
        "intervals": count,
        "price_eur_mwh": column(Series.PRICE, 2) if Series.PRICE in site.price_series else None,
        **{
            name: column(name) if site.market.access else None
            for name in ("short_eur_mwh", "long_eur_mwh")
        },
        "price_forecast": forecast(Series.PRICE),
        "gas_eur_mwh": column("gas_price_eur_mwh", 2) if site.burns_gas else None,
        "import_eur_mwh": column("import_eur_mwh", 2),
        "export_eur_mwh": column("export_eur_mwh", 2),
        "position_kw": column("position_kw"),
        "imbalance_kw": column("imbalance_kw"),
        "realized_eur": column("total_eur", 3),
        "provisional": [flag == 1 for flag in frame["provisional"][cells].tolist()],
        "expected_eur": column("expected_eur", 3),
        "assets": assets,
        "markets": {
            name: {"volume_kw": column(f"{name}.volume_kw"), "price": column(f"{name}.price", 2)}
            for name in site.further_markets
        },
        "activated_kw": column("activated_kw")
        if np.nansum(np.abs(frame["activated_kw"][cells]))
        else None,
        "curves": [
            curves.get(cell)
            for cell in range(first, first + count, site.market.intervals_per_product)
        ],
    }

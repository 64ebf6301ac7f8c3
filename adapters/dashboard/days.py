"""Each day of a run, interval by interval: what was forecast, bid, planned and done."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.dashboard.markets import order_objects
from adapters.dashboard.order_events import orders_by_day
from adapters.dashboard.values import listed
from adapters.ledger import schema
from adapters.ledger.columns import Columns, places, read_all, read_columns
from adapters.ledger.orders import read_orders
from adapters.ledger.queries import Query, rows_of_run
from trader.accounting.costs import Forecast
from trader.accounting.frame import Frame
from trader.accounting.premium import PREMIUM
from trader.arrays import Floats, Ints
from trader.inputs.market_time import DAY, iso
from trader.inputs.timeline import Series
from trader.markets.venues import DAY_AHEAD
from trader.site import Site
from trader.site.heat_balance import boiler_heat_eur_mwh
from trader.site.names import GRID, LOAD
from trader.site.outages import Outage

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
    outages: tuple[Outage, ...] = ()  # that were announced


def day_objects(
    connection: sa.Connection, run_id: int, frame: Frame, ahead: Ahead | None = None
) -> Iterator[dict[str, Any]]:
    site, calendar = frame.site, frame.site.calendar
    start, end = frame.start, calendar.end_of(frame.last_day)

    def placed(query: Query, time: sa.Column[Any]) -> tuple[Ints, Columns]:
        found = read_columns(connection, query.order_by(time), time, start, end)
        return places(calendar, start, found[time.name]), found

    def of_run(table: sa.Table, *names: str) -> tuple[Query, sa.Column[Any]]:
        return rows_of_run(table, run_id, *(table.c[name] for name in names)), table.c[names[0]]

    columns: dict[str, Floats] = defaultdict(lambda: np.full(frame.length, np.nan))
    columns.update((name, values.copy()) for name, values in frame.columns.items())
    if np.isnan(frame["position_kw"]).any():
        first_open = start + int(np.isnan(frame["position_kw"]).argmax()) * calendar.step
        query, time = of_run(
            schema.trades, "start", "minutes", "market", "volume_kw", "price_eur_mwh"
        )
        _add_trades(columns, *placed(query.where(time >= first_open - DAY), time), site)
    setpoints = placed(*of_run(schema.setpoints, "issued_at", "asset", "power_kw", "reason"))
    reasons = _add_setpoints(columns, *setpoints, frame)
    cells, plans = placed(*of_run(schema.intentions, "made_at", "grid_kw", "stored_eur_mwh"))
    if len(cells):
        columns[f"{GRID}.planned_kw"][cells] = plans["grid_kw"]
    for name in set().union(*plans["stored_eur_mwh"]):
        values = np.array([by_name.get(name, np.nan) for by_name in plans["stored_eur_mwh"]])
        columns[f"{name}.stored_eur_mwh"][cells[~np.isnan(values)]] = values[~np.isnan(values)]
    offset = calendar.count(start, ahead.start) if ahead else 0
    for name, values in ahead.columns.items() if ahead else ():
        cells = offset + np.arange(len(values))
        inside = (cells >= 0) & (cells < frame.length)
        known = columns[name][cells[inside]]
        columns[name][cells[inside]] = np.where(np.isnan(known), values[inside], known)
    columns[f"{GRID}.power_kw"] = frame.grid_kw
    columns["expected_eur"] = frame.all_expected_eur
    _add_break_evens(columns, site)
    _add_outages(columns, frame, ahead.outages if ahead else ())
    if site.tariff:
        rates = replace(frame, columns=columns).rates()
        columns["import_eur_mwh"] = rates[0]
        columns["export_eur_mwh"] = rates[1] + np.nan_to_num(frame[f"{PREMIUM}.price"])
    only = frame.first_day if frame.first_day == frame.last_day else None
    orders: dict[date, list[dict[str, Any]]] = defaultdict(list)
    for order in read_orders(connection, run_id, only, without=DAY_AHEAD):
        orders[order.bid.day] += order_objects(site, order)
    day_ahead = rows_of_run(schema.bids, run_id, schema.bids.c.id).where(
        schema.bids.c.market == DAY_AHEAD
    )
    query, _ = of_run(schema.bid_curves, "start", "prices_eur_mwh", "volumes_kw")
    day_ahead = day_ahead.where(schema.bids.c.day.between(frame.first_day, frame.last_day))
    query = query.where(schema.bid_curves.c.bid_id.in_(day_ahead))
    steps = read_all(connection, query)
    cells = places(calendar, start, steps["start"])
    pairs = map(list, zip(steps["prices_eur_mwh"], steps["volumes_kw"], strict=True))
    curves = dict(zip(cells.tolist(), pairs, strict=True))
    bids = orders_by_day(connection, run_id, frame.first_day, frame.last_day)
    for day in frame.days:
        own = {"orders": orders[day], "bids": bids[day]}
        yield _day_object(frame, day, columns, reasons, curves) | own


def _add_setpoints(
    columns: dict[str, Floats], cells: Ints, setpoints: Columns, frame: Frame
) -> dict[str, list[str | None]]:
    """Returns each asset's last reason in every interval."""
    assets, reasons = (np.array(setpoints[name], dtype=object) for name in ("asset", "reason"))
    by_hand = {reason for reason in set(reasons) if reason.startswith(("manual", "safe"))}
    is_planned, last_reasons = np.array([r not in by_hand for r in reasons], dtype=bool), {}
    for name in set(assets):
        own, last = assets == name, np.full(frame.length, None)
        last[cells[own]] = reasons[own]
        last_reasons[name] = last.tolist()
        if name in frame.site.machine_names:
            own &= is_planned
            columns[f"{name}.planned_kw"][cells[own]] = setpoints["power_kw"][own]
    return last_reasons


def _add_trades(columns: dict[str, Floats], firsts: Ints, trades: Columns, site: Site) -> None:
    """For the intervals that have cleared, but are not settled yet."""
    is_open = np.isnan(columns["position_kw"])
    parts = (trades[name] for name in ("minutes", "market", "volume_kw", "price_eur_mwh"))
    for first, minutes, market, volume_kw, price in zip(firsts, *parts, strict=True):
        cells = range(first, first + int(minutes) // site.market.interval_minutes)
        names = ["position_kw"] * (not site.venue(market).is_reserve)
        names += [f"{market}.volume_kw"] * (market != DAY_AHEAD)
        for cell in (cell for cell in cells if is_open[cell]):
            for name in names:
                columns[name][cell] = np.nan_to_num(columns[name][cell]) + volume_kw
            if market == DAY_AHEAD:
                columns[Series.PRICE][cell] = price


def _add_outages(columns: dict[str, Floats], frame: Frame, announced: tuple[Outage, ...]) -> None:
    site = frame.site
    site = site.model_copy(update={"outages": site.outages + announced}) if announced else site
    for name, own in site.restrictions(frame.start, frame.length).items():
        limits_kw = np.maximum(own.supply_kw, own.intake_kw)
        columns[f"{name}.outage_kw"] = np.where(np.isfinite(limits_kw), limits_kw, np.nan)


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
            heat_eur_mwh = boiler_heat_eur_mwh(site, gas_eur_mwh)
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
        fields |= {"planned_soc": 3, "planned_heat_kw": 1, "outage_kw": 1}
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
        "realized_eur": column("total_eur", 6),
        "provisional": [flag == 1 for flag in frame["provisional"][cells].tolist()],
        "is_rough": column("is_rough"),
        "expected_eur": column("expected_eur", 6),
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

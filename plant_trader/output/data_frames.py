"""The parts of a run or of a bid as DataFrames."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from adapters.files.data_frame import time_index
from adapters.ledger.orders import Order
from adapters.ledger.queries import Record
from trader.accounting.costs import Expectation, Forecast
from trader.accounting.entries import Event
from trader.accounting.frame import Frame
from trader.inputs.market_time import Calendar
from trader.inputs.timeline import Series
from trader.markets.bids import Curve


def _times(times: Iterable[Any]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(list(times), utc=True), name="time")


def day_index(days: Iterable[Any]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(list(days)), name="day")


def intervals_frame(lines: Iterable[Mapping[str, object]]) -> pd.DataFrame:
    table = pd.DataFrame(list(lines))
    times = table.pop("time") if len(table) else ()
    return table.astype(float).set_axis(_times(times))


def days_frame(frame: Frame, bands_eur: Mapping[date, tuple[float, float]]) -> pd.DataFrame:
    """Of the days that have a settled interval."""
    low_eur, high_eur = np.transpose([bands_eur.get(day, (np.nan, np.nan)) for day in frame.days])
    columns = {
        "realized_cost_eur": frame.by_day(frame["total_eur"]),
        "expected_cost_eur": frame.by_day(frame.expected_eur),
        "low_eur": low_eur,
        "high_eur": high_eur,
        **{item: frame.by_day(frame[item]) for item in frame.cost_keys},
        "provisional_intervals": frame.by_day(frame["provisional"]).astype(int),
    }
    is_settled = frame.by_day(1.0 - np.isnan(frame["total_eur"])) > 0
    return pd.DataFrame(columns, day_index(frame.days))[is_settled]


def curves_frame(curves: Sequence[Curve]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "from_price_eur_mwh": [price for curve in curves for price in curve.prices_eur_mwh],
            "volume_kw": [kw for curve in curves for kw in curve.volumes_kw],
        },
        _times(curve.start for curve in curves for _ in curve.volumes_kw),
    )


def orders_frame(orders: Sequence[Order]) -> pd.DataFrame:
    headings = ["market", "order", "status", "minutes", "lowest_kw", "highest_kw"]
    rows, starts = [], []
    for order in orders:
        for curve, *filled in order.products():
            about = order.bid.market, order.bid.id, order.state, order.bid.minutes_of(curve)
            rows.append([*about, curve.volumes_kw[-1], curve.volumes_kw[0], *filled, curve.reason])
            starts.append(curve.start)
    return pd.DataFrame(rows, _times(starts), [*headings, "filled_kw", "price_eur_mwh", "reason"])


def events_frame(events: Sequence[Event]) -> pd.DataFrame:
    columns = {part: [getattr(e, part) for e in events] for part in ("kind", "key", "message")}
    return pd.DataFrame(columns, _times(event.time for event in events))


def _forecast_frame(
    index: pd.DatetimeIndex, parts: Mapping[tuple[str, str], Iterable[float]]
) -> pd.DataFrame:
    """Each mean goes by its column in a data file or among the intervals, such as `pv_kw`."""
    columns = {}
    for (name, part), values in parts.items():
        heading = name if name in list(Series) else f"{name}_kw"
        columns[heading if part == "mean" else f"{part}_{heading}"] = values
    return pd.DataFrame(columns, index)


def forecasts_of_run(frame: Frame) -> pd.DataFrame:
    parts = {
        (name, part): values
        for column, values in frame.columns.items()
        if column.startswith("forecast.")
        for name, _, part in [column.removeprefix("forecast.").rpartition(".")]
    }
    return _forecast_frame(time_index(frame.start, frame.site.calendar.step, frame.length), parts)


def forecasts_of_bid(calendar: Calendar, expectation: Expectation) -> pd.DataFrame:
    index = time_index(
        calendar.start_of(expectation.day), calendar.step, len(expectation.intervals)
    )
    parts = {
        (name, part): getattr(forecast, part)
        for name, forecast in expectation.forecasts.items()
        for part in Forecast._fields
    }
    return _forecast_frame(index, parts)


def members_frame(rows: Sequence[Record], hours: float) -> pd.DataFrame:
    columns = {
        "own_cost_eur": [row.cost_eur for row in rows],
        "idle_cost_eur": [row.idle_cost_eur for row in rows],
        "imbalance_mwh": [row.imbalance_kw * hours / 1000 for row in rows],
        "peak_kw": [max(row.highest_kw, 0.0) for row in rows],
        "provisional_intervals": [row.provisional for row in rows],
        "run": [row.run_id for row in rows],
    }
    return pd.DataFrame(columns, pd.Index([row.site for row in rows], name="site"))

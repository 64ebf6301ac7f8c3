"""Checks that the data hold what a site needs for the days it is to trade."""

from collections.abc import Collection, Sequence
from datetime import date
from pathlib import Path

import numpy as np

from adapters.files.table import Table, format_time, suggest_column
from adapters.history import History
from trader.errors import InputError
from trader.market_time import DAY, Period
from trader.site import Site
from trader.timeline import Series

_DUAL_PRICES = (Series.IMBALANCE_SHORT, Series.IMBALANCE_LONG)


def needed_series(
    site: Site, present: Collection[Series], ignored: list[str], paths: Sequence[Path]
) -> list[Series]:
    alternatives = {Series.PRICE: ""}
    if site.has_load:
        alternatives[Series.LOAD] = ", or set present = false under [load] in the site file"
    if site.pv:
        alternatives[Series.PV] = ", or remove [pv] from the site file"
    if site.engines and not site.gas:
        alternatives[Series.GAS] = ", or set price_eur_mwh under [gas] in the site file"
    if site.market.imbalance.rule == "recorded":
        dual = any(series in present for series in _DUAL_PRICES)
        for series in _DUAL_PRICES if dual else (Series.IMBALANCE,):
            alternatives[series] = ', or set rule = "spread" under [market.imbalance]'
    for series, alternative in alternatives.items():
        if series not in present:
            raise InputError(
                f"{', '.join(map(str, paths))}: missing column {series}"
                f"{suggest_column(series, ignored)}; add it{alternative}"
            )
    return list(alternatives)


def check_coverage(history: History, tables: Sequence[Table], period: Period) -> None:
    calendar = history.site.calendar
    last_day = period.last_day or period.first_day
    for series, values in history.columns.items():
        sources = [table for table in tables if series in table.columns]
        files = ", ".join(str(table.path) for table in sources)
        given = np.flatnonzero(~np.isnan(values))
        if not len(given):
            raise InputError(f"{files}: column {series} is empty; fill it in")
        # The first and last days that the column covers whole.
        earliest = calendar.day_of(history.start + (int(given[0]) - 1) * calendar.step) + DAY
        latest = calendar.day_of(history.start + (int(given[-1]) + 1) * calendar.step) - DAY
        if period.first_day < earliest or last_day > latest:
            raise InputError(
                f"{files}: {period.first_day} to {last_day} is outside the data, "
                f"{_covered(series, earliest, latest)}"
            )
        start = calendar.start_of(period.first_day)
        traded = history.between(series, start, calendar.end_of(last_day))
        if len(holes := np.flatnonzero(np.isnan(traded))):
            hole_s = int((start + int(holes[0]) * calendar.step).timestamp())
            raise InputError(
                f"{_place(sources, series, hole_s) or files}: {series} is missing for "
                f"{format_time(hole_s)}; fill it in, or trade other days"
            )


def _covered(series: Series, earliest: date, latest: date) -> str:
    if earliest > latest:
        return f"where {series} covers no whole day; add more rows"
    return f"where {series} covers {earliest} to {latest}; choose --from and --to within those days"


def _place(tables: Sequence[Table], series: Series, time_s: int) -> str | None:
    for table in tables:
        empty = np.isnan(table.columns[series]) & (abs(table.times_s - time_s) < 3600)
        if empty.any():
            return f"{table.path}, line {table.lines[empty][0]}"
    return None

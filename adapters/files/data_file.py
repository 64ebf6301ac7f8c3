"""Merges data files onto a site's intervals."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from adapters.files.coverage import check_coverage, needed_series
from adapters.files.table import STEPS_S, Table, format_time, read_table, suggest_column
from adapters.history import History, IssuedForecast
from trader.arrays import Floats, Ints
from trader.assets import Load
from trader.errors import InputError
from trader.market_time import Period
from trader.site import Site
from trader.timeline import FORECAST_OF, Series

# Bright, cold days can take PV somewhat past its rating. More than this is a wrong unit or site.
_PV_OVER_PEAK = 1.5


def load_history(site: Site, paths: Sequence[Path], period: Period) -> History:
    """The data, checked to cover `period`. The result's site says whether there is a load."""
    tables = [read_table(path) for path in paths]
    notes = [
        f"{table.path}: ignored the unknown column {name!r}"
        for table in tables
        for name in table.ignored_columns
    ]
    present = {series for table in tables for series in table.columns}
    ignored = [name for table in tables for name in table.ignored_columns]
    if site.load is None and site.pv is None and Series.LOAD not in present:  # noqa: SIM102
        if not suggest_column(Series.LOAD, ignored) and not any("load" in n for n in ignored):
            site = site.model_copy(update={"load": Load(present=False)})
            notes.append("the data have no load_kw, so the site is traded without a load")
    needed = needed_series(site, present, ignored, paths)

    start, grid = _span(site, tables)
    columns = {series: np.full(grid.length, np.nan) for series in needed}
    forecasts = []
    for table in tables:
        _check_values(site, table, needed)
        step_s = _step_s(table, grid)
        for series, values in table.columns.items():
            if series in needed:
                _check_no_gaps(table, step_s)
                _merge(table, series, columns[series], grid.fit(table.times_s, step_s, values))
            elif series in FORECAST_OF.values():
                forecasts += _versions(table, series, step_s, grid)
    notes += _price_by_product(site, columns[Series.PRICE])
    history = History(site, start, columns, forecasts, tuple(notes))
    check_coverage(history, tables, period)
    return history


def values_known_at(
    site: Site, table: Table, now: datetime
) -> tuple[datetime, dict[Series, Floats]]:
    """A feed's file on the site's intervals. It may have gaps; of a forecast, the newest counts."""
    start, grid = _span(site, [table])
    _check_values(site, table, list(table.columns))
    step_s, columns = _step_s(table, grid), {}
    for series, values in table.columns.items():
        if series not in FORECAST_OF.values():
            _refuse_repeats(table, np.flatnonzero(np.diff(table.times_s) == 0))
            columns[series] = grid.fit(table.times_s, step_s, values)
            continue
        columns[series] = np.full(grid.length, np.nan)
        for version in _versions(table, series, step_s, grid):
            np.copyto(columns[series], version.values, where=version.issued_at_s <= now.timestamp())
    if Series.PRICE in columns:
        _price_by_product(site, columns[Series.PRICE])
    return start, columns


def _span(site: Site, tables: Sequence[Table]) -> tuple[datetime, "_Grid"]:
    calendar = site.calendar
    first_s = min(int(table.times_s[0]) for table in tables)
    last_s = max(int(table.times_s[-1]) for table in tables)
    start = calendar.start_of(calendar.day_of(datetime.fromtimestamp(first_s, UTC)))
    end = calendar.end_of(calendar.day_of(datetime.fromtimestamp(last_s, UTC)))
    step_s = site.market.interval_minutes * 60
    return start, _Grid(int(start.timestamp()), step_s, calendar.count(start, end))


class _Grid:
    """The site's intervals, over whole days."""

    def __init__(self, start_s: int, step_s: int, length: int) -> None:
        self.start_s, self.step_s, self.length = start_s, step_s, length

    def fit(self, times_s: Ints, step_s: int, values: Floats, latest: bool = False) -> Floats:
        """Coarser values repeat. Finer ones, if all are there, give their mean or `latest`."""
        fine_s = int(np.gcd(step_s, self.step_s))
        fine = np.full(self.length * self.step_s // fine_s, np.nan)
        for offset in range(step_s // fine_s):
            fine[(times_s - self.start_s) // fine_s + offset] = values
        by_interval = fine.reshape(self.length, -1)
        return np.asarray(by_interval.max(axis=1) if latest else by_interval.mean(axis=1))


def _step_s(table: Table, grid: _Grid) -> int:
    gaps_s = np.diff(np.unique(table.times_s))
    step_s = grid.step_s
    if len(gaps_s):
        sizes_s, counts = np.unique(gaps_s, return_counts=True)
        step_s = int(sizes_s[counts.argmax()])
    if step_s not in STEPS_S:
        raise InputError(
            f"{table.path}: its rows are {step_s / 60:g} minutes apart; "
            f"use a step of {', '.join(str(s // 60) for s in STEPS_S)} minutes"
        )
    if len(stray := np.flatnonzero((table.times_s - grid.start_s) % step_s)):
        raise InputError(
            f"{table.path}, line {table.lines[stray[0]]}: {format_time(table.times_s[stray[0]])} "
            f"is off the file's {step_s // 60}-minute step; give each interval's start, "
            "and put data of another resolution in a file of its own"
        )
    return step_s


def _refuse_repeats(table: Table, repeats: Ints) -> None:
    if len(repeats):
        first, second = sorted(table.lines[repeats[0] : repeats[0] + 2])
        raise InputError(
            f"{table.path}, line {second}: duplicate time "
            f"{format_time(table.times_s[repeats[0]])}, also on line {first}; remove one of the two"
        )


def _check_no_gaps(table: Table, step_s: int) -> None:
    gaps_s = np.diff(table.times_s)
    _refuse_repeats(table, np.flatnonzero(gaps_s == 0))
    if len(gaps := np.flatnonzero(gaps_s > step_s)):
        row = gaps[0]
        raise InputError(
            f"{table.path}, line {table.lines[row + 1]}: gap in time, with "
            f"{gaps_s[row] // step_s - 1} row(s) missing from "
            f"{format_time(table.times_s[row] + step_s)}; add the missing rows"
        )


def _check_values(site: Site, table: Table, needed: Sequence[Series]) -> None:
    limits = {Series.GAS: (0.0, np.inf, "is negative; correct it")}
    if site.pv:
        peak_kw = site.pv.peak_kw
        problem = f"does not fit pv.peak_kw = {peak_kw:g}; give it in kW, positive when generating"
        limits[Series.PV] = (-0.1 * peak_kw, _PV_OVER_PEAK * peak_kw, problem)
    for series, (low, high, problem) in limits.items():
        if series in needed and series in table.columns:
            values = table.columns[series]
            if len(bad := np.flatnonzero((values < low) | (values > high))):
                raise InputError(
                    f"{table.path}, line {table.lines[bad[0]]}: "
                    f"{series} {values[bad[0]]:g} {problem}"
                )


def _merge(table: Table, series: Series, merged: Floats, values: Floats) -> None:
    if (np.abs(merged - values) > 1e-9).any():
        raise InputError(
            f"{table.path}: its {series} differs from an earlier file's at the same times; "
            "remove the column, or the overlapping rows, from one of them"
        )
    np.copyto(merged, values, where=~np.isnan(values))


def _versions(table: Table, series: Series, step_s: int, grid: _Grid) -> list[IssuedForecast]:
    """Split a forecast column so that each part holds a time at most once."""
    assert table.issued_at_s is not None
    same_issue = (np.diff(table.times_s) == 0) & (np.diff(table.issued_at_s) == 0)
    _refuse_repeats(table, np.flatnonzero(same_issue))
    given = ~np.isnan(table.columns[series])
    times_s, issued_at_s = table.times_s[given], table.issued_at_s[given]
    values = table.columns[series][given]
    version = np.arange(len(times_s)) - np.searchsorted(times_s, times_s)
    return [
        IssuedForecast(
            series,
            grid.fit(times_s[rows], step_s, values[rows]),
            grid.fit(times_s[rows], step_s, issued_at_s[rows], latest=True),
        )
        for rows in (version == number for number in np.unique(version))
    ]


def _price_by_product(site: Site, prices: Floats) -> list[str]:
    """A product has one price. Data that are finer than the product give it their mean."""
    per_product = site.market.intervals_per_product
    if len(prices) % per_product:
        raise InputError(
            f"clock changes in {site.timezone} split a product; shorten product_minutes"
        )
    by_product = prices.reshape(-1, per_product)
    varied = (by_product != by_product[:, :1]).any(axis=1)
    by_product[varied] = by_product[varied].mean(axis=1, keepdims=True)
    if np.isfinite(by_product[varied]).any():
        return [f"prices were averaged over each {site.market.product_minutes}-minute product"]
    return []

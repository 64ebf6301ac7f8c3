"""Series to and from a pandas DataFrame that has the columns of a data file."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from adapters.formats.table import OWN_HEADINGS
from adapters.formats.table.cells import Cells, from_values
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.history import IssuedForecast
from trader.inputs.spread import level_of
from trader.inputs.timeline import is_forecast

# Keys of `DataFrame.attrs`, which pandas carries through slicing and arithmetic.
NOTES, SYNTHETIC = "notes", "synthetic"
_TIME, _ISSUED_AT, _MEMBER = "time", "issued_at", "member"
_SPREAD = ("scenario", "quantile")


def time_index(start: datetime, step: timedelta, length: int) -> pd.DatetimeIndex:
    return pd.date_range(start, periods=length, freq=step, name=_TIME).tz_convert("UTC")


def tables_of(frame: pd.DataFrame, name: str) -> dict[str, Cells]:
    """Forecasts get a table of their own, as they alone may repeat a time."""
    if frame.empty:
        raise InputError(f"{name}: is empty")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{name}: has two columns called {repeated!r}; drop one")
    if _TIME in frame.columns:
        frame = frame.set_index(_TIME)
    if pd.api.types.is_numeric_dtype(frame.index) and frame.index.name != _TIME:
        raise InputError(f"{name}: has no times; index it by each interval's start, in UTC")
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.tz is None:
        raise InputError(
            f"{name}: its times have no zone; name it, as in frame.tz_localize('Europe/Berlin')"
        )
    forecasts = [column for column in frame.columns if _is_issued(frame, column)]
    if not forecasts:
        return {name: _cells(frame)}
    labels = [name for name in (_ISSUED_AT, *_SPREAD) if name in frame.columns]
    past = frame.drop(columns=[*forecasts, *labels])
    # A further version of a forecast repeats a time, with the other columns empty or the same.
    is_repeat = past.reset_index().duplicated().to_numpy() | past.isna().all(axis=1).to_numpy()
    tables = {
        name: past[~(is_repeat & past.index.duplicated())],
        f"{name}'s forecasts": frame[[*labels, *forecasts]].dropna(subset=forecasts, how="all"),
    }
    return {label: _cells(table) for label, table in tables.items() if not table.empty}


def _is_issued(frame: pd.DataFrame, column: str) -> bool:
    """A forecast, or a further column that has a time of issue wherever it has a value."""
    if _ISSUED_AT not in frame.columns or column in (_ISSUED_AT, *_SPREAD):
        return False
    if column in OWN_HEADINGS:
        return is_forecast(column)
    return not (frame[column].notna() & frame[_ISSUED_AT].isna()).any()


def _cells(frame: pd.DataFrame) -> Cells:
    columns = [_values(column) for column in (frame.index.to_series(), *dict(frame).values())]
    return from_values([[_TIME, *map(str, frame.columns)], *zip(*columns, strict=True)])


def _values(column: pd.Series) -> list[object]:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        seconds = column.dt.tz_convert(None).dt.round("s").to_numpy("datetime64[s]")
        values = np.datetime_as_string(seconds, timezone="UTC").tolist()
    else:
        values = column.tolist()
    return [None if is_gap else value for value, is_gap in zip(values, column.isna(), strict=True)]


def frame_of(
    index: pd.DatetimeIndex, columns: Mapping[str, Floats], forecasts: Sequence[IssuedForecast]
) -> pd.DataFrame:
    """A time has one row, and a further one for each later version or member of a forecast."""
    frame = pd.DataFrame({str(name): values for name, values in columns.items()}, index)
    if forecasts:
        versions = pd.concat(
            pd.DataFrame(
                {_ISSUED_AT: f.issued_at_s, _MEMBER: f.member, f.series.heading: f.values}, index
            ).dropna()
            for f in forecasts
        )
        versions = versions.groupby([_TIME, _ISSUED_AT, _MEMBER]).last()
        versions = versions.reset_index([_ISSUED_AT, _MEMBER])
        members = versions.pop(_MEMBER).to_numpy()
        for name, sign, labels in zip(_SPREAD, (1, -1), (members, level_of(members)), strict=True):
            if (is_own := sign * members > 0).any():
                versions.insert(1, name, np.where(is_own, labels, np.nan))
        versions[_ISSUED_AT] = pd.to_datetime(versions[_ISSUED_AT], unit="s", utc=True)
        is_later = versions.index.duplicated()
        frame = pd.concat([frame.join(versions[~is_later]), versions[is_later]])
        frame = frame.sort_index(kind="stable")
    given = np.flatnonzero(frame.notna().any(axis=1))
    return frame.iloc[given[0] : given[-1] + 1] if len(given) else frame

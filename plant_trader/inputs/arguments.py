"""Turns what a Python caller may pass into what the library works on."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adapters.files.data_frame import NOTES, SYNTHETIC, tables_of
from plant_trader.inputs.data import Data
from plant_trader.inputs.site_file import load_site_file
from trader.errors import InputError
from trader.inputs.market_time import Period
from trader.site import Site

PathText = str | PathLike[str]
SiteOrPath = Site | PathText
DataSource = PathText | pd.DataFrame | Sequence[PathText | pd.DataFrame] | Data
Day = date | str


def as_path(path: PathText) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"a path was expected, and not a {type(path).__name__}")
    return Path(path).expanduser()


def as_settings(site: SiteOrPath) -> Site:
    """With the tables that only a site file has, such as its options for reading files."""
    if isinstance(site, Mapping):
        raise InputError("the site is a dictionary; pass it through build_site first")
    if not isinstance(site, Site | str | PathLike):
        raise InputError(f"the site must be a Site or a path, and not a {type(site).__name__}")
    return site if isinstance(site, Site) else load_site_file(as_path(site))


def as_day(day: Day) -> date:
    if isinstance(day, datetime):
        # A time of day would make the day depend on whose clock it is.
        if pd.isna(day) or day.time() != datetime.min.time():
            raise InputError(f"{day} is not a whole day; give a date such as 2025-06-02")
        return day.date()
    try:
        return day if isinstance(day, date) else date.fromisoformat(day)
    except (TypeError, ValueError):
        raise InputError(f"{day!r} is not a date; write it like 2025-06-02") from None


def as_period(first_day: Day, last_day: Day) -> Period:
    return Period.checked(as_day(first_day), as_day(last_day))


def as_days(first_day: Day | None, last_day: Day | None) -> Period | None:
    """Either end may be left open."""
    if first_day is None:
        return None if last_day is None else Period(date.min, as_day(last_day))
    return Period(as_day(first_day), None) if last_day is None else as_period(first_day, last_day)


def as_data(source: DataSource, fill_minutes: int) -> Data:
    if isinstance(source, Data):
        return source
    parts = source if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    if not parts:
        raise InputError("no data are given; pass paths, DataFrames or 'synthetic'")
    if any(isinstance(part, pd.Series) for part in parts):
        raise InputError("a Series does not say what it is; pass series.to_frame('load_kw')")
    frames = [part for part in parts if isinstance(part, pd.DataFrame)]
    names = [f"DataFrame {n}" for n, _ in enumerate(frames, 1)] if frames[1:] else ["the DataFrame"]
    return Data(
        [as_path(part) for part in parts if not isinstance(part, pd.DataFrame)],
        fill_minutes=fill_minutes,
        tables={
            label: table
            for name, frame in zip(names, frames, strict=False)
            for label, table in tables_of(frame, name).items()
        },
        notes=tuple(dict.fromkeys(note for frame in frames for note in frame.attrs.get(NOTES, ()))),
        has_synthetic_tables=any(frame.attrs.get(SYNTHETIC) for frame in frames),
    )


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"workers cannot be {workers}; give 1 or more")


def as_plain(value: Any) -> Any:  # noqa: ANN401
    """Settings as a TOML file would give them, without tuples or NumPy's own numbers."""
    if isinstance(value, Mapping):
        return {key: as_plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(inner) for inner in value]
    return value.item() if isinstance(value, np.generic) else value

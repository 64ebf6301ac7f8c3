"""What a file was understood to hold, in a few lines and a small chart for each series."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from adapters.files.resampling import Resampler
from adapters.formats.document import Track
from trader.arrays import Floats
from trader.inputs.market_time import calendar_for

_BLOCKS = " ▁▂▃▄▅▆▇█"
_CHART_ROWS = 5
_LISTED_DAYS = 7
_WIDEST = 72


def preview(tracks: Sequence[Track], timezone: str) -> Iterator[str]:
    for track in map(Track.given, tracks):
        yield ""
        if len(track.values):
            yield from _of_track(track, timezone)
        else:
            yield f"{track.name}: no values"


def _of_track(track: Track, timezone: str) -> Iterator[str]:
    resampler = Resampler.around(calendar_for(timezone, 15), [track])
    times = pd.date_range(resampler.start, periods=resampler.length, freq="15min")
    values = pd.Series(resampler.fit(track), times.tz_convert(timezone))
    first, last = (
        pd.Timestamp(int(edge_s), unit="s", tz="UTC").tz_convert(timezone)
        for edge_s in (track.starts_s[0], track.ends_s[-1])
    )
    steps = " and ".join(f"{s // 60}" for s in np.unique(track.lengths_s)[:4])
    missing_h = values[first:last].iloc[: (last - first) // pd.Timedelta("15min")].isna().sum() / 4
    yield track.name
    yield f"  period       {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}, {timezone}"
    yield f"  step         {steps} minutes, with {missing_h:g} hours missing"
    yield f"  range        {track.values.min():,.6g} to {track.values.max():,.6g}"
    if track.name.endswith("_kw"):
        yield from _daily_energy(values)
    yield "  average day"
    clock = pd.DatetimeIndex(values.index)
    half_hours = values.groupby(2 * clock.hour + clock.minute // 30).mean().reindex(range(48))
    yield from _chart(np.asarray(half_hours, dtype=float))
    yield " " * 15 + "".join(f"{hour:<12}" for hour in range(0, 24, 6)) + "24 h"


def _daily_energy(power_kw: pd.Series) -> Iterator[str]:
    daily_kwh = power_kw.resample("D").sum(min_count=1) / 4
    if len(daily_kwh) <= _LISTED_DAYS:
        days = (f"{day:%Y-%m-%d}: {kwh:,.2f} kWh" for day, kwh in daily_kwh.dropna().items())
        yield from (f"  {'each day' * (n == 0):<13}{day}" for n, day in enumerate(days))
        return
    yield (
        f"  each day     {daily_kwh.mean():,.1f} kWh on average, from {daily_kwh.min():,.1f} "
        f"to {daily_kwh.max():,.1f}; {daily_kwh.sum():,.0f} kWh in all"
    )
    days_a_column = -(-len(daily_kwh) // _WIDEST)
    yield from _chart(
        daily_kwh.groupby(np.arange(len(daily_kwh)) // days_a_column).mean().to_numpy(), 2
    )


def _chart(values: Floats, rows: int = _CHART_ROWS) -> Iterator[str]:
    low, high = np.nanmin(values, initial=0), np.nanmax(values, initial=0)
    eighths = np.nan_to_num((values - low) / (high - low or 1) * 8 * rows).round().astype(int)
    for row in reversed(range(rows)):
        label = f"{high:,.4g}" if row == rows - 1 else f"{low:,.4g}" if row == 0 else ""
        yield (
            f"{label:>13} │" + "".join(_BLOCKS[n] for n in (eighths - 8 * row).clip(0, 8)).rstrip()
        )

"""Fills a frame from a run's entries, for a run that has no ledger to read it from."""

import numpy as np

from trader.accounting.costs import Expectation, Settlement
from trader.accounting.entries import Entry
from trader.accounting.frame import KEYED_COLUMNS, METERED_COLUMNS, SETTLED_COLUMNS, Frame
from trader.site.readings import Reading


def record(frame: Frame, entry: Entry) -> None:
    """What was expected is left out, but for the mean forecasts."""
    calendar = frame.site.calendar
    match entry:
        case Settlement():
            start, values = entry.start, {name: getattr(entry, name) for name in SETTLED_COLUMNS}
            values |= entry.costs.lines()
            values |= {"total_eur": entry.costs.total_eur, "provisional": bool(entry.missing)}
            for field, heading in KEYED_COLUMNS.items():
                values |= {heading.format(key): x for key, x in getattr(entry, field).items()}
        case Reading():
            start, assets = entry.start, entry.assets.items()
            values = {f"{a}.{n}": getattr(m, n) for a, m in assets for n in METERED_COLUMNS}
        case Expectation():
            start = calendar.start_of(entry.day)
            values = {f"forecast.{name}.mean": own.mean for name, own in entry.forecasts.items()}
        case _:
            return
    first, length = calendar.count(frame.start, start), frame.length
    for name, value in values.items() if 0 <= first < length else ():
        if value is not None:
            if name not in frame.columns:
                frame.columns[name] = np.full(length, np.nan)
            cells = slice(first, first + len(value)) if isinstance(value, tuple) else first
            frame.columns[name][cells] = value

"""The times of rows that give a date, and the number of an hour or a period within it."""

import numpy as np

from adapters.formats.periods import period_spans
from adapters.formats.table.local_time import clock_shown_by, localise
from adapters.formats.table.stamps import DAY_S, Stamps
from adapters.formats.table.time_columns import TimeFields, whole_numbers
from trader.arrays import Floats, Ints


def period_numbers(fields: TimeFields, lines: list[int]) -> Ints:
    """From 1, through each day."""
    hours, periods = (whole_numbers(c, lines) if c else None for c in (fields.hour, fields.period))
    numbers = periods if periods is not None and periods.any() else hours
    assert numbers is not None
    numbers = numbers + (numbers.min() == 0)
    if hours is not None and periods is not None and 0 < periods.max() <= 4:  # within the hour
        numbers = (hours - (hours.min() > 0)) * numbers.max() + numbers
    return np.asarray(numbers)


def numbered_spans(
    stamps: Stamps, numbers: Ints, timezone: str, by_order: bool
) -> tuple[Floats, Ints]:
    """Their starts and lengths."""
    # Some number by the wall clock instead, which repeats or skips a number when clocks change.
    per_day = int(numbers.max())
    if per_day in (24, 48, 96) and by_order:
        naive_s = stamps.days * DAY_S + (numbers - 1) * (DAY_S // per_day)
        starts_s = localise(naive_s, timezone)
        if clock_shown_by(naive_s, [timezone]) or (
            np.isnan(starts_s).any() and _has_short_day(stamps.days[numbers == per_day], timezone)
        ):
            return starts_s, np.full(len(numbers), DAY_S // per_day)
    spans = np.array(period_spans(stamps.dates(), numbers.tolist(), timezone))
    return spans[:, 0].astype(float), spans[:, 1]


def _has_short_day(days: Ints, timezone: str) -> bool:
    starts_s, ends_s = (localise((days + later) * DAY_S, timezone) for later in (0, 1))
    return bool((ends_s - starts_s < DAY_S).any())

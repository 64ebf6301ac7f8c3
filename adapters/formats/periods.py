"""Times that are given as a day and the number of a period within it."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from trader.errors import InputError
from trader.inputs.market_time import calendar_for

_STEPS_S = (3600, 1800, 900, 300)


def period_spans(
    days: Sequence[date], numbers: Sequence[int], timezone: str, step_s: int | None = None
) -> list[tuple[int, int]]:
    """(start, length) of each. Periods count elapsed time from midnight, starting at 1."""
    calendar, highest = calendar_for(timezone, 60), defaultdict[date, int](int)
    for day, number in zip(days, numbers, strict=True):
        highest[day] = max(highest[day], number)
    midnights_s = {day: int(calendar.start_of(day).timestamp()) for day in highest}
    day_s = {day: int(calendar.end_of(day).timestamp()) - midnights_s[day] for day in highest}
    steps_s = {day: s for day in highest for s in _STEPS_S if highest[day] * s == day_s[day]}
    # A day that is cut short takes the resolution of the whole days, or of its highest number.
    usual_s = next(iter(steps_s.values()), None) or next(
        (s for s in _STEPS_S if max(highest.values(), default=0) * s <= 25 * 3600), _STEPS_S[-1]
    )
    for day in sorted(highest):
        usual_s = steps_s[day] = step_s or steps_s.get(day, usual_s)
        if highest[day] * usual_s > day_s[day]:
            raise InputError(
                f"{day} has a period {highest[day]}, but only {day_s[day] // usual_s} periods in "
                f"{timezone}; correct it, or name the zone with --timezone"
            )
    if min(numbers, default=1) < 1:
        raise InputError("it has a period below 1; correct it")
    return [
        (midnights_s[d] + (n - 1) * steps_s[d], steps_s[d])
        for d, n in zip(days, numbers, strict=True)
    ]

"""What a table's stamps show of their step, and of whether they mark starts or ends."""

from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from adapters.formats.table.stamps import DAY_S, Stamps
from trader.arrays import Bools, Floats, Ints

_STEPS_S = np.array([60, 120, 180, 240, 300, 360, 600, 720, 900, 1200, 1800, 3600])
_LARGEST_SLIP = 1 / 15  # of a step, and at most a minute
_IRREGULAR_SHARE = 0.2


def usual_step_s(times_s: Ints | Floats) -> int:
    gaps_s = np.diff(np.sort(times_s)).astype(float)
    gaps_s = gaps_s[gaps_s > 0]
    median_s = float(np.median(gaps_s)) if len(gaps_s) else 3600.0
    nearest_s = int(_STEPS_S[np.abs(_STEPS_S - median_s).argmin()])
    return nearest_s if abs(median_s / nearest_s - 1) < 0.1 else max(1, int(median_s))


def is_irregular(times_s: Floats) -> bool:
    """Whether the stamps are those of events, or of a logger that keeps to no interval's edges."""
    times_s = times_s[~np.isnan(times_s)]
    if len(times_s) < 3:
        return False
    step_s = usual_step_s(times_s)
    grid_s = step_s if step_s in _STEPS_S and step_s < 900 else 300
    return bool(np.mean(times_s % grid_s != 0) > _IRREGULAR_SHARE)


def snapped(stamps: Stamps) -> Stamps:
    """Loggers are seconds late, and some meters end an interval at 00:14:59 or a day at 23:59."""
    step_s = usual_step_s(stamps.naive_s)
    slips_s = (stamps.naive_s + step_s // 2) % step_s - step_s // 2
    is_near = np.abs(slips_s) <= min(60, _LARGEST_SLIP * step_s)
    if step_s not in _STEPS_S or not slips_s[is_near].any() or is_near.mean() < 0.95:
        return stamps
    return replace(stamps, clock_s=stamps.clock_s - slips_s * is_near)


def closing_midnights(stamps: Stamps) -> Stamps:
    """Some meters end each date with 00:00, and mean 24:00. Only the rows' order shows that."""
    moved = replace(stamps, clock_s=np.where(stamps.clock_s == 0, DAY_S, stamps.clock_s))

    def jumps(times_s: Ints) -> bool:
        return bool((np.abs(np.diff(times_s)) > DAY_S / 2).any())

    return (
        moved
        if stamps.has_time_of_day and jumps(stamps.naive_s) and not jumps(moved.naive_s)
        else stamps
    )


def marks_shown_by_edges(stamps: Stamps, has_value: Bools, timezone: str) -> str:
    """Exports cover whole days, so their first and last stamps tell "start", "end" or "doubt"."""
    ordered_s = np.unique(stamps.naive_s)  # the step may change partway
    step_s, last_step_s = usual_step_s(ordered_s[:10]), usual_step_s(ordered_s[-10:])
    given_s = stamps.naive_s[has_value] if has_value.any() else stamps.naive_s
    edges_s = [(int(times_s.min()), int(times_s.max())) for times_s in (given_s, stamps.naive_s)]
    if not np.nan_to_num(stamps.offset_s, nan=1).any():  # in UTC, the days may be local ones
        zone = ZoneInfo(timezone)
        edges_s += [
            (_local_s(first_s, zone), _local_s(last_s, zone)) for first_s, last_s in edges_s
        ]
    clocks_s = [(first_s % DAY_S, last_s % DAY_S) for first_s, last_s in edges_s]
    for clocks in clocks_s:
        if clocks == (0, DAY_S - last_step_s):
            return "start"
        if clocks == (step_s, 0):
            return "end"
    first_s, last_s = clocks_s[1]
    return (
        "doubt"
        if first_s == step_s < 3600 and last_s != DAY_S - last_step_s and np.ptp(given_s) > DAY_S
        else ""
    )


def _local_s(utc_s: int, zone: ZoneInfo) -> int:
    return int(datetime.fromtimestamp(utc_s, zone).replace(tzinfo=UTC).timestamp())


def mark_shown_by_counter(times_s: Ints, counts: Floats, values: Floats) -> str:
    """Whether a row's value is what the counter gained up to that row, or from it on."""
    order = np.argsort(times_s)
    gains, values = np.diff(counts[order]), values[order]
    known = ~np.isnan(gains + values[1:] + values[:-1])
    is_running_sum = counts[order][0] == values[0]  # which includes its own row in either case
    if is_running_sum or not (gained := gains[known].sum()) > 0:
        return ""
    errors = {
        mark: np.abs(own[known] / (own[known].sum() or 1) - gains[known] / gained).sum()
        for mark, own in (("end", values[1:]), ("start", values[:-1]))
    }
    best, other = sorted(errors, key=errors.__getitem__)
    return best if errors[best] < min(0.1, errors[other] / 2) else ""

"""Judges from the plant's own trace whether a battery's sold reserves were there."""

import numpy as np

from tests.field.trace import longest

_TOLERANCE = 0.02  # of the battery's power
_ANSWER_SECONDS = 30  # that FCR is allowed


def availability(trace, battery):
    """Shares are of the seconds in which any reserve was sold."""
    name = battery.name
    up_kw, down_kw, activated_kw = (trace[f"{name}.{part}"] for part in ("up", "down", "activated"))
    own_kw, stored_kwh = trace[name] - activated_kw, trace[f"{name}.soc"] * battery.capacity_kwh
    tolerance_kw, is_sold = _TOLERANCE * battery.discharge_kw, up_kw + down_kw > 0
    lacks_power = (own_kw + up_kw > trace[f"{name}.highest"] + tolerance_kw) | (
        own_kw - down_kw < trace[f"{name}.lowest"] - tolerance_kw
    )
    lacks_energy = (stored_kwh < 0.25 * up_kw - 1) | (
        battery.capacity_kwh - stored_kwh < 0.25 * down_kw - 1
    )
    is_missed = np.abs(trace[f"{name}.called"] - activated_kw) > tolerance_kw
    return {
        "hours_sold": is_sold.sum() / 3600,
        "activated_mwh": np.abs(activated_kw).sum() / 3.6e6,
        "share_with_full_power": 1 - lacks_power[is_sold].mean(),
        "share_with_15_minutes_of_energy": 1 - lacks_energy[is_sold].mean(),
        "longest_lack_of_power_s": longest(lacks_power & is_sold),
        "longest_missed_call_s": longest(is_missed),
        "has_answered_every_call": longest(is_missed) <= _ANSWER_SECONDS,
    }

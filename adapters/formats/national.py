"""The grid operators' day-ahead forecasts of a zone's demand, wind and sun."""

from dataclasses import replace
from datetime import UTC, datetime, time

import numpy as np

from adapters.formats.document import Track
from adapters.formats.zones import MARKET_CALENDAR
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series

DEMAND, SOLAR, WIND, WIND_OFFSHORE = (
    Series.regressor(f"national_{name}_mw") for name in ("demand", "solar", "wind", "offshore_wind")
)
# Regulation (EU) 543/2013 has demand published two hours before the gate, and the rest by 18:00.
_DUE = {DEMAND: time(10)} | dict.fromkeys((SOLAR, WIND, WIND_OFFSHORE), time(18))


def issued_when_due(track: Track) -> Track:
    """On the day before, since a reply does not say when its values first appeared."""
    hours_s, where = np.unique(track.starts_s // 3600 * 3600, return_inverse=True)
    days = (MARKET_CALENDAR.day_of(datetime.fromtimestamp(s, UTC)) for s in hours_s.tolist())
    due_s = [MARKET_CALENDAR.at(day - DAY, _DUE[Series(track.name)]).timestamp() for day in days]
    return replace(track, issued_at_s=np.array(due_s, dtype=float)[where])

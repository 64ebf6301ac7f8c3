"""Times at which an asset is known to give less than its rating, or is set by hand."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Annotated, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from trader.arrays import Floats
from trader.inputs.market_time import Calendar
from trader.settings import Name, NonNegative, Settings


class Outage(Settings):
    """A time without a zone goes by the site's local clock."""

    asset: Name
    start: Annotated[datetime, Field(strict=False)]
    end: Annotated[datetime, Field(strict=False)]
    available_kw: NonNegative = 0.0

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if (self.start.tzinfo is None) != (self.end.tzinfo is None):
            raise ValueError("give both start and end a zone, or neither")
        if not 1980 <= self.start.year <= self.end.year <= 2200 or self.end <= self.start:
            raise ValueError("end must be after start, and both between 1980 and 2200")
        return self

    def span(self, zone: ZoneInfo) -> tuple[datetime, datetime]:
        """In UTC."""
        start, end = (
            (time if time.tzinfo else time.replace(tzinfo=zone)).astimezone(UTC)
            for time in (self.start, self.end)
        )
        return start, end


class ManualSetpoint(Outage):
    """An operator's override, as a plan sees it. No site file holds one."""

    power_kw: float


class Restriction(NamedTuple):
    """One asset's, by interval."""

    available_kw: Floats  # infinite where nothing is out
    manual_kw: Floats  # NaN where it is not set by hand


def restrictions(
    outages: Sequence[Outage], spans_s: Floats, calendar: Calendar, start: datetime, count: int
) -> dict[str, Restriction]:
    """Of the assets that have any. An outage takes each interval that it reaches into."""
    found: dict[str, Restriction] = {}
    spans = (spans_s - start.timestamp()) / calendar.step.total_seconds()
    for number in np.flatnonzero((spans[:, 0] < count) & (spans[:, 1] > 0)).tolist():
        outage, (since, until) = outages[number], spans[number].tolist()
        is_manual = isinstance(outage, ManualSetpoint)
        first = max(math.floor(since), 0)
        end = min(max(round(until), 1) if is_manual else math.ceil(until), count)
        if first >= end:
            continue
        if outage.asset not in found:
            found[outage.asset] = Restriction(np.full(count, np.inf), np.full(count, np.nan))
        available_kw, manual_kw = found[outage.asset]
        if isinstance(outage, ManualSetpoint):
            manual_kw[first:end] = outage.power_kw
        else:
            available_kw[first:end] = available_kw[first:end].clip(max=outage.available_kw)
    return found

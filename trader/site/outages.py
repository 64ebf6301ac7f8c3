"""Times at which an asset or the grid connection has narrower limits, or is set by hand."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime, time
from typing import Annotated, Any, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from trader.arrays import Floats
from trader.settings import Fraction, Name, NonNegative, Settings
from trader.site.tariff import Hours

# The grid supplies the site by import, and a battery by discharging.
SUPPLY, INTAKE = ("import", "discharge"), ("export", "charge")


class Narrowing(Settings):
    """What is left of an asset. It is out, unless something is said to be left."""

    asset: Name
    available_kw: NonNegative | None = 0.0
    direction: Literal["import", "export", "charge", "discharge"] | None = None
    min_soc: Fraction | None = None
    max_soc: Fraction | None = None

    @model_validator(mode="before")
    @classmethod
    def _keep_power_beside_a_charge(cls, given: Any) -> Any:  # noqa: ANN401
        is_table = isinstance(given, dict)
        has_charge = is_table and any(given.get(key) is not None for key in ("min_soc", "max_soc"))
        return {"available_kw": None, **given} if has_charge else given

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        self.require_order("min_soc", "max_soc")
        if self.available_kw is None and (self.direction or not self.limits_charge):
            raise ValueError("say how much power is left; add available_kw")
        return self

    @property
    def limits_charge(self) -> bool:
        return (self.min_soc, self.max_soc) != (None, None)

    @property
    def in_words(self) -> str:
        """As in "the battery is ..."."""
        parts = []
        if self.available_kw or (self.available_kw == 0 and self.direction):
            parts.append(
                f"{self.available_kw:g} kW" + f" of {self.direction}" * bool(self.direction)
            )
        elif self.available_kw == 0:
            return "out"
        if self.limits_charge:
            highest = 1 if self.max_soc is None else self.max_soc
            parts.append(f"a charge of {self.min_soc or 0:.0%} to {highest:.0%}")
        return f"limited to {' and '.join(parts)}"


class Outage(Narrowing):
    """A time without a zone goes by the site's local clock."""

    start: Annotated[datetime, Field(strict=False)]
    end: Annotated[datetime, Field(strict=False)]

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


class RecurringOutage(Narrowing, Hours):
    """The same hours on every day that it names."""


class ManualSetpoint(Outage):
    """An operator's override, as a plan sees it. No site file holds one."""

    power_kw: float


def _kind(given: object) -> str:
    if not isinstance(given, dict):
        return "RecurringOutage" if isinstance(given, RecurringOutage) else "Outage"
    if (start := given.get("start")) is None:
        return "RecurringOutage" if given.keys() & {"days", "months", "on_holidays"} else "Outage"
    is_clock = isinstance(start, time) or (isinstance(start, str) and "-" not in start)
    return "RecurringOutage" if is_clock else "Outage"


AnyOutage = Annotated[
    Annotated[Outage, Tag("Outage")] | Annotated[RecurringOutage, Tag("RecurringOutage")],
    Discriminator(_kind),
]


class Limit(NamedTuple):
    """One asset's in one interval."""

    supply_kw: float = math.inf
    intake_kw: float = math.inf
    min_soc: float = 0.0
    max_soc: float = 1.0

    @property
    def available_kw(self) -> float:
        """What the asset can do at all, in either direction."""
        return max(self.supply_kw, self.intake_kw)


NO_LIMIT = Limit()


class Restriction(NamedTuple):
    """One asset's, by interval: the parts of a `Limit`, and then its manual setpoint or NaN."""

    supply_kw: Floats
    intake_kw: Floats
    min_soc: Floats
    max_soc: Floats
    manual_kw: Floats

    def at(self, index: int) -> Limit:
        return Limit(*(float(part[index]) for part in self[:-1]))


def restrictions(
    spans: Iterable[tuple[Narrowing, float, float]], count: int
) -> dict[str, Restriction]:
    """Of the assets that have any. Spans count intervals, and take each that they reach into."""
    found: dict[str, Restriction] = {}
    for outage, since, until in spans:
        is_manual = isinstance(outage, ManualSetpoint)
        first = max(math.floor(since), 0)
        end = min(max(round(until), 1) if is_manual else math.ceil(until), count)
        if first >= end:
            continue
        if outage.asset not in found:
            found[outage.asset] = Restriction(*(np.full(count, x) for x in (*NO_LIMIT, np.nan)))
        own = Restriction(*(part[first:end] for part in found[outage.asset]))
        if isinstance(outage, ManualSetpoint):
            own.manual_kw[:] = outage.power_kw
            continue
        for kw, spared in ((own.supply_kw, INTAKE), (own.intake_kw, SUPPLY)):
            if outage.available_kw is not None and outage.direction not in spared:
                np.minimum(kw, outage.available_kw, out=kw)
        if outage.max_soc is not None:
            np.minimum(own.max_soc, outage.max_soc, out=own.max_soc)
        np.minimum(np.maximum(own.min_soc, outage.min_soc or 0.0), own.max_soc, out=own.min_soc)
    return found

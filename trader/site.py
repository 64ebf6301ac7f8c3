"""A site: its machines, its market and how it trades."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator, model_validator

from trader.assets import GRID, LOAD, PV, Battery, Engine, Grid, Load, Pv
from trader.market import Bidding, Market
from trader.market_time import Calendar, calendar_for
from trader.settings import Name, NonNegative, Settings

# Each would collide with a topic or with a column of the intervals table.
RESERVED_NAMES = frozenset({LOAD, PV, GRID, "agent", "market", "position", "imbalance"})


class Gas(Settings):
    price_eur_mwh: NonNegative


class Recourse(Settings):
    method: Literal["auto", "exact"] = "auto"
    commitment_hours: Annotated[float, Field(gt=0, le=48)] = 2.0


class Site(Settings):
    name: Name
    timezone: str
    metering: Literal["instant", "lagged"] = "instant"
    history_days: Annotated[int, Field(ge=7, le=400)] = 91
    market: Market = Market()
    grid: Grid
    load: Load | None = None
    pv: Pv | None = None
    batteries: Annotated[tuple[Battery, ...], Field(strict=False)] = ()
    engines: Annotated[tuple[Engine, ...], Field(strict=False)] = ()
    gas: Gas | None = None
    bidding: Bidding = Bidding()
    recourse: Recourse = Recourse()

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError("unknown time zone; use an IANA name such as Europe/Berlin") from None
        return name

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        taken = set(RESERVED_NAMES)
        for name in self.machine_names:
            if name.lower() in taken:
                why = "is reserved" if name.lower() in RESERVED_NAMES else "is used twice"
                raise ValueError(f"the asset name {name!r} {why}; choose another name")
            taken.add(name.lower())
        return self

    @property
    def calendar(self) -> Calendar:
        return calendar_for(self.timezone, self.market.interval_minutes)

    @property
    def has_load(self) -> bool:
        return self.load is None or self.load.present

    @property
    def can_curtail(self) -> bool:
        return self.pv is not None and self.pv.curtailable

    @property
    def machine_names(self) -> list[str]:
        return [battery.name for battery in self.batteries] + [e.name for e in self.engines]

    @property
    def metered_names(self) -> list[str]:
        """Everything that reports a power."""
        return [*[LOAD] * self.has_load, *[PV] * (self.pv is not None), *self.machine_names, GRID]

    def without_control(self) -> Self:
        """The site as the market sees it when nothing is dispatched."""
        pv = self.pv and self.pv.model_copy(update={"curtailable": False})
        return self.model_copy(update={"batteries": (), "engines": (), "pv": pv})

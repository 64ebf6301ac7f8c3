"""A site: its machines, its market and how it trades."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator, model_validator

from trader.assets import GRID, LOAD, PV, Battery, Engine, Grid, Load, Pv
from trader.market import Bidding, Market
from trader.market_time import Calendar, calendar_for
from trader.settings import Name, NonNegative, Positive, Settings
from trader.timeline import Series

# Each would collide with a topic or with a column of the intervals table.
RESERVED_NAMES = frozenset({LOAD, PV, GRID, "agent", "market", "position", "imbalance"})


class Gas(Settings):
    price_eur_mwh: NonNegative


class Recourse(Settings):
    method: Literal["auto", "exact"] = "auto"
    commitment_hours: Annotated[float, Field(gt=0, le=48)] = 2.0


class Limits(Settings):
    """Enforced by the agent, whatever the strategy proposes."""

    max_buy_kw: NonNegative | None = None
    max_sell_kw: NonNegative | None = None
    max_daily_loss_eur: NonNegative | None = None


class Control(Settings):
    """Timing on a real clock."""

    refresh_seconds: Positive = 20.0
    valid_seconds: Positive = 60.0
    stale_seconds: Positive = 60.0
    recovery_seconds: NonNegative = 10.0
    follow_seconds: Positive = 120.0
    retry_minutes: Positive = 60.0
    plan_deadline_seconds: Positive = 20.0
    bid_deadline_seconds: Positive = 120.0

    @model_validator(mode="after")
    def _check_overlap(self) -> Self:
        if self.valid_seconds < 2 * self.refresh_seconds:
            raise ValueError("valid_seconds must be at least twice refresh_seconds; raise it")
        return self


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
    limits: Limits = Limits()
    control: Control = Control()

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
    def uncertain(self) -> dict[str, Series]:
        """What the weather and people decide, by the asset that meters it."""
        return ({LOAD: Series.LOAD} if self.has_load else {}) | ({PV: Series.PV} if self.pv else {})

    @property
    def can_curtail(self) -> bool:
        return self.pv is not None and self.pv.curtailable

    @property
    def machine_names(self) -> list[str]:
        return [battery.name for battery in self.batteries] + [e.name for e in self.engines]

    @property
    def controlled_names(self) -> list[str]:
        """Everything that takes a setpoint."""
        return self.machine_names + [PV] * self.can_curtail

    @property
    def volume_range_kw(self) -> tuple[float, float]:
        """The largest sale (negative) and purchase that a bid may hold."""
        grid, limits = self.grid, self.limits
        sale_kw = min(kw for kw in (grid.export_limit_kw, limits.max_sell_kw) if kw is not None)
        purchase_kw = min(kw for kw in (grid.import_limit_kw, limits.max_buy_kw) if kw is not None)
        return (0.0 if self.bidding.buy_only else -sale_kw), purchase_kw

    def rating_kw(self, name: str) -> float:
        """The scale of an asset's power."""
        ratings_kw = {b.name: max(b.charge_kw, b.discharge_kw) for b in self.batteries}
        ratings_kw |= {engine.name: engine.max_kw for engine in self.engines}
        ratings_kw |= {PV: self.pv.peak_kw} if self.pv else {}
        connection_kw = max(self.grid.import_limit_kw, self.grid.export_limit_kw)
        return ratings_kw.get(name, connection_kw + sum(ratings_kw.values()))

    @property
    def metered_names(self) -> list[str]:
        """Everything that reports a power."""
        return [*[LOAD] * self.has_load, *[PV] * (self.pv is not None), *self.machine_names, GRID]

    def without_control(self) -> Self:
        """The site as the market sees it when nothing is dispatched."""
        pv = self.pv and self.pv.model_copy(update={"curtailable": False})
        return self.model_copy(update={"batteries": (), "engines": (), "pv": pv})

"""The tables of the markets beyond day-ahead."""

from datetime import time
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from trader.settings import NonNegative, Positive, Settings


def _read_clock_time(value: object) -> object:
    return time.fromisoformat(value) if isinstance(value, str) else value


def _require_local(value: time) -> time:
    if value.tzinfo is not None:
        raise ValueError("give the time on the market's clock, without an offset")
    return value


ClockTime = Annotated[time, BeforeValidator(_read_clock_time), AfterValidator(_require_local)]


class Overrides(Settings):
    """What differs from an auction's usual rules."""

    gate_time: ClockTime | None = None
    results_time: ClockTime | None = None
    lead_minutes: Annotated[int, Field(ge=1, le=600)] | None = None
    product_minutes: Literal[15, 30, 60, 120, 240, 480, 1440] | None = None
    lot_kw: Positive | None = None
    price_floor_eur_mwh: float | None = None
    price_cap_eur_mwh: float | None = None


class IntradayAuction(Overrides):
    product_minutes: Literal[15, 30, 60] | None = None


class Continuous(Settings):
    lead_minutes: Annotated[int, Field(ge=10, le=90)] = 30
    gate_minutes: Annotated[int, Field(ge=0, le=60)] | None = None
    spread_eur_mwh: NonNegative = 5.0
    lot_kw: Positive | None = None


class Intraday(Settings):
    auctions: Annotated[tuple[Literal["ida1", "ida2", "ida3"], ...], Field(strict=False)] = ()
    ida1: IntradayAuction | None = None
    ida2: IntradayAuction | None = None
    ida3: IntradayAuction | None = None
    continuous: Continuous | None = None

    @field_validator("continuous", mode="before")
    @classmethod
    def _read_switch(cls, value: object) -> object:
        return (Continuous() if value else None) if isinstance(value, bool) else value

    @model_validator(mode="after")
    def _check_listed(self) -> Self:
        for name in ("ida1", "ida2", "ida3"):
            if getattr(self, name) and name not in self.auctions:
                raise ValueError(f'{name} has settings but is not traded; add "{name}" to auctions')
        return self


class Reserve(Overrides):
    pricing: Literal["cleared", "as-bid"] | None = None
    power_factor: Annotated[float, Field(ge=1)] | None = None
    energy_hours: Positive | None = None
    max_kw: NonNegative | None = None
    pool_share: Annotated[float, Field(ge=0, lt=1)] | None = None
    simulate_calls: bool | None = None


class Afrr(Reserve):
    energy_margin_eur_mwh: NonNegative | None = None
    tendered_mw: Positive | None = None


class Reserves(Settings):
    fcr: Reserve | None = None
    afrr: Afrr | None = None

    @field_validator("afrr", mode="before")
    @classmethod
    def _take_plain_reserve(cls, value: object) -> object:
        return dict(value) if isinstance(value, Reserve) else value

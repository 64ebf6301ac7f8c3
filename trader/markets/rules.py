"""The rules of the market, and the site's own choices in bidding on it."""

from datetime import time
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trader.arrays import Amount, positive
from trader.markets.venue_settings import (
    ClockTime,
    Intraday,
    Reserves,
)
from trader.markets.zones import with_auction_rules
from trader.settings import Fraction, NonNegative, Positive, Settings


class Imbalance(Settings):
    rule: Literal["spread", "recorded"] = "spread"
    short_factor: Annotated[float, Field(ge=1)] = 1.2
    long_factor: Annotated[float, Field(le=1)] = 0.8
    min_spread_eur_mwh: NonNegative = 0.0
    keep_position: bool = False

    def spread_prices(self, price_eur_mwh: Amount) -> tuple[Amount, Amount]:
        """What a shortfall pays and a surplus receives. Both stay penalties at negative prices."""
        size = abs(price_eur_mwh)
        above, below = (self.short_factor - 1) * size, (1 - self.long_factor) * size
        if least := self.min_spread_eur_mwh:
            above, below = least + positive(above - least), least + positive(below - least)
        return price_eur_mwh + above, price_eur_mwh - below


class Market(Settings):
    access: bool = True
    zone: str = ""
    interval_minutes: Literal[15, 30, 60] = 15
    product_minutes: Literal[15, 30, 60] | None = None
    gate_time: ClockTime = time(12)
    results_time: ClockTime = time(13)
    price_floor_eur_mwh: float = -600.0
    price_cap_eur_mwh: float = 4000.0
    fee_eur_mwh: NonNegative = 0.0
    imbalance: Imbalance = Imbalance()
    intraday: Intraday = Intraday()
    reserves: Reserves = Reserves()

    @model_validator(mode="before")
    @classmethod
    def _follow_zone(cls, settings: object) -> object:
        return with_auction_rules(settings) if isinstance(settings, dict) else settings

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        self.require_order("interval_minutes", "product_minutes")
        self.require_order("gate_time", "results_time")
        self.require_order("price_floor_eur_mwh", "price_cap_eur_mwh")
        return self

    @cached_property
    def keeps_position(self) -> bool:
        return self.access and self.imbalance.keep_position

    @cached_property
    def interval_hours(self) -> float:
        return self.interval_minutes / 60

    @cached_property
    def intervals_per_product(self) -> int:
        return self.product_minutes // self.interval_minutes if self.product_minutes else 1


class Bidding(Settings):
    lead_minutes: Annotated[int, Field(ge=1, le=600)] = 15
    scenarios: Annotated[int, Field(ge=1, le=200)] | None = None
    price_steps: Annotated[int, Field(ge=1, le=50)] = 3
    merge_hours: bool = True
    cvar_weight: Fraction = 0.0
    cvar_level: Annotated[float, Field(gt=0, lt=1)] = 0.8
    buy_only: bool = False
    lot_kw: Positive | None = None
    max_buy_price_eur_mwh: float | None = None
    min_sell_price_eur_mwh: float | None = None
    exact_commitment: bool = False
    generator: Literal["errors", "markov"] = "errors"
    firm: Literal["robust", "chance"] | None = None
    firm_radius: Positive = 2.0
    firm_probability: Annotated[float, Field(ge=0.5, lt=1)] = 0.95

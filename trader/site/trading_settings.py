"""The tables that say how far the agent may go, how fast it acts, and how a pool is run."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from trader.settings import Fraction, NonNegative, Positive, Settings


class Limits(Settings):
    """Enforced by the agent, whatever the strategy proposes."""

    max_buy_kw: NonNegative | None = None
    max_sell_kw: NonNegative | None = None
    max_daily_loss_eur: NonNegative | None = None
    max_daily_buy_kwh: NonNegative | None = None
    max_daily_sell_kwh: NonNegative | None = None
    max_daily_value_eur: NonNegative | None = None
    from_history: bool = True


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


class PoolRules(Settings):
    fee_share: Fraction = 0.0  # of the gain from trading together
    reserve_margin: Fraction = 0.0  # of the largest holder's part, held beyond what is sold
    price_steps: Annotated[int, Field(ge=2, le=1000)] = 50  # in a curve of the pool's orders

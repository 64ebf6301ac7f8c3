"""A gas engine: its settings, its limits, how its state moves, and what its use costs."""

import math
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from trader.arrays import clip
from trader.settings import Name, NonNegative, Positive, Settings

_POWER_TOLERANCE_KW = 1e-4


class Engine(Settings):
    name: Name
    max_kw: Positive
    min_kw: NonNegative = 0.0
    idle_fuel_kw: NonNegative = 0.0
    fuel_per_kwh: Positive
    fuel_per_kw2: NonNegative = 0.0
    start_cost_eur: NonNegative = 0.0
    min_up_minutes: Annotated[int, Field(ge=0, le=1440)] = 0
    min_down_minutes: Annotated[int, Field(ge=0, le=1440)] = 0
    ramp_up_kw_per_minute: Positive | None = None
    ramp_down_kw_per_minute: Positive | None = None
    safe_kw: NonNegative = 0.0

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        self.require_order("min_kw", "max_kw")
        if self.safe_kw and not self.min_kw <= self.safe_kw <= self.max_kw:
            raise ValueError("safe_kw must be 0, for stopped, or between min_kw and max_kw")
        return self

    def min_up_intervals(self, minutes: float) -> int:
        return max(1, math.ceil(self.min_up_minutes / minutes))

    def min_down_intervals(self, minutes: float) -> int:
        return max(1, math.ceil(self.min_down_minutes / minutes))

    def rise_kw(self, minutes: float) -> float:
        """The largest step up from one interval to the next."""
        return min(self.max_kw, (self.ramp_up_kw_per_minute or math.inf) * minutes)

    def fall_kw(self, minutes: float) -> float:
        return min(self.max_kw, (self.ramp_down_kw_per_minute or math.inf) * minutes)

    def start_kw(self, minutes: float) -> float:
        """The highest output of a first interval. Minimum load is always within reach."""
        return max(self.min_kw, self.rise_kw(minutes))

    def stop_kw(self, minutes: float) -> float:
        """The highest output from which the engine may stop."""
        return max(self.min_kw, self.fall_kw(minutes))

    def is_ramp_limited(self, minutes: float) -> bool:
        return min(self.rise_kw(minutes), self.fall_kw(minutes)) < self.max_kw


class EngineState(NamedTuple):
    on: bool = False
    power_kw: float = 0.0
    held_minutes: float = math.inf  # since it last started or stopped

    def after(self, on: bool, power_kw: float, minutes: float) -> "EngineState":
        return EngineState(on, power_kw, minutes + (self.held_minutes if on == self.on else 0.0))


class EngineRange(NamedTuple):
    may_run: bool
    may_rest: bool
    low_kw: float
    high_kw: float

    def nearest(self, on: bool, power_kw: float) -> tuple[bool, float]:
        if self.may_run and (on or not self.may_rest):
            return True, clip(power_kw, self.low_kw, self.high_kw)
        return False, 0.0


def engine_range(engine: Engine, state: EngineState, minutes: float) -> EngineRange:
    if not state.on:
        rested = state.held_minutes >= engine.min_down_minutes
        return EngineRange(rested, True, engine.min_kw, engine.start_kw(minutes))
    power_kw = clip(state.power_kw, engine.min_kw, engine.max_kw)
    return EngineRange(
        may_run=True,
        may_rest=state.held_minutes >= engine.min_up_minutes
        and power_kw <= engine.stop_kw(minutes) + _POWER_TOLERANCE_KW,
        low_kw=max(engine.min_kw, power_kw - engine.fall_kw(minutes)),
        high_kw=min(engine.max_kw, power_kw + engine.rise_kw(minutes)),
    )

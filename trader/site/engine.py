"""A gas engine: its settings, its limits, how its state moves, and what its use costs."""

import math
from typing import Annotated, ClassVar, NamedTuple, Self

from pydantic import Field, model_validator

from trader.arrays import Amount, clip
from trader.settings import NonNegative, Positive
from trader.site.machine import Machine, Use
from trader.site.readings import Target

_POWER_TOLERANCE_KW = 1e-4

_BEST_EFFICIENCY = 1.15  # condensing, against the gas's lower heating value


class Engine(Machine):
    is_switched: ClassVar[bool] = True
    burns_gas: ClassVar[bool] = True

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
    idle_heat_kw: NonNegative = 0.0  # given whenever it is on
    heat_per_kwh: NonNegative = 0.0

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        self.require_order("min_kw", "max_kw")
        if self.safe_kw and not self.min_kw <= self.safe_kw <= self.max_kw:
            raise ValueError("safe_kw must be 0, for stopped, or between min_kw and max_kw")
        for kw in (self.min_kw, self.max_kw) if self.makes_heat else ():
            if kw + self.heat_kw(1.0, kw) > _BEST_EFFICIENCY * self.fuel_kw(1.0, kw, kw**2):
                raise ValueError(
                    f"at {kw:g} kW, more power and heat come out than fuel goes in; "
                    "check heat_per_kwh and idle_heat_kw"
                )
        return self

    @property
    def intake_limit_kw(self) -> float:
        return 0.0

    @property
    def supply_limit_kw(self) -> float:
        return self.max_kw

    def derated(self, intake_kw: float, supply_kw: float) -> Self | None:
        if not supply_kw or supply_kw < self.min_kw:
            return None
        return self.model_copy(update={"max_kw": supply_kw})

    def safe_target(self, reason: str) -> Target:
        return self.target(self.safe_kw, reason)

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

    def fuel_kw(self, running: Amount, power_kw: Amount, squared_kw2: Amount) -> Amount:
        """From the means of being on, of the power, and of the power's square."""
        linear_kw = self.idle_fuel_kw * running + self.fuel_per_kwh * power_kw
        return linear_kw + self.fuel_per_kw2 * squared_kw2

    @property
    def makes_heat(self) -> bool:
        return bool(self.idle_heat_kw or self.heat_per_kwh)

    def heat_kw(self, running: Amount, power_kw: Amount) -> Amount:
        return self.idle_heat_kw * running + self.heat_per_kwh * power_kw

    def power_for_kw(self, heat_kw: float) -> float:
        """The power at which it would give this heat, whatever its limits."""
        return (heat_kw - self.idle_heat_kw) / self.heat_per_kwh if self.heat_per_kwh else 0.0

    def full_load_eur_mwh(self, gas_eur_mwh: Amount, heat_eur_mwh: Amount | float = 0.0) -> Amount:
        """What the fuel for a MWh of power costs at full load, less the worth of its heat."""
        fuel_per_kwh = self.fuel_kw(1.0, self.max_kw, self.max_kw**2) / self.max_kw
        heat_per_kwh = self.heat_kw(1.0, self.max_kw) / self.max_kw
        return gas_eur_mwh * fuel_per_kwh - heat_eur_mwh * heat_per_kwh

    def fuel_eur(self, fuel_kw: Amount, gas_eur_mwh: Amount, hours: float) -> Amount:
        return gas_eur_mwh / 1000 * hours * fuel_kw

    def costs_eur(self, use: Use[Amount], gas_eur_mwh: Amount, hours: float) -> dict[str, Amount]:
        share = use.running_share
        # Its power while it ran was the interval's mean over its running share.
        fuel_kw = self.fuel_kw(share, use.power_kw, use.power_kw**2 / (share + (share == 0)))
        return {
            "fuel_eur": self.fuel_eur(fuel_kw, gas_eur_mwh, hours),
            "starts_eur": self.start_cost_eur * use.starts,
        }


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

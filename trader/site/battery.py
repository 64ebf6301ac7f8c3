"""A battery: its settings, its limits, how its charge moves, and what its use costs."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from trader.arrays import clip
from trader.settings import Fraction, Name, NonNegative, Positive, Settings

Efficiency = Annotated[float, Field(gt=0, le=1)]


class Battery(Settings):
    name: Name
    capacity_kwh: Positive
    charge_kw: Positive
    discharge_kw: Positive
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    min_soc: Fraction = 0.0
    max_soc: Fraction = 1.0
    initial_soc: Fraction = 0.5
    wear_eur_mwh: NonNegative = 0.0
    self_discharge_per_day: Annotated[float, Field(ge=0, lt=1)] = 0.0
    day_end_min_soc: Fraction = 0.0
    day_end_max_soc: Fraction = 1.0
    safe_kw: float = 0.0

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError(
                f"min_soc ({self.min_soc}) must be below max_soc ({self.max_soc}); "
                "lower min_soc or raise max_soc"
            )
        self.require_order("day_end_min_soc", "day_end_max_soc")
        self.require_order("day_end_min_soc", "max_soc")
        self.require_order("min_soc", "day_end_max_soc")
        if not -self.charge_kw <= self.safe_kw <= self.discharge_kw:
            raise ValueError("safe_kw is beyond the battery's power; bring it nearer to zero")
        return self

    @property
    def min_kwh(self) -> float:
        return self.min_soc * self.capacity_kwh

    @property
    def max_kwh(self) -> float:
        return self.max_soc * self.capacity_kwh

    @property
    def has_day_end_band(self) -> bool:
        return self.day_end_min_soc > self.min_soc or self.day_end_max_soc < self.max_soc

    def retention(self, hours: float) -> float:
        """The share of its charge that a resting battery still has after `hours`."""
        return math.pow(1.0 - self.self_discharge_per_day, hours / 24)


def battery_range_kw(battery: Battery, stored_kwh: float, hours: float) -> tuple[float, float]:
    """Lowest (charging) and highest power that take the charge no further past a limit."""
    resting_kwh = stored_kwh * battery.retention(hours)
    room_kw = (battery.max_kwh - resting_kwh) / battery.charge_efficiency / hours
    reserve_kw = (resting_kwh - battery.min_kwh) * battery.discharge_efficiency / hours
    return -clip(room_kw, 0.0, battery.charge_kw), clip(reserve_kw, 0.0, battery.discharge_kw)


def stored_after_kwh(battery: Battery, stored_kwh: float, power_kw: float, hours: float) -> float:
    factor = 1 / battery.discharge_efficiency if power_kw > 0 else battery.charge_efficiency
    return stored_kwh * battery.retention(hours) - power_kw * factor * hours

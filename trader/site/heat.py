"""A heat network's assets: boilers, electric heaters and stores."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from trader.arrays import Amount
from trader.settings import Fraction, Name, NonNegative, Positive, Settings
from trader.site.machine import Machine, Use
from trader.site.readings import Target


class Heat(Settings):
    can_dump: bool = False  # a cooler takes the engines' heat when nothing else does
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None  # for a weather feed
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        self.require_together("latitude", "longitude")
        return self


class Boiler(Settings):
    """It takes no setpoint: its thermostat makes up whatever heat is lacking."""

    name: Name
    max_heat_kw: Positive
    efficiency: Annotated[float, Field(gt=0, le=1.15)] = 0.9

    def fuel_eur(self, heat_kw: Amount, gas_eur_mwh: Amount, hours: float) -> Amount:
        return gas_eur_mwh / 1000 * hours / self.efficiency * heat_kw


class Heater(Machine):
    """An electric heater or a heat pump. Its power is negative, as it consumes."""

    max_kw: Positive
    heat_per_kwh: Annotated[float, Field(gt=0, le=12)] = 1.0
    safe_kw: NonNegative | None = None

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        self.require_order("safe_kw", "max_kw")
        return self

    @property
    def intake_limit_kw(self) -> float:
        return self.max_kw

    @property
    def supply_limit_kw(self) -> float:
        return 0.0

    def derated(self, intake_kw: float, supply_kw: float) -> Self | None:
        return self.model_copy(update={"max_kw": intake_kw}) if intake_kw else None

    def safe_target(self, reason: str, has_boiler: bool = True) -> Target:
        """Where no boiler stands in, it is left on, for its own thermostat to stop."""
        usual_kw = 0.0 if has_boiler else self.max_kw
        size_kw = usual_kw if self.safe_kw is None else min(self.safe_kw, self.max_kw)
        return self.target(0.0 - size_kw, reason)

    def heat_kw(self, running: Amount, power_kw: Amount) -> Amount:
        return -self.heat_per_kwh * power_kw

    def costs_eur(self, use: Use[Amount], gas_eur_mwh: Amount, hours: float) -> dict[str, Amount]:
        return {}


class HeatStore(Settings):
    """It takes no setpoint: it takes any surplus, and gives before a boiler fires."""

    name: Name
    capacity_kwh: Positive
    loss_per_day: Annotated[float, Field(ge=0, lt=1)] = 0.0
    initial_soc: Fraction = 0.5
    reserve_soc: Annotated[float, Field(ge=0, lt=1)] = 0.0  # which the boilers keep up
    max_heat_kw: Positive | None = None

    @property
    def min_kwh(self) -> float:
        return 0.0

    @property
    def max_kwh(self) -> float:
        return self.capacity_kwh

    @property
    def backup_kwh(self) -> float:
        """What `reserve_soc` keeps back. Elsewhere, a reserve is a market's product."""
        return self.reserve_soc * self.capacity_kwh

    def retention(self, hours: float) -> float:
        return math.pow(1.0 - self.loss_per_day, hours / 24)

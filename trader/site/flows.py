"""The load, PV, wind and chargers: assets that give or take what is on offer."""

import math
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from trader.arrays import Amount
from trader.inputs.timeline import Series
from trader.settings import Name, NonNegative, Positive, Settings
from trader.site.readings import Target


class Load(Settings):
    present: bool = True


class Plane(Settings):
    peak_kw: Positive
    tilt_deg: Annotated[float, Field(ge=0, le=90)] = 30.0
    azimuth_deg: Annotated[float, Field(ge=0, le=360)] = 180.0  # by the compass: 180 is south


class Pv(Settings):
    peak_kw: Positive
    curtailable: bool = True
    safe_kw: NonNegative | None = None
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    planes: Annotated[tuple[Plane, ...], Field(strict=False)] = ()
    losses: Annotated[float, Field(ge=0, lt=1)] = 0.14
    inverter_kw: Positive | None = None
    shares_inverter_with: Annotated[tuple[Name, ...], Field(strict=False)] = ()

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        self.require_together("latitude", "longitude")
        total_kw = sum(plane.peak_kw for plane in self.planes)
        if self.planes and not math.isclose(total_kw, self.peak_kw, rel_tol=0.01):
            raise ValueError(f"the planes add up to {total_kw:g} kW; make that equal to peak_kw")
        if self.shares_inverter_with and not self.inverter_kw:
            raise ValueError("shares_inverter_with needs the inverter's size; add inverter_kw")
        return self

    @property
    def most_on_offer_kw(self) -> float:
        """A battery on the same inverter can take what the inverter cannot pass."""
        return self.peak_kw if self.shares_inverter_with else self.inverter_kw or self.peak_kw

    @property
    def roof(self) -> tuple[Plane, ...]:
        return self.planes or (Plane(peak_kw=self.peak_kw),)


class Rotor(Settings):
    """A turbine's rotor as a store. Its `soc` is its speed over `max_rpm`."""

    inertia_kws_per_rpm: Positive
    min_rpm: NonNegative
    reference_rpm: Positive
    max_rpm: Positive

    @model_validator(mode="after")
    def _check_speeds(self) -> Self:
        self.require_order("min_rpm", "reference_rpm")
        self.require_order("reference_rpm", "max_rpm")
        return self

    @property
    def kwh_per_rpm(self) -> float:
        return self.inertia_kws_per_rpm / 3600


class Wind(Settings):
    peak_kw: Positive
    curtailable: bool = True
    safe_kw: NonNegative | None = None
    rotor: Rotor | None = None


class Ev(Settings):
    """Chargers, whose vehicles may be given less than they ask for."""

    max_kw: Positive
    shortfall_eur_mwh: NonNegative
    safe_kw: NonNegative | None = None

    def shortfall_eur(self, shortfall_kw: Amount, hours: float) -> Amount:
        return self.shortfall_eur_mwh / 1000 * hours * shortfall_kw


class Flow(NamedTuple):
    """An asset that gives or takes what is on offer, unless a setpoint holds it back."""

    name: str
    series: Series
    sign: int  # 1 if it supplies the site, and -1 if it consumes
    rating_kw: float
    controllable: bool
    safe_kw: float | None

    @property
    def released_kw(self) -> float:
        """The setpoint that holds nothing back."""
        return self.sign * self.rating_kw

    def safe_target(self, reason: str) -> Target:
        power_kw = self.released_kw if self.safe_kw is None else self.sign * self.safe_kw
        return Target(power_kw, None, reason)

    def power_kw(self, setpoint_kw: float, available_kw: float) -> float:
        limit_kw = self.sign * setpoint_kw
        if self.controllable and limit_kw < self.rating_kw:
            available_kw = min(available_kw, max(limit_kw, 0.0))
        return self.sign * available_kw + 0.0

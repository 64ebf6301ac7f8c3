"""The load, PV, wind and loads that can be held back: they give or take what is on offer."""

import math
from datetime import time
from functools import cached_property
from typing import Annotated, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from trader.arrays import Amount
from trader.inputs.timeline import Series
from trader.markets.venue_settings import ClockTime
from trader.settings import Name, NonNegative, Positive, Settings
from trader.site.names import EV
from trader.site.readings import Target
from trader.site.tariff import Hours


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
    # What they ask for may wait until the next of these times.
    ready_by: Annotated[
        tuple[ClockTime, ...],
        BeforeValidator(lambda given: [given] if isinstance(given, str | time) else given),
        Field(strict=False),
    ] = ()

    def shortfall_eur(self, shortfall_kw: Amount, hours: float) -> Amount:
        return self.flow.shortfall_eur(shortfall_kw, hours)

    @cached_property
    def flow(self) -> "Flow":
        ends = sorted(set(self.ready_by))
        windows = tuple(Hours(start=ends[n - 1], end=end) for n, end in enumerate(ends))
        own = self.max_kw, True, self.safe_kw, self.shortfall_eur_mwh, windows
        return Flow(EV, Series.EV, -1, *own)


class DeadlineLoad(Hours):
    """It needs a set energy within its hours, at any power up to its rating."""

    name: Name
    max_kw: Positive
    energy_kwh: Positive
    shortfall_eur_mwh: NonNegative
    safe_kw: NonNegative | None = None

    @model_validator(mode="after")
    def _check_energy(self) -> Self:
        start, end = (60 * clock.hour + clock.minute for clock in (self.start, self.end))
        hours = ((end - start) % 1440 or 1440) / 60
        if self.energy_kwh > self.max_kw * hours + 1e-9:
            raise ValueError(
                f"{self.max_kw:g} kW give only {self.max_kw * hours:g} kWh in {hours:g} hours; "
                "lower energy_kwh, raise max_kw, or allow more time"
            )
        return self

    @property
    def flow(self) -> "Flow":
        own = self.max_kw, True, self.safe_kw, self.shortfall_eur_mwh, (self,), self.energy_kwh
        return Flow(self.name, Series.demand_of(self.name), -1, *own)


class Flow(NamedTuple):
    """An asset that gives or takes what is on offer, unless a setpoint holds it back."""

    name: str
    series: Series
    sign: int  # 1 if it supplies the site, and -1 if it consumes
    rating_kw: float
    controllable: bool
    safe_kw: float | None
    shortfall_eur_mwh: float = 0.0
    windows: tuple[Hours, ...] = ()  # what it asks for within one may wait until that ends
    energy_kwh: float = 0.0  # for each window, where no data say what it asks for

    @property
    def is_scheduled(self) -> bool:
        return self.energy_kwh > 0

    def shortfall_eur(self, shortfall_kw: Amount, hours: float) -> Amount:
        return self.shortfall_eur_mwh / 1000 * hours * shortfall_kw

    def offer_kw(self, asked_kw: float, owed_kwh: float, hours: float) -> float:
        """What it would take for so many hours, if it were released."""
        return max(asked_kw, min(asked_kw + owed_kwh / hours, self.rating_kw))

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

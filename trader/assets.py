"""The machines of a site, as its file describes them."""

import math
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from trader.settings import Fraction, Name, NonNegative, Positive, Settings
from trader.timeline import Series

LOAD = "load"
PV = "pv"
GRID = "grid"
WIND = "wind"
EV = "ev"

Efficiency = Annotated[float, Field(gt=0, le=1)]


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

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("latitude and longitude go together; add the other")
        total_kw = sum(plane.peak_kw for plane in self.planes)
        if self.planes and not math.isclose(total_kw, self.peak_kw, rel_tol=0.01):
            raise ValueError(f"the planes add up to {total_kw:g} kW; make that equal to peak_kw")
        return self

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

    def power_kw(self, setpoint_kw: float, available_kw: float) -> float:
        limit_kw = self.sign * setpoint_kw
        if self.controllable and limit_kw < self.rating_kw:
            available_kw = min(available_kw, max(limit_kw, 0.0))
        return self.sign * available_kw + 0.0


class Grid(Settings):
    import_limit_kw: NonNegative
    export_limit_kw: NonNegative
    charging_from_grid: bool = True
    discharging_to_grid: bool = True

    def excess_kw(self, grid_kw: float) -> float:
        """What flows beyond a limit; negative for export."""
        return grid_kw - max(-self.export_limit_kw, min(grid_kw, self.import_limit_kw))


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

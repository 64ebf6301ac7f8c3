"""A battery: its settings, its limits, how its charge moves, and what its use costs."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from trader.arrays import Amount, clip, positive
from trader.settings import Fraction, NonNegative, Positive
from trader.site.machine import Machine, Use
from trader.site.outages import Limit
from trader.site.readings import Target

Efficiency = Annotated[float, Field(gt=0, le=1)]
Share = Efficiency
_Point = Annotated[tuple[Positive, Share], Field(strict=False)]
_AWAKE_KW, _NEARLY_KW = 1e-6, 1e-3


class Battery(Machine):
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
    standby_kw: NonNegative = 0.0  # drawn from the site while it is awake
    sleeps: bool = False  # whenever it rests
    taper_from_soc: Annotated[float, Field(gt=0, lt=1)] | None = None
    charge_kw_when_full: NonNegative = 0.0
    max_cycles_per_day: Positive | None = None
    max_cycles_per_year: Positive | None = None
    # How it ages, for a business case. Without a rate or a table, that follows an LFP model.
    fade_per_year: Annotated[float, Field(ge=0, lt=1)] | None = None
    capacity_by_year: Annotated[tuple[Share, ...], Field(strict=False)] = ()
    capacity_by_cycles: Annotated[tuple[_Point, ...], Field(strict=False)] = ()
    temperature_c: Annotated[float, Field(ge=0, le=60)] = 25.0
    min_kw: NonNegative = 0.0  # in either direction, unless it rests

    # Within a longer interval, the taper is followed in steps of this length.
    taper_step_hours: ClassVar[float] = 0.25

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
        self.require_order("charge_kw_when_full", "charge_kw")
        self.require_order("min_kw", "charge_kw")
        self.require_order("min_kw", "discharge_kw")
        if self.runnable_kw(self.safe_kw) != self.safe_kw:
            raise ValueError("safe_kw is below min_kw; raise it, or set it to 0")
        self.require_order("standby_kw", "discharge_kw")
        if self.charge_kw_when_full and not self.taper_from_soc:
            raise ValueError("charge_kw_when_full needs taper_from_soc; add it")
        return self

    @model_validator(mode="after")
    def _check_ageing(self) -> Self:
        if self.fade_per_year is not None and (self.capacity_by_year or self.capacity_by_cycles):
            raise ValueError("fade_per_year and a table of capacity both say how it ages; keep one")
        for name, table in (
            ("capacity_by_year", list(enumerate(self.capacity_by_year))),
            ("capacity_by_cycles", self.capacity_by_cycles),
        ):
            if any(at >= later or left < then for (at, left), (later, then) in pairwise(table)):
                raise ValueError(f"{name} must fall as the battery ages; put it in order")
        return self

    @cached_property
    def min_kwh(self) -> float:
        return self.min_soc * self.capacity_kwh

    @cached_property
    def max_kwh(self) -> float:
        return self.max_soc * self.capacity_kwh

    @cached_property
    def has_day_end_band(self) -> bool:
        return self.day_end_min_soc > self.min_soc or self.day_end_max_soc < self.max_soc

    @property
    def intake_limit_kw(self) -> float:
        return self.charge_kw

    @property
    def supply_limit_kw(self) -> float:
        return self.discharge_kw

    def derated(self, intake_kw: float, supply_kw: float) -> Self | None:
        if not (intake_kw or supply_kw):
            return None
        return self.model_copy(update={"charge_kw": intake_kw, "discharge_kw": supply_kw})

    def under(self, limit: Limit | None) -> Self:
        if not limit:
            return self
        return self.model_copy(
            update={
                "charge_kw": min(self.charge_kw, limit.intake_kw),
                "discharge_kw": min(self.discharge_kw, limit.supply_kw),
                "min_soc": clip(limit.min_soc, self.min_soc, self.max_soc),
                "max_soc": clip(limit.max_soc, self.min_soc, self.max_soc),
            }
        )

    def safe_target(self, reason: str) -> Target:
        return self.target(self.safe_kw, reason)

    @cached_property
    def taper_kw_per_kwh(self) -> float:
        """How fast its limit on charging falls with the charge, above `taper_from_soc`."""
        if not self.taper_from_soc:
            return 0.0
        fall_kw = max(self.charge_kw - self.charge_kw_when_full, 0.0)
        return fall_kw / ((1 - self.taper_from_soc) * self.capacity_kwh)

    def taper_lines(self, hours: float) -> list[tuple[float, float]]:
        """Limits on the mean charging power, one for each number of steps at full power.

        Each is a share of the full power, plus a multiple of the limit at the closing charge.
        """
        if not (slope := self.taper_kw_per_kwh):
            return []
        steps = max(1, round(hours / self.taper_step_hours))
        rate = slope * self.charge_efficiency * hours / steps
        return [(k / steps, ((1 + rate) ** (steps - k) - 1) / (steps * rate)) for k in range(steps)]

    def at_steady_power(self) -> "Battery":
        """For an interval that stands for several, which must all have the same power."""
        return _SteadyBattery.model_construct(**dict(self)) if self.taper_from_soc else self

    def runnable_kw(self, power_kw: float) -> float:
        """It rests rather than run below its least power."""
        return 0.0 if abs(power_kw) < self.min_kw - _NEARLY_KW else power_kw

    @cached_property
    def taper_from_kwh(self) -> float:
        return (self.taper_from_soc or 1.0) * self.capacity_kwh

    @cached_property
    def max_daily_kwh(self) -> float:
        """What it may discharge in a market day."""
        return (self.max_cycles_per_day or math.inf) / self.cycles(1.0)

    @cached_property
    def has_cycle_limit(self) -> bool:
        return bool(self.max_cycles_per_day or self.max_cycles_per_year)

    @cached_property
    def daily_share_kwh(self) -> float:
        """What each day adds to what it may discharge in a calendar year, even in a leap year."""
        return (self.max_cycles_per_year or math.inf) / self.cycles(1.0) / 366

    def standby_at_kw(self, power_kw: Amount) -> Amount:
        is_awake: Any = (abs(power_kw) > _AWAKE_KW) | (not self.sleeps)
        standby_kw: Amount = self.standby_kw * is_awake
        return standby_kw

    def without_standby_kw(self, metered_kw: Amount) -> Amount:
        return metered_kw + self.standby_at_kw(metered_kw) if self.standby_kw else metered_kw

    def retention(self, hours: float) -> float:
        """The share of its charge that a resting battery still has after `hours`."""
        return math.pow(1.0 - self.self_discharge_per_day, hours / 24)

    def inflow_kw(self, charge_kw: Amount, discharge_kw: Amount) -> Amount:
        """What the store gains, after the losses of conversion."""
        return self.charge_efficiency * charge_kw - discharge_kw * (1 / self.discharge_efficiency)

    def next_kwh(
        self, stored_kwh: Amount, charge_kw: Amount, discharge_kw: Amount, hours: float
    ) -> Amount:
        return self.retention(hours) * stored_kwh + hours * self.inflow_kw(charge_kw, discharge_kw)

    def wear_eur(self, discharge_kw: Amount, hours: float) -> Amount:
        return self.wear_eur_mwh / 1000 * hours * discharge_kw

    def costs_eur(self, use: Use[Amount], gas_eur_mwh: Amount, hours: float) -> dict[str, Amount]:
        return {"wear_eur": self.wear_eur(positive(use.power_kw), hours)}

    def stored_value_eur_mwh(self, price_eur_mwh: float) -> float:
        """What a MWh in store earns if it is discharged at this price."""
        return (price_eur_mwh - self.wear_eur_mwh) * self.discharge_efficiency

    def break_even_eur_mwh(self, stored_eur_mwh: Amount) -> tuple[Amount, Amount]:
        """Charging pays below the first price, and discharging above the second."""
        return (
            stored_eur_mwh * self.charge_efficiency,
            stored_eur_mwh / self.discharge_efficiency + self.wear_eur_mwh,
        )

    def cycles(self, discharged_kwh: float) -> float:
        return discharged_kwh / self.discharge_efficiency / self.capacity_kwh


class _SteadyBattery(Battery):
    taper_step_hours = math.inf


def battery_range_kw(battery: Battery, stored_kwh: float, hours: float) -> tuple[float, float]:
    """Lowest (charging) and highest power that take the charge no further past a limit."""
    resting_kwh = stored_kwh * battery.retention(hours)
    room_kw = (battery.max_kwh - resting_kwh) / battery.charge_efficiency / hours
    if slope := battery.taper_kw_per_kwh:
        tapered_kw = battery.charge_kw - slope * (resting_kwh - battery.taper_from_kwh)
        for share, times in battery.taper_lines(hours):
            most_kw = share * battery.charge_kw + times * tapered_kw
            room_kw = min(
                room_kw, most_kw / (1 + times * slope * battery.charge_efficiency * hours)
            )
    reserve_kw = (resting_kwh - battery.min_kwh) * battery.discharge_efficiency / hours
    return -clip(room_kw, 0.0, battery.charge_kw), clip(reserve_kw, 0.0, battery.discharge_kw)


def stored_after_kwh(battery: Battery, stored_kwh: float, power_kw: float, hours: float) -> float:
    return battery.next_kwh(stored_kwh, max(-power_kw, 0.0), max(power_kw, 0.0), hours)


def stored_before_kwh(battery: Battery, stored_kwh: float, power_kw: float, hours: float) -> float:
    """The charge from which an interval at this power led to `stored_kwh`."""
    gain_kwh = stored_after_kwh(battery, 0.0, power_kw, hours)
    return (stored_kwh - gain_kwh) / battery.retention(hours)

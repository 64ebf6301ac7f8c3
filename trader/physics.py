"""The state of the machines, and what each can do in the interval that starts from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from trader.assets import WIND, Battery, Engine
from trader.readings import Reading
from trader.site import Site

_POWER_TOLERANCE_KW = 1e-4


class EngineState(NamedTuple):
    on: bool = False
    power_kw: float = 0.0
    held_minutes: float = math.inf  # since it last started or stopped

    def after(self, on: bool, power_kw: float, minutes: float) -> "EngineState":
        return EngineState(on, power_kw, minutes + (self.held_minutes if on == self.on else 0.0))


@dataclass(frozen=True, slots=True)
class PlantState:
    soc: Mapping[str, float]
    engines: Mapping[str, EngineState]
    peak_kw: float = 0.0  # the month's highest import so far, where there is a demand charge

    @classmethod
    def initial(cls, site: Site) -> Self:
        soc = {battery.name: battery.initial_soc for battery in site.batteries}
        soc |= {WIND: rotor.reference_rpm / rotor.max_rpm} if (rotor := site.rotor) else {}
        return cls(soc, {engine.name: EngineState() for engine in site.engines})

    def stored_kwh(self, battery: Battery) -> float:
        return self.soc[battery.name] * battery.capacity_kwh

    def after(self, reading: Reading, minutes: float) -> "PlantState":
        """The state at the end of a metered interval. An unmetered asset keeps its own."""
        soc, engines = dict(self.soc), dict(self.engines)
        for name, metered in reading.assets.items():
            if name in soc and metered.soc is not None:
                soc[name] = metered.soc
            elif name in engines and metered.on is not None:
                engines[name] = engines[name].after(metered.on, metered.power_kw, minutes)
        return PlantState(soc, engines)


def clip(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))


def battery_range_kw(battery: Battery, stored_kwh: float, hours: float) -> tuple[float, float]:
    """Lowest (charging) and highest power that take the charge no further past a limit."""
    resting_kwh = stored_kwh * battery.retention(hours)
    room_kw = (battery.max_kwh - resting_kwh) / battery.charge_efficiency / hours
    reserve_kw = (resting_kwh - battery.min_kwh) * battery.discharge_efficiency / hours
    return -clip(room_kw, 0.0, battery.charge_kw), clip(reserve_kw, 0.0, battery.discharge_kw)


def stored_after_kwh(battery: Battery, stored_kwh: float, power_kw: float, hours: float) -> float:
    factor = 1 / battery.discharge_efficiency if power_kw > 0 else battery.charge_efficiency
    return stored_kwh * battery.retention(hours) - power_kw * factor * hours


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

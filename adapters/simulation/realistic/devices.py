"""Machines that take time. Each moves one second a step, towards what it was told.

An engine keeps only its own ramp and cool-down. It knows nothing of the site file's ramps and
minimum times, so its trace shows whether the agent kept them.
"""

import math

from adapters.simulation.realistic.behaviour import MachineBehaviour
from trader.site.battery import Battery
from trader.site.engine import Engine
from trader.site.flows import Flow
from trader.site.heat import Heater

_CLOSE_KW = 0.005


class Device:
    def __init__(self, behaviour: MachineBehaviour, safe_kw: float) -> None:
        self.behaviour, self.safe_kw = behaviour, safe_kw
        self.power_kw = 0.0
        self.soc: float | None = None
        self.on: bool | None = None
        self.limit_kw = math.inf
        lag_s = behaviour.lag_seconds
        self._answer = 1 - math.exp(-1 / lag_s) if lag_s else 1.0

    @property
    def standby_kw(self) -> float:
        return 0.0

    def step(self, wanted_kw: float, on: bool | None) -> None:
        raise NotImplementedError

    def _approach(self, value_kw: float, goal_kw: float) -> float:
        gap_kw = goal_kw - value_kw
        return goal_kw if abs(gap_kw) < _CLOSE_KW else value_kw + self._answer * gap_kw


class BatteryDevice(Device):
    def __init__(self, battery: Battery, behaviour: MachineBehaviour) -> None:
        super().__init__(behaviour, battery.safe_kw)
        self._battery = battery
        self.soc: float = battery.initial_soc
        self.called_kw = self.activated_kw = 0.0  # what reserves ask for, and what they get
        self.passable_kw = math.inf  # what the sun leaves of a shared inverter
        self._kept = (1 - battery.self_discharge_per_day) ** (1 / 86400)

    def reach_kw(self) -> tuple[float, float]:
        """The most that it can take (negative) and give. It stops only at empty and at full."""
        taper = max(self.behaviour.taper_soc, 1e-3)

        def share(left: float) -> float:
            return 0.0 if left <= 0 else min(1.0, 0.2 + 0.8 * left / taper)

        battery = self._battery
        tapered_kw = battery.charge_kw
        if battery.taper_from_soc:
            way = max(self.soc - battery.taper_from_soc, 0.0) / (1 - battery.taper_from_soc)
            tapered_kw -= way * (battery.charge_kw - battery.charge_kw_when_full)
        return (
            -min(self.limit_kw, tapered_kw, battery.charge_kw * share(1 - self.soc)),
            min(self.limit_kw, self.passable_kw, battery.discharge_kw * share(self.soc)),
        )

    @property
    def standby_kw(self) -> float:
        return 0.0 if self._battery.sleeps and not self.power_kw else self._battery.standby_kw

    def step(self, wanted_kw: float, on: bool | None) -> None:
        battery, (lowest_kw, highest_kw) = self._battery, self.reach_kw()
        wanted_kw = 0.0 if abs(wanted_kw) < battery.min_kw - _CLOSE_KW else wanted_kw
        own_kw = self._approach(self.power_kw - self.activated_kw, wanted_kw)
        own_kw = min(max(own_kw, lowest_kw), highest_kw)
        response_kw = self._approach(self.activated_kw, self.called_kw)
        self.power_kw = min(max(own_kw + response_kw, lowest_kw), highest_kw)
        self.activated_kw = self.power_kw - own_kw
        if self.power_kw > 0:
            drawn_kw = self.power_kw / battery.discharge_efficiency
        else:
            drawn_kw = self.power_kw * battery.charge_efficiency
        self.soc = min(max(self.soc * self._kept - drawn_kw / 3600 / battery.capacity_kwh, 0), 1)


class EngineDevice(Device):
    def __init__(self, engine: Engine, behaviour: MachineBehaviour) -> None:
        super().__init__(behaviour, engine.safe_kw)
        self._engine = engine
        self.on = False
        self._starting_s = self._cooling_s = 0

    def step(self, wanted_kw: float, on: bool | None) -> None:
        engine, behaviour = self._engine, self.behaviour
        if not on or self.limit_kw < max(engine.min_kw, _CLOSE_KW):
            self._cooling_s = behaviour.cool_down_seconds if self.on else self._cooling_s - 1
            self.on, self.power_kw, self._starting_s = False, 0.0, 0
        elif self.on:
            goal_kw = min(max(wanted_kw, engine.min_kw), engine.max_kw, self.limit_kw)
            step_kw = behaviour.ramp_kw_per_second
            self.power_kw += min(max(goal_kw - self.power_kw, -step_kw), step_kw)
        elif self._cooling_s > 0:
            self._cooling_s -= 1
        elif self._starting_s < behaviour.start_seconds:
            self._starting_s += 1
        else:
            self.on, self.power_kw = True, engine.min_kw


class HeaterDevice(Device):
    def __init__(self, heater: Heater, behaviour: MachineBehaviour, has_boiler: bool) -> None:
        usual_kw = 0.0 if has_boiler else heater.max_kw
        super().__init__(behaviour, -(usual_kw if heater.safe_kw is None else heater.safe_kw))
        self._max_kw = heater.max_kw

    def step(self, wanted_kw: float, on: bool | None) -> None:
        goal_kw = min(max(wanted_kw, -self._max_kw, -self.limit_kw), 0.0)
        self.power_kw = self._approach(self.power_kw, goal_kw)


class FlowDevice(Device):
    """PV, wind or chargers. It follows its offer at once, and a new limit with a lag."""

    def __init__(self, flow: Flow, behaviour: MachineBehaviour) -> None:
        safe_kw = flow.rating_kw if flow.safe_kw is None else flow.safe_kw
        super().__init__(behaviour, flow.sign * safe_kw)
        self._flow, self._ceiling_kw = flow, flow.rating_kw
        self.offer_kw = self.owed_kwh = 0.0
        self.most_owed_kwh = 0.0  # above zero while it can wait

    def step(self, wanted_kw: float, on: bool | None) -> None:
        flow = self._flow
        if flow.controllable:
            self._ceiling_kw = self._approach(self._ceiling_kw, max(flow.sign * wanted_kw, 0.0))
        is_free = self._ceiling_kw >= flow.rating_kw
        offer_kw = max(self.offer_kw, min(self.offer_kw + 3600 * self.owed_kwh, flow.rating_kw))
        size_kw = min(offer_kw, self.limit_kw, math.inf if is_free else self._ceiling_kw)
        self.power_kw, left_kwh = (
            flow.sign * size_kw,
            self.owed_kwh + (self.offer_kw - size_kw) / 3600,
        )
        self.owed_kwh = min(max(left_kwh, 0.0), self.most_owed_kwh)

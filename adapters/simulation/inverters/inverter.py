"""A hybrid inverter in front of the realistic plant. A vendor adds registers and rules."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from random import Random
from typing import Any, Literal

from adapters.mqtt.contract import SetpointMessage
from adapters.simulation.inverters.server import ModbusServer, Register
from adapters.simulation.realistic.plant import RealisticPlant
from trader.arrays import clip
from trader.site import Site
from trader.site.names import PV

EFFICIENCY = 0.975  # between the DC side, where PV and battery are measured, and the AC side
_NOISE_W = 10.0
_NEVER = datetime.max.replace(tzinfo=UTC)


class Hybrid:
    """Powers are in watts with the agent's signs. Left alone, it keeps the grid at zero."""

    def __init__(self, site: Site, plant: RealisticPlant) -> None:
        self.plant, self._battery = plant, site.batteries[0]
        self._random = Random(1)
        self.charge_limit_w = 1000 * self._battery.charge_kw
        self.discharge_limit_w = 1000 * self._battery.discharge_kw
        rated_kw = (site.pv.inverter_kw or site.pv.peak_kw) if site.pv else 0.0
        self.rated_w = 1000 * (rated_kw or self._battery.discharge_kw)
        self.grid_w = self.pv_w = self.battery_w = self.ac_w = 0.0
        self.soc, self._late_grid_w = self._battery.initial_soc, 0.0
        self.import_wh, self.export_wh = 4_200_000.0, 1_700_000.0
        plant.on_second.append(self._step)

    def battery_window_w(self) -> tuple[float, float]:
        """The range that its commands allow the battery."""
        return -math.inf, math.inf

    def grid_target_w(self) -> float:
        return 0.0

    def output_limit_w(self) -> float:
        return math.inf

    @property
    def is_forced(self) -> bool:
        low_w, high_w = self.battery_window_w()
        is_free = low_w <= -self.charge_limit_w and high_w >= self.discharge_limit_w
        return bool(self.grid_target_w()) or not is_free

    def _step(self) -> None:
        plant = self.plant
        battery, pv = plant.devices[self._battery.name], plant.devices.get(PV)
        battery_w, pv_w = 1000 * battery.power_kw, 1000 * pv.power_kw if pv else 0.0
        self.battery_w = battery_w / EFFICIENCY if battery_w > 0 else battery_w * EFFICIENCY
        self.pv_w, self.ac_w, self.soc = pv_w / EFFICIENCY, pv_w + battery_w, battery.soc or 0.0
        self.grid_w = self._late_grid_w + self._random.gauss(0, _NOISE_W)
        self._late_grid_w = 1000 * plant.grid_kw
        self.import_wh += max(self._late_grid_w, 0) / 3600
        self.export_wh += max(-self._late_grid_w, 0) / 3600

        low_w, high_w = (
            w * EFFICIENCY if w > 0 else w / EFFICIENCY for w in self.battery_window_w()
        )
        wanted_w = clip(self._late_grid_w + battery_w - self.grid_target_w(), low_w, high_w)
        # A limit on the AC output holds back the sun first, and then the battery.
        limit_w = self.output_limit_w()
        self._set(self._battery.name, min(wanted_w, limit_w))
        if pv:
            self._set(PV, clip(limit_w - battery_w, 0.0, 1e9))

    def _set(self, name: str, power_w: float) -> None:
        self.plant.setpoints[name] = SetpointMessage(
            id="", issued_at=_NEVER, valid_until=_NEVER, power_kw=power_w / 1000
        )


class Inverter(Hybrid, ModbusServer):
    unit = 1
    low_first = False

    def __init__(self, site: Site, plant: RealisticPlant) -> None:
        Hybrid.__init__(self, site, plant)
        ModbusServer.__init__(self)
        self._forgotten: list[Register] = []
        self._since_s: dict[str, int] = {}
        self.lay_out()

    def lay_out(self) -> None:
        raise NotImplementedError

    def restart(self) -> None:
        """It forgets its commands, even where their writes count as stored."""
        self.hang_up()
        self._since_s.clear()
        for register in self._forgotten:
            register.value = register.default

    def shows(self, address: int, kind: str, value: object, tables: tuple[int, ...] = ()) -> None:
        self.put(self.unit, address, Register(kind, value, self.low_first), *tables)

    def takes(
        self,
        address: int,
        kind: str,
        value: float = 0,
        access: Literal["stored", "volatile", "either"] = "stored",
        on_write: Callable[[Any], None] | None = None,
    ) -> Register:
        """Where no source tells, it is `either`: it wears, and is lost at a restart."""
        wear: Literal["stored", "volatile"] = "volatile" if access == "volatile" else "stored"
        register = Register(kind, value, self.low_first, wear, on_write)
        self._forgotten += [register] * (access != "stored")
        return self.put(self.unit, address, register)

    def starts(self, timer: str) -> Callable[[object], None]:
        def start(_: object) -> None:
            self._since_s[timer] = self.plant.second

        return start

    def runs(self, timer: str, seconds: float) -> bool:
        return self.plant.second - self._since_s.get(timer, -math.inf) < seconds

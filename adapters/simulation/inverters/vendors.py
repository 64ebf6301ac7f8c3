"""Inverters whose registers are their makers' own, and the list of all that are simulated."""

import math
from functools import partial

from adapters.simulation.inverters.inverter import Inverter
from adapters.simulation.inverters.server import HOLDING, ILLEGAL_VALUE, INPUT, ModbusError
from adapters.simulation.inverters.sunspec import Fronius, Generic, Kostal, SolarEdge

_FREE = -math.inf, math.inf


class Sma(Inverter):
    """Its strings have no value at night, and its commands cannot be read back."""

    unit = 3

    def lay_out(self) -> None:
        shows = partial(self.shows, tables=(HOLDING, INPUT))
        shows(30865, "i", lambda: max(self.grid_w, 0))
        shows(30867, "i", lambda: max(-self.grid_w, 0))
        shows(30581, "I", lambda: self.import_wh)
        shows(30583, "I", lambda: self.export_wh)
        shows(31393, "I", lambda: max(-self.battery_w, 0))
        shows(31395, "I", lambda: max(self.battery_w, 0))
        shows(30845, "I", lambda: 100 * self.soc)
        shows(30775, "i", lambda: self.ac_w)
        for address in (30773, 30961):
            shows(address, "i", lambda: self.pv_w / 2 or -(2**31))
        shows(30967, "I", 0xFFFFFFFF)
        self._mode = self.takes(40236, "I", 2424, "volatile", self.starts("mode"))
        self._powers = [
            self.takes(40793 + 2 * n, "I", 0, "volatile", self.starts(str(n))) for n in range(5)
        ]
        for register in (self._mode, *self._powers):
            register.is_readable = False

    def battery_window_w(self) -> tuple[float, float]:
        """The whole set must have been written lately."""
        if not all(self.runs(timer, 300) for timer in ("mode", *"01234")):
            return _FREE
        least_in_w, most_in_w, least_out_w, most_out_w, _ = (r.value for r in self._powers)
        windows_w = {2289: (-most_in_w, -least_in_w), 2290: (least_out_w, most_out_w)}
        return windows_w.get(self._mode.value, (-most_in_w, most_out_w))


class Huawei(Inverter):
    """To stop is to return to self-consumption. Its limits have no timer."""

    most_clients, deaf_seconds, reply_seconds = 1, 0.9, 0.1

    def lay_out(self) -> None:
        self.shows(37113, "i", lambda: -self.grid_w)
        self.shows(37119, "i", lambda: self.export_wh // 10)
        self.shows(37121, "i", lambda: self.import_wh // 10)
        self.shows(37765, "i", lambda: -self.battery_w)
        self.shows(37760, "H", lambda: 1000 * self.soc)
        self.shows(32064, "i", lambda: self.pv_w)
        self.shows(37046, "I", self.charge_limit_w)
        self.shows(37048, "I", self.discharge_limit_w)
        most_in, most_out = (
            partial(_at_most, w) for w in (self.charge_limit_w, self.discharge_limit_w)
        )
        self._in_limit = self.takes(47075, "I", self.charge_limit_w, on_write=most_in)
        self._out_limit = self.takes(47077, "I", self.discharge_limit_w, on_write=most_out)
        self._charge = self.takes(47247, "I", 0, "either", most_in)
        self._discharge = self.takes(47249, "I", 0, "either", most_out)
        self._minutes = self.takes(47083, "H", 0, "either", partial(_at_most, 1440))
        self._by_charge, self._from_grid = self.takes(47246, "H", 1), self.takes(47087, "H")
        self._command = self.takes(47100, "H", 0, "volatile", self.starts("command"))
        self._limit = self.takes(40126, "I", 1.1 * self.rated_w)

    def battery_window_w(self) -> tuple[float, float]:
        if not (self._by_charge.value or self.runs("command", 60 * self._minutes.value)):
            self._command.value = 0
        in_w = min(self._charge.value, self._in_limit.value)
        in_w = in_w if self._from_grid.value else min(in_w, self.pv_w)
        out_w = min(self._discharge.value, self._out_limit.value)
        own_w = -self._in_limit.value, self._out_limit.value
        return {1: (-in_w, -in_w), 2: (out_w, out_w)}.get(self._command.value, own_w)

    def output_limit_w(self) -> float:
        return self._limit.value if self._limit.value < self.rated_w else math.inf


def _at_most(most: float, value: float) -> None:
    if value > most:
        raise ModbusError(ILLEGAL_VALUE)


class Sungrow(Inverter):
    """It has no timer, and stays forced even through a restart."""

    low_first = True

    def lay_out(self) -> None:
        self.shows(13009, "i", lambda: -self.grid_w, (INPUT,))
        self.shows(5213, "i", lambda: self.battery_w, (INPUT,))
        self.shows(13021, "H", lambda: min(abs(self.battery_w), 65000), (INPUT,))
        self.shows(13022, "H", lambda: 1000 * self.soc, (INPUT,))
        self.shows(5016, "I", lambda: self.pv_w, (INPUT,))
        self._mode, self._command = self.takes(13049, "H"), self.takes(13050, "H", 0xCC)
        self._power = self.takes(13051, "H")
        self._is_limited, self._limit = self.takes(13088, "H", 0x55), self.takes(13089, "H", 1000)

    def battery_window_w(self) -> tuple[float, float]:
        power_w = {0xAA: -1, 0xBB: 1}.get(self._command.value, 0) * self._power.value
        return (power_w, power_w) if self._mode.value == 2 else _FREE

    def output_limit_w(self) -> float:
        is_limited = self._is_limited.value == 0xAA
        return self._limit.value * self.rated_w / 1000 if is_limited else math.inf


class Victron(Inverter):
    """It is told the grid's power and has no timer. Half of its PV is on each side."""

    unit = 100

    def lay_out(self) -> None:
        for phase in range(3):
            self.shows(820 + phase, "h", lambda: max(-32767, min(self.grid_w / 3, 32767)))
            self.shows(808 + phase, "H", 0)
            self.shows(811 + phase, "H", lambda: self.pv_w / 6)
        self.shows(842, "h", lambda: max(-32767, min(-self.battery_w, 32767)))
        self.shows(843, "H", lambda: 100 * self.soc)
        self.shows(850, "H", lambda: self.pv_w / 2)
        self.dynamic_ess = self.takes(5400, "H")
        self.takes(2700, "h")
        self._target = self.takes(2716, "i", 0, "volatile")

    def grid_target_w(self) -> float:
        return float(self._target.value)


class OpenEms(Inverter):
    def lay_out(self) -> None:
        self.shows(302, "H", lambda: 100 * self.soc, (HOLDING, INPUT))
        self.shows(315, "f", lambda: self.grid_w, (HOLDING, INPUT))
        self.shows(327, "f", lambda: self.pv_w, (HOLDING, INPUT))
        self.shows(415, "f", lambda: self.battery_w, (HOLDING, INPUT))
        self._setpoint = self.takes(706, "f", 0, "volatile", self.starts("command"))
        self._setpoint.is_readable = False

    def battery_window_w(self) -> tuple[float, float]:
        power_w = self._setpoint.value
        return (power_w, power_w) if self.runs("command", 60) else _FREE


INVERTERS: dict[str, type[Inverter]] = {
    "fronius-gen24": Fronius,
    "sunspec": Generic,
    "sma": Sma,
    "solaredge": SolarEdge,
    "huawei-sun2000": Huawei,
    "sungrow-sh": Sungrow,
    "kostal-plenticore": Kostal,
    "victron": Victron,
    "openems": OpenEms,
}

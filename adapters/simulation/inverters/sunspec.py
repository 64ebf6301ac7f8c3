"""Inverters that lay their registers out as a chain of SunSpec models."""

import math
from collections.abc import Callable, Mapping

from adapters.simulation.inverters.inverter import Inverter
from adapters.simulation.inverters.server import ILLEGAL_VALUE, ModbusError, Register

_NOT_IMPLEMENTED = 0xFFFF
Points = Mapping[int, tuple[str, object]]  # by offset: the kind and the value


class SunSpecInverter(Inverter):
    """A model's start is where its id stands."""

    def begin_chain(self, unit: int, maker: str, model: str, base: int = 40000) -> None:
        self._chain_unit, self._next = unit, base + 2
        self.put(unit, base, Register("4s", b"SunS"))
        self.add_model(1, 65, {2: ("32s", maker.encode()), 18: ("32s", model.encode())})

    def add_model(self, number: int, length: int, points: Points) -> int:
        unit, start = self._chain_unit, self._next
        self._next += length + 2
        for address in range(start, self._next + 2):
            self.put(unit, address, Register("H", _NOT_IMPLEMENTED))
        ending = {length + 3: ("H", 0)}
        for offset, (kind, value) in {
            0: ("H", number),
            1: ("H", length),
            **points,
            **ending,
        }.items():
            self.put(unit, start + offset, Register(kind, value))
        return start

    def scaled(self, offset: int, at: int, kind: str, watts: Callable[[], float]) -> Points:
        """Its scale factor moves with the value, as SolarEdge's do."""

        def scale() -> int:
            return max(-2, math.ceil(math.log10(max(abs(watts()), 1) / 32000)))

        return {offset: (kind, lambda: watts() / 10 ** scale()), at: ("h", scale)}

    def fixed(self, offset: int, at: int, watts: float) -> Points:
        scale = max(0, math.ceil(math.log10(watts / 65000)))
        return {offset: ("H", watts / 10**scale), at: ("h", scale)}

    def add_inverter(self) -> None:
        ac = self.scaled(14, 15, "h", lambda: self.ac_w)
        self.add_model(103, 50, {**ac, **self.scaled(31, 32, "h", self._dc_w)})

    def _dc_w(self) -> float:
        return self.pv_w + self.battery_w

    def add_meter(self, sign: int) -> None:
        counters = {38: ("I", lambda: self.export_wh), 46: ("I", lambda: self.import_wh)}
        power = self.scaled(18, 22, "h", lambda: sign * self.grid_w)
        self.add_model(203, 105, {**power, **counters, 54: ("h", 0)})

    def add_strings(self, strings: Mapping[str, Callable[[], float]]) -> None:
        scale = max(-1, math.ceil(math.log10(2 * max(self.rated_w, self.charge_limit_w) / 65000)))
        points: dict[int, tuple[str, object]] = {4: ("h", scale), 8: ("H", len(strings))}
        for n, (name, watts) in enumerate(strings.items()):
            points[11 + 20 * n] = "16s", name.encode()
            points[21 + 20 * n] = "H", lambda watts=watts: max(watts(), 0) / 10**scale
        self.add_model(160, 8 + 20 * len(strings), points)

    def add_battery(self) -> None:
        soc = {11: ("H", lambda: 100 * self.soc), 56: ("h", 0)}
        self.add_model(802, 62, {**soc, **self.scaled(47, 63, "h", lambda: self.battery_w)})

    def add_ratings(self) -> None:
        self.add_model(120, 26, self.fixed(3, 4, self.rated_w))
        self.add_model(121, 30, self.fixed(2, 22, self.rated_w))


class Generic(SunSpecInverter):
    """It takes commands by the models 123 and 124, whose timers are off from the factory."""

    def lay_out(self) -> None:
        self.begin_chain(self.unit, "Made-up Power", "Hybrid", base=50000)
        self.add_inverter()
        self.add_controls()
        self.add_battery()
        self.add_meter(sign=1)

    def add_controls(self) -> None:
        self.add_ratings()
        at = self.add_model(123, 24, {23: ("h", -2)})
        self._limit = self.takes(at + 5, "H", 10000, "volatile", self.starts("limit"))
        self._limit_timer, self._is_limited = self.takes(at + 7, "H"), self.takes(at + 9, "H")
        self._most_w = max(self.charge_limit_w, self.discharge_limit_w)
        charge = {8: ("H", lambda: round(1000 * self.soc) * 10), 22: ("h", -2), 25: ("h", -2)}
        at = self.add_model(124, 24, {**self.fixed(2, 18, self._most_w), **charge})
        self._mode = self.takes(at + 5, "H", 0, "either")
        self._out = self.takes(
            at + 12, "h", 10000, "volatile", lambda v: self._move(self._in.value, v)
        )
        self._in = self.takes(
            at + 13, "h", 10000, "volatile", lambda v: self._move(v, self._out.value)
        )
        self._timer, self._from_grid = self.takes(at + 15, "H"), self.takes(at + 17, "H")

    def _move(self, in_rate: int, out_rate: int) -> None:
        """Only the rewriting of a limit restarts the timer."""
        if -in_rate > out_rate or max(abs(in_rate), abs(out_rate)) > 10000:
            raise ModbusError(ILLEGAL_VALUE)
        self.starts("window")(None)

    def battery_window_w(self) -> tuple[float, float]:
        if self._timer.value and not self.runs("window", self._timer.value):
            self._mode.value = 0
        low_w = -self._in.value * self._most_w / 10000 if self._mode.value & 1 else -math.inf
        high_w = self._out.value * self._most_w / 10000 if self._mode.value & 2 else math.inf
        return (low_w, high_w) if self._from_grid.value else (low_w, max(high_w, -self.pv_w))

    def output_limit_w(self) -> float:
        if self._limit_timer.value and not self.runs("limit", self._limit_timer.value):
            self._is_limited.value = 0
        return self._limit.value * self.rated_w / 10000 if self._is_limited.value else math.inf


class Fronius(Generic):
    """In float mode, which moves every later model. The battery is two more strings."""

    def lay_out(self) -> None:
        self.begin_chain(200, "Fronius", "Smart Meter TS 65A-3")
        counters = {60: ("f", lambda: self.export_wh), 68: ("f", lambda: self.import_wh)}
        self.add_model(213, 124, {28: ("f", lambda: self.grid_w), **counters})
        self.begin_chain(self.unit, "Fronius", "Symo GEN24")
        self.add_model(113, 60, {22: ("f", lambda: self.ac_w)})
        strings = {f"MPPT {n}": lambda: self.pv_w / 3 for n in (1, 2, 3)}
        battery = {"StCha 4": lambda: -self.battery_w, "StDisCha 5": lambda: self.battery_w}
        self.add_strings(strings | battery)
        self.add_controls()


class SolarEdge(SunSpecInverter):
    low_first, most_clients = True, 1

    def lay_out(self) -> None:
        self.begin_chain(self.unit, "SolarEdge ", "SE10K-RWS")
        self.add_inverter()
        self.add_model(1, 65, {2: ("32s", b"WattNode")})
        self.add_meter(sign=-1)
        self.shows(0xE174, "f", lambda: -self.battery_w)
        self.shows(0xE184, "f", lambda: round(100 * self.soc, 1))
        self._control, self._from_grid = self.takes(0xE004, "H", 1), self.takes(0xE005, "H")
        self._fallback, self._timeout = self.takes(0xE00A, "H"), self.takes(0xE00B, "I", 3600)
        self._mode = self.takes(0xE00D, "H", 7, "either", self.starts("command"))
        self._charge = self.takes(0xE00E, "f", self.charge_limit_w, "either")
        self._discharge = self.takes(0xE010, "f", self.discharge_limit_w, "either")
        self._limit = self.takes(0xF001, "H", 100, "either")

    def battery_window_w(self) -> tuple[float, float]:
        if self._control.value != 4:
            return -math.inf, math.inf
        if not self.runs("command", self._timeout.value):
            self._mode.value = self._fallback.value
            self._charge.value, self._discharge.value = (
                self._charge.default,
                self._discharge.default,
            )
        in_w = self._charge.value if self._from_grid.value else min(self._charge.value, self.pv_w)
        out_w = self._discharge.value
        windows_w = {
            3: (-in_w, -in_w),
            4: (out_w, out_w),
            5: (0, out_w),
            7: (-self._charge.value, out_w),
        }
        return windows_w.get(self._mode.value, (0, 0))

    def output_limit_w(self) -> float:
        return self._limit.value * self.rated_w / 100 if self._limit.value < 100 else math.inf


class Kostal(SunSpecInverter):
    """Its setpoint cannot be cancelled, and a write to any of its neighbours keeps it alive."""

    unit, low_first, most_clients = 71, True, 1

    def lay_out(self) -> None:
        self.begin_chain(self.unit, "KOSTAL", "PLENTICORE plus")
        self.add_inverter()
        self.add_ratings()
        self._limit = self.takes(self.add_model(123, 24, {23: ("h", 0)}) + 5, "H", 100, "either")
        self._limit.functions = (6,)
        self.add_strings({f"DC_STRING_{n}": lambda: self.pv_w / 2 for n in (1, 2)})
        self.add_battery()
        self.shows(252, "f", lambda: self.grid_w)
        near = range(1026, 1046, 2)
        own = {
            at: self.takes(at, "f", math.nan, "volatile", self.starts("watchdog")) for at in near
        }
        self._setpoint = own[1034]

    def battery_window_w(self) -> tuple[float, float]:
        if not self.runs("watchdog", 30):
            self._setpoint.value = math.nan
        power_w = self._setpoint.value
        return (-math.inf, math.inf) if math.isnan(power_w) else (power_w, power_w)

    def output_limit_w(self) -> float:
        return self._limit.value * self.rated_w / 100 if self._limit.value < 100 else math.inf

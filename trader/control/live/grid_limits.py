"""Holds the grid's limits in real time, with every asset that can help.

Towards a limit, an asset counts only for what it has been seen to give. The next in line covers
the rest at once, and is let go when the first has answered. So a machine that is slow, tapers or
silently does nothing costs no time.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from trader.arrays import clip
from trader.control.guard import limited, sheddable
from trader.control.live.balance import Balance
from trader.site import Site
from trader.site.engine import EngineRange
from trader.site.grid import Grid
from trader.site.readings import Target

_CLOSE_KW = 1e-6


@dataclass
class GridLimits:
    """Changes `targets` in place. Assets that are set by hand are moved last."""

    site: Site
    balance: Balance
    targets: dict[str, Target]
    battery_ranges_kw: Mapping[str, tuple[float, float]]
    engine_ranges: Mapping[str, EngineRange]
    running: Collection[str]
    manual: Collection[str]

    def __post_init__(self) -> None:
        self._flows = {flow.name: flow for flow in self.site.flows}
        controlled = [flow for flow in self._flows.values() if flow.controllable]
        self._sources = [flow.name for flow in controlled if flow.sign > 0]
        self._sinks = [flow.name for flow in controlled if flow.sign < 0]

    def hold_import(self, limit_kw: float) -> None:
        """Release PV, discharge, raise running engines, and last hold chargers and heaters back."""
        balance = self.balance
        most_kw = {name: self._flows[name].rating_kw for name in self._sources}
        most_kw |= {name: high_kw for name, (_, high_kw) in self.battery_ranges_kw.items()}
        most_kw |= {name: self.engine_ranges[name].high_kw for name in self.running}
        most_kw |= dict.fromkeys(sheddable(self.site, self._sinks), 0.0)
        counted_kw = {n: min(kw, self._intended_kw(n)) for n, kw in balance.outputs_kw.items()}
        needed_kw = balance.load_kw - limit_kw
        for name in self._in_turn(most_kw):
            own_kw = needed_kw - sum(counted_kw.values()) + counted_kw[name]
            power_kw, on = min(own_kw, most_kw[name]), self.targets[name].on
            # A source's ceiling is raised, whatever it is known to have on offer.
            is_source = name in self._sources
            planned_kw = self.targets[name].power_kw if is_source else self._intended_kw(name)
            if power_kw <= planned_kw + _CLOSE_KW:
                continue
            if name in self.running:
                if name in self.manual and not on:
                    continue
                on, power_kw = self.engine_ranges[name].nearest(True, power_kw)
            self._set(name, power_kw, on, "the import limit")
            counted_kw[name] = min(balance.outputs_kw[name], power_kw)

    def hold_export(self, limit_kw: float, may_stop: bool = True, grid: Grid | None = None) -> bool:
        """Stop discharging, lower engines, cap PV, then charge, and last stop an engine.

        Returns whether it came to the last. Without `may_stop`, a running engine is spared.
        Only the `grid`'s own limit stops one.
        """
        balance, targets = self.balance, self.targets
        counted_kw = {n: max(kw, self._intended_kw(n)) for n, kw in balance.outputs_kw.items()}
        engines = [name for name in self.engine_ranges if targets[name].on]

        def lower(least_kw: Mapping[str, float]) -> None:
            for name in self._in_turn(least_kw):
                own_kw = balance.load_kw + limit_kw - sum(counted_kw.values()) + counted_kw[name]
                if (power_kw := max(own_kw, least_kw[name])) < self._intended_kw(name) - _CLOSE_KW:
                    self._set(name, power_kw, targets[name].on, "the export limit")
                    counted_kw[name] = max(balance.outputs_kw[name], power_kw)

        lower({name: -balance.offers_kw[name] for name in self._sinks})
        lower(dict.fromkeys(self.battery_ranges_kw, 0.0))
        lower({name: self.engine_ranges[name].low_kw for name in engines})
        self._cap_sources(counted_kw, limit_kw)
        lower({name: low_kw for name, (low_kw, _) in self.battery_ranges_kw.items()})
        has_surplus = False
        for name in self._in_turn(engines):
            intended_kw = sum(map(self._intended_kw, counted_kw))
            if intended_kw > balance.load_kw + (grid or self.site.grid).export_limit_kw + _CLOSE_KW:
                has_surplus = True
                if may_stop or name not in self.running:
                    on, power_kw = self.engine_ranges[name].nearest(False, 0.0)
                    self._set(name, power_kw, on, "the export limit")
        return has_surplus

    def _cap_sources(self, counted_kw: dict[str, float], limit_kw: float) -> None:
        """The ceiling stands before it is needed, so that a rising sun breaks no limit."""
        supply_kw = {name: self._intended_kw(name) for name in self._sources}
        others_kw = sum(kw for name, kw in counted_kw.items() if name not in supply_kw)
        spare_kw = self.balance.firm_load_kw + limit_kw - others_kw - sum(supply_kw.values())
        for name in self._in_turn(self._sources):
            ceiling_kw = max(0.0, supply_kw[name] + spare_kw)
            spare_kw += max(0.0, supply_kw[name] - ceiling_kw)
            if ceiling_kw < self.targets[name].power_kw:
                self._set(name, ceiling_kw, None, "the export limit")
                counted_kw[name] = max(self.balance.outputs_kw[name], self._intended_kw(name))

    def _intended_kw(self, name: str) -> float:
        if not (flow := self._flows.get(name)):
            return self.targets[name].power_kw
        limit_kw = self.targets[name].power_kw if flow.controllable else flow.released_kw
        return flow.power_kw(limit_kw, self.balance.offers_kw[name])

    def _in_turn(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: name in self.manual)

    def _set(self, name: str, power_kw: float, on: bool | None, limit: str) -> None:
        if flow := self._flows.get(name):
            power_kw = flow.sign * clip(flow.sign * power_kw, 0.0, flow.rating_kw)
        self.targets[name] = limited(self.targets[name], power_kw, on, limit)

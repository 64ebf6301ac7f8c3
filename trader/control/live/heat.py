"""Keeps the rules for heat in real time."""

import math
from collections.abc import Collection, Mapping
from datetime import datetime

from trader.control.guard import heat_running
from trader.site import Site
from trader.site.engine import EngineRange
from trader.site.heat_balance import made_range_kw
from trader.site.heat_rules import hold_to_room, serve_heat
from trader.site.names import HEAT
from trader.site.readings import Target, Telemetry
from trader.site.state import PlantState

_SMOOTHING_S = 120.0  # the water in the pipes bridges shorter swings


class HeatWatch:
    def __init__(self) -> None:
        self.demand_kw: float | None = None  # None while its meter is not trusted
        self._last: tuple[datetime, float] | None = None

    def observe(self, telemetry: Telemetry, now: datetime) -> None:
        if not (sample := telemetry.get(HEAT)) or sample.available_kw is None:
            self.demand_kw = None
            return
        then, before_kw = self._last or (now, sample.available_kw)
        kept = math.exp(-abs((now - then).total_seconds()) / _SMOOTHING_S)
        self.demand_kw = kept * before_kw + (1 - kept) * sample.available_kw
        self._last = now, self.demand_kw

    def serve(
        self,
        site: Site,
        state: PlantState,
        targets: dict[str, Target],
        ranges: Mapping[str, EngineRange],
        hours: float,
        spared: Collection[str],
    ) -> None:
        """Without a meter, it goes by the demand that was last seen."""
        needed_kw, _ = made_range_kw(site, state.soc, self._last[1] if self._last else 0.0, hours)
        with heat_running(site, targets) as running:
            serve_heat(site, running, ranges, needed_kw, spared)

    def hold(
        self,
        site: Site,
        state: PlantState,
        targets: dict[str, Target],
        ranges: Mapping[str, EngineRange],
        hours: float,
    ) -> None:
        """Without a meter only the stores count as room, or a heater's own thermostat decides."""
        if self.demand_kw is None and not site.boilers:
            site = site.with_machines(site.engines)
        _, room_kw = made_range_kw(site, state.soc, self.demand_kw or 0.0, hours)
        with heat_running(site, targets) as running:
            hold_to_room(site, running, ranges, room_kw)

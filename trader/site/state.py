"""The state of all of a site's machines, at the start of an interval."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, repeat
from typing import Self

from trader.site import Site
from trader.site.battery import Battery, battery_range_kw
from trader.site.demand import Peak
from trader.site.engine import EngineState
from trader.site.heat import HeatStore
from trader.site.names import WIND
from trader.site.readings import Reading


@dataclass(frozen=True, slots=True)
class PlantState:
    soc: Mapping[str, float]
    engines: Mapping[str, EngineState]
    peak_kw: float = 0.0  # the import that adds nothing to the first demand charge
    peaks: tuple[Peak, ...] = ()
    # In the market day so far, by the batteries that have a limit on cycles.
    discharged_kwh: Mapping[str, float] = field(default_factory=dict)
    # What the year's earlier days left unused of their shares of a yearly limit.
    carried_kwh: Mapping[str, float] = field(default_factory=dict)
    # What the loads that can wait have asked for, and not yet been given.
    owed_kwh: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def initial(cls, site: Site) -> Self:
        soc = {store.name: store.initial_soc for store in site.stores}
        soc |= {WIND: rotor.reference_rpm / rotor.max_rpm} if (rotor := site.rotor) else {}
        return cls(soc, {engine.name: EngineState() for engine in site.engines})

    def stored_kwh(self, battery: Battery | HeatStore) -> float:
        return self.soc[battery.name] * battery.capacity_kwh

    def left_of_year_kwh(self, battery: Battery) -> float:
        """What a yearly limit allows until the day ends."""
        unused_kwh = self.carried_kwh.get(battery.name, 0.0) + battery.daily_share_kwh
        return max(unused_kwh - self.discharged_kwh.get(battery.name, 0.0), 0.0)

    def left_today_kwh(self, battery: Battery) -> float:
        left_kwh = max(battery.max_daily_kwh - self.discharged_kwh.get(battery.name, 0.0), 0.0)
        return min(left_kwh, self.left_of_year_kwh(battery))

    def range_kw(
        self, battery: Battery, hours: float, interval_hours: float
    ) -> tuple[float, float]:
        """Within its limits on charge for `hours`, and on cycles for the whole interval."""
        low_kw, high_kw = battery_range_kw(battery, self.stored_kwh(battery), hours)
        if battery.has_cycle_limit:
            high_kw = min(high_kw, self.left_today_kwh(battery) / interval_hours)
        return low_kw, high_kw

    def peaks_of(self, site: Site) -> tuple[Peak, ...]:
        """One for each demand charge."""
        if len(self.peaks) == len(site.demand_charges):
            return self.peaks
        known_kw = zip(site.demand_charges, chain([self.peak_kw], repeat(0.0)), strict=False)
        return tuple(Peak(charge, charged_kw=kw, open_kw=kw) for charge, kw in known_kw)

    def with_peaks(self, peaks: Sequence[Peak]) -> Self:
        return replace(self, peak_kw=peaks[0].level_kw, peaks=tuple(peaks)) if peaks else self

    def after(self, reading: Reading, minutes: float) -> "PlantState":
        """The state at the end of a metered interval. An unmetered asset keeps its own."""
        soc, engines = dict(self.soc), dict(self.engines)
        for name, metered in reading.assets.items():
            if name in soc and metered.soc is not None:
                soc[name] = metered.soc
            elif name in engines and metered.on is not None:
                engines[name] = engines[name].after(metered.on, metered.power_kw, minutes)
        return PlantState(soc, engines)


@dataclass(frozen=True, slots=True)
class PlantNow:
    usable: Site
    state: PlantState
    grid_kw: float | None  # without any activated reserve
    load_kw: float | None = None

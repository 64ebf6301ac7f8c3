"""All of a site's meters. What they hold of the running interval outlasts a restart."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from pydantic import TypeAdapter, ValidationError

from adapters.mqtt.counting import CounterMemory, CounterWatch
from adapters.mqtt.metering import MIN_COVERAGE, Meter, MeterMemory, Stamped
from trader.accounting.counters import Count
from trader.accounting.entries import MeterState
from trader.site import Site
from trader.site.names import GRID, LOAD
from trader.site.readings import Metered, Reading

log = logging.getLogger(__name__)

MAX_OVER_RATING = 2.0


@dataclass
class _Memory:
    open_start: datetime
    meters: dict[str, MeterMemory]
    counters: CounterMemory


_STORED = TypeAdapter(_Memory)


def balance_kw(derived: str, powers_kw: Mapping[str, float]) -> float:
    """The load or the grid's power, as the load is the sum of all supplies."""
    supply_kw = sum(kw for name, kw in powers_kw.items() if name != LOAD)
    return powers_kw.get(LOAD, 0.0) - supply_kw if derived == GRID else supply_kw


class MeterBank:
    def __init__(self, site: Site, derived: str | None, hold: timedelta) -> None:
        self._site, self._derived = site, derived
        self.meters = {
            name: Meter(hold, rests_unseen=name in site.machine_names)
            for name in site.metered_names
            if name != derived
        }
        max_kw = MAX_OVER_RATING * site.rating_kw(GRID)
        self._counters = CounterWatch(site.calendar, hold, max_kw, self._note)
        self._record: Callable[[Count | MeterState], None] | None = None
        self._open_start: datetime | None = None

    def resume(
        self, state: MeterState | None, record: Callable[[Count | MeterState], None]
    ) -> None:
        """From now on, hand counts and the meters' state to `record`."""
        self._record = record
        try:
            memory = _STORED.validate_json(state.content) if state else None
        except ValidationError:
            log.warning("the meters' stored state cannot be read; the interval will be provisional")
            return
        if memory:
            self._open_start, self._counters.memory = memory.open_start, memory.counters
            for name in memory.meters.keys() & self.meters.keys():
                self.meters[name].memory = memory.meters[name]

    def add(self, name: str, stamped: Stamped) -> None:
        self._open_start = self._open_start or self._site.calendar.interval_of(stamped.time)
        if stamped.counters_kwh and self._record:  # settlement then works from the stored counts
            self._counters.take(Count(stamped.time, *stamped.counters_kwh), stamped.sample.power_kw)
            stamped = stamped._replace(counters_kwh=None)
        elif name == GRID:
            self._counters.carry(stamped.time, stamped.sample.power_kw)
        self.meters[name].add(stamped)

    def save(self) -> None:
        if not (self._record and self._open_start):
            return
        for meter in self.meters.values():
            meter.condense(self._open_start, self._open_start + self._site.calendar.step)
        memories = {name: meter.memory for name, meter in self.meters.items()}
        content = _STORED.dump_json(_Memory(self._open_start, memories, self._counters.memory))
        self._record(MeterState(self._open_start, content.decode()))

    def reading(self, start: datetime) -> Reading:
        end, assets = start + self._site.calendar.step, {}
        for name, meter in self.meters.items():
            # What costs money is booked as far as it was seen. Load and sun teach the forecasts.
            is_ambient = name in self._site.ambient
            if metered := meter.close(start, end) if is_ambient else meter.close(start, end, 0.0):
                assets[name] = metered
        self._open_start = end
        electric = self.meters.keys() - self._site.heat_only_names
        if self._derived and assets.keys() >= electric:
            power_kw = balance_kw(self._derived, {name: m.power_kw for name, m in assets.items()})
            coverage = min((assets[name].coverage for name in electric), default=1.0)
            if self._derived == GRID or coverage >= MIN_COVERAGE:
                assets[self._derived] = Metered(power_kw, coverage=coverage)
        if self._counters.close(end) and GRID in assets:  # provisional, as the counters will decide
            coverage = min(assets[GRID].coverage, MIN_COVERAGE)
            assets[GRID] = assets[GRID]._replace(coverage=coverage)
        return Reading(start, assets)

    def _note(self, count: Count) -> None:
        if self._record:
            self._record(count)

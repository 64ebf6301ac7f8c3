"""Receives telemetry, and decides what of it can be trusted."""

import asyncio
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial

from pydantic import ValidationError

from adapters.mqtt.contract import TelemetryMessage, Topics, first_problem
from adapters.mqtt.link import Incoming, Link
from adapters.mqtt.mapping import MappedTelemetry
from adapters.mqtt.metering import Meter, Stamped
from adapters.mqtt.settings import Mqtt
from trader.assets import GRID, LOAD
from trader.readings import Metered, Reading, Sample
from trader.site import Site

MAX_PAYLOAD_BYTES = 16_384
_MAX_OVER_RATING = 2.0


class TelemetryInbox:
    def __init__(
        self,
        site: Site,
        settings: Mqtt,
        link: Link,
        now: Callable[[], datetime],
        max_age: timedelta,
    ) -> None:
        self._site, self._derived, self._now, self._max_age = site, settings.derive, now, max_age
        self._names = [name for name in site.metered_names if name != self._derived]
        self._faults: dict[str, tuple[datetime, str]] = {}
        self.arrived = asyncio.Event()
        # Hooks: the time that a stamp stands for, and what is known of a sample besides.
        self.read_stamp: Callable[[datetime], datetime] = lambda stamp: stamp
        self.complete: Callable[[str, Sample], Sample] = lambda _, sample: sample
        self.forget()
        topics = Topics(site.name, settings.prefix)
        read: Callable[[Incoming], Stamped | None]
        for name in self._names:
            if (mapping := settings.assets.get(name)) and mapping.power:
                mapped = MappedTelemetry(mapping, max_age)
                for topic in mapped.topics:
                    read = partial(self._read_mapped, mapped, topic)
                    link.subscribe(topic, partial(self._receive, name, read))
            else:
                read = partial(self._read_contract, name)
                link.subscribe(topics.of(name, "telemetry"), partial(self._receive, name, read))

    def forget(self) -> None:
        self._meters = {name: Meter(self._max_age) for name in self._names}
        self._stamps: dict[str, datetime] = {}
        self._faults.clear()

    def has_heard_all_since(self, instant: datetime) -> bool:
        return all(m.latest and m.latest.time >= instant for m in self._meters.values())

    def problems(self) -> dict[str, str | None]:
        """For each asset, why it is not trusted, or None."""
        now, problems = self._now(), {}
        recovery = timedelta(seconds=self._site.control.recovery_seconds)
        for name, meter in self._meters.items():
            latest, fault = meter.latest, self._faults.get(name)
            problem = None
            if fault and not (latest and latest.time > fault[0] and now - fault[0] >= recovery):
                problem = fault[1]
            elif latest is None:
                problem = "none has arrived"
            elif now - latest.time > self._max_age:
                problem = f"none for more than {self._max_age.total_seconds():g} s"
            problems[name] = problem
        return problems

    def samples(self, problems: dict[str, str | None]) -> dict[str, Sample | None]:
        latest = {name: None if problems[name] else m.latest for name, m in self._meters.items()}
        samples = {name: stamped.sample if stamped else None for name, stamped in latest.items()}
        if self._derived:
            power_kw = self._balance_kw({n: s.power_kw for n, s in samples.items() if s})
            samples[self._derived] = None if power_kw is None else Sample(power_kw)
        return samples

    def reading(self, start: datetime) -> Reading:
        end = start + self._site.calendar.step
        assets = {n: metered for n, m in self._meters.items() if (metered := m.close(start, end))}
        if self._derived:
            power_kw = self._balance_kw({name: m.power_kw for name, m in assets.items()})
            assets |= {} if power_kw is None else {self._derived: Metered(power_kw)}
        return Reading(start, assets)

    def _balance_kw(self, powers_kw: dict[str, float]) -> float | None:
        """The load is the sum of all supplies, the grid's included."""
        if len(powers_kw) < len(self._names):
            return None
        supply_kw = sum(kw for name, kw in powers_kw.items() if name != LOAD)
        return powers_kw.get(LOAD, 0.0) - supply_kw if self._derived == GRID else supply_kw

    def _receive(
        self, name: str, read: Callable[[Incoming], Stamped | None], message: Incoming
    ) -> None:
        try:
            if len(message.payload) > MAX_PAYLOAD_BYTES:
                raise ValueError(f"oversized ({len(message.payload)} bytes)")
            if stamped := read(message):
                self._check_plausible(name, stamped.sample)
                self._meters[name].add(stamped._replace(sample=self.complete(name, stamped.sample)))
        except ValidationError as error:
            self._faults[name] = self._now(), f"malformed ({first_problem(error)})"
        except (ValueError, RecursionError, OverflowError) as error:
            self._faults[name] = self._now(), str(error)[:200]
        self.arrived.set()

    def _read_contract(self, name: str, message: Incoming) -> Stamped:
        content, now = TelemetryMessage.model_validate_json(message.payload), self._now()
        time = self.read_stamp(content.time)
        if abs(age := now - time) > self._max_age:
            when = "stale" if age > timedelta() else "from the future; check the clocks"
            raise ValueError(f"{when} (by {abs(age).total_seconds():.0f} s)")
        if time < self._stamps.get(name, time):
            raise ValueError("out of order")
        self._stamps[name] = time
        counters_kwh = None
        if name == GRID and content.import_kwh is not None and content.export_kwh is not None:
            counters_kwh = content.import_kwh, content.export_kwh
        return Stamped(min(time, now), content.sample(), counters_kwh)

    def _read_mapped(
        self, mapped: MappedTelemetry, topic: str, message: Incoming
    ) -> Stamped | None:
        if message.retained:  # it carries no time, so it could be of any age
            return None
        sample = mapped.take(topic, message.payload, self._now())
        return Stamped(self._now(), sample) if sample else None

    def _check_plausible(self, name: str, sample: Sample) -> None:
        site = self._site
        if abs(sample.power_kw) > _MAX_OVER_RATING * site.rating_kw(name) + 1:
            raise ValueError(f"implausible ({sample.power_kw:g} kW); check the unit")
        if any(b.name == name for b in site.batteries) and (
            sample.soc is None or not 0 <= sample.soc <= 1
        ):
            raise ValueError("malformed (soc must be a fraction from 0 to 1)")
        if any(engine.name == name for engine in site.engines) and sample.on is None:
            raise ValueError("malformed (on is missing)")

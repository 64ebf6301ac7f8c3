"""Receives telemetry, and decides what of it can be trusted."""

import asyncio
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial

from pydantic import ValidationError

from adapters.mqtt.channel import Channel
from adapters.mqtt.contract import SOC_MARGIN, TelemetryMessage, Topics, first_problem
from adapters.mqtt.link import Incoming, Link
from adapters.mqtt.mapping import MappedTelemetry, NullValueError
from adapters.mqtt.meter_bank import MAX_OVER_RATING, MeterBank, balance_kw
from adapters.mqtt.metering import Stamped
from adapters.mqtt.settings import Mqtt
from adapters.mqtt.silence import Silences
from adapters.mqtt.skew import Skews
from trader.arrays import clip
from trader.site import Site
from trader.site.names import GRID, HEAT
from trader.site.readings import Reading, Sample

MAX_PAYLOAD_BYTES = 16_384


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
        self._most_kw = {n: MAX_OVER_RATING * site.rating_kw(n) + 1 for n in site.metered_names}
        self._capacities_kwh = {battery.name: battery.capacity_kwh for battery in site.batteries}
        self._heat_only = set(site.heat_only_names)
        self._stores = {store.name for store in site.heat_stores}
        self._switched = set(site.switched_names)
        self.arrived = asyncio.Event()
        self.skews, self.silences = Skews(max_age), Silences(site, settings, max_age)
        # Hooks: the time that a replay's stamp stands for, and what is known of a sample besides.
        self.read_stamp: Callable[[datetime], datetime] | None = None
        self.complete: Callable[[str, Sample], Sample] = lambda _, sample: sample
        self.forget()
        topics = Topics(site.name, settings.prefix)
        read: Callable[[Incoming], Stamped | None]
        for name in self._channels:
            if (mapping := settings.assets.get(name)) and mapping.leading:
                mapped = MappedTelemetry(mapping, max_age, self._capacities_kwh.get(name))
                for topic in sorted(mapped.topics):
                    read = partial(self._read_mapped, mapped, topic)
                    link.subscribe(topic, partial(self._receive, name, read))
            else:
                read = partial(self._read_contract, name)
                link.subscribe(topics.of(name, "telemetry"), partial(self._receive, name, read))

    def forget(self) -> None:
        recovery = timedelta(seconds=self._site.control.recovery_seconds)
        self.bank = MeterBank(self._site, self._derived, self._max_age)
        self._channels = {name: Channel(self._max_age, recovery) for name in self.bank.meters}
        self._stamps: dict[str, tuple[datetime, float]] = {}

    def shift(self, step: timedelta) -> None:
        """The agent's clock has been set, and what was fresh stays so."""
        for channel in self._channels.values():
            channel.shift(step)
        self.skews.shift(step)
        self.silences.shift(step)
        self._stamps.clear()

    def has_heard_all_since(self, instant: datetime) -> bool:
        return all(c.valid_at and c.valid_at >= instant for c in self._channels.values())

    def excuse_silences(self) -> None:
        """Renews the samples of sleeping inverters, and of devices that report only on change."""
        now = self._now()
        for name, sample in self.silences.excused(self._channels, now):
            self._channels[name].hold(sample, now, now)
            self.bank.add(name, Stamped(now, sample))

    def problems(self) -> dict[str, str | None]:
        """For each asset, why it is not trusted, or None."""
        now = self._now()
        return {name: channel.problem(now) for name, channel in self._channels.items()}

    def samples(self, problems: dict[str, str | None]) -> dict[str, Sample | None]:
        samples = {name: None if problems[name] else c.sample for name, c in self._channels.items()}
        if self._derived:
            powers_kw = {name: sample.power_kw for name, sample in samples.items() if sample}
            derived = Sample(balance_kw(self._derived, powers_kw), is_inferred=True)
            samples[self._derived] = (
                derived if powers_kw.keys() >= samples.keys() - self._heat_only else None
            )
        return samples

    def reading(self, start: datetime) -> Reading:
        return self.bank.reading(start)

    def _receive(
        self, name: str, read: Callable[[Incoming], Stamped | None], message: Incoming
    ) -> None:
        channel = self._channels[name]
        try:
            if len(message.payload) > MAX_PAYLOAD_BYTES:
                raise ValueError(f"oversized ({len(message.payload)} bytes)")
            if stamped := read(message):
                sample = self._checked(name, stamped.sample)
                channel.take(sample, stamped.oldest or stamped.time, self._now())
                self.silences.heard(name)
                self.bank.add(name, stamped._replace(sample=self.complete(name, sample)))
        except ValidationError as error:
            channel.fault = f"malformed ({first_problem(error)})"
        except (ValueError, RecursionError, OverflowError) as error:
            channel.is_null = isinstance(error, NullValueError) and name in self.silences.sources
            channel.fault = None if channel.is_null else str(error)[:200]
        self.arrived.set()

    def _read_contract(self, name: str, message: Incoming) -> Stamped:
        content, now = TelemetryMessage.model_validate_json(message.payload), self._now()
        if self.read_stamp:
            time = self.read_stamp(content.time)
        elif message.retained:  # it may be of any age, and so says nothing of the device's clock
            time = content.time
        else:
            time = self.skews.date(name, content.time, now)
        if abs(age := now - time) > self._max_age:
            when = "stale" if age > timedelta() else "from the future"
            raise ValueError(f"{when} (by {abs(age).total_seconds():.0f} s); check the clocks")
        time, skew_s = min(time, now), self.skews.of(name)
        last_time, last_skew_s = self._stamps.get(name, (time, skew_s))
        if time < last_time and skew_s == last_skew_s:
            raise ValueError("out of order")
        self._stamps[name] = time, skew_s
        if name not in self._heat_only and "power_kw" not in content.model_fields_set:
            raise ValueError("malformed (power_kw: Field required)")
        if name not in self._heat_only and content.power_kw is None:
            raise NullValueError("malformed (power_kw is null)")
        counters_kwh = None
        if name == GRID and content.import_kwh is not None and content.export_kwh is not None:
            counters_kwh = content.import_kwh, content.export_kwh
        return Stamped(max(time, last_time), content.sample(), counters_kwh)

    def _read_mapped(
        self, mapped: MappedTelemetry, topic: str, message: Incoming
    ) -> Stamped | None:
        now = self._now()
        sample = mapped.take(topic, message.payload, now, message.retained)
        return Stamped(now, sample, oldest=mapped.oldest(now)) if sample else None

    def _checked(self, name: str, sample: Sample) -> Sample:
        sample = self._checked_heat(name, sample)
        if abs(sample.power_kw) > self._most_kw[name]:
            raise ValueError(f"implausible ({sample.power_kw:g} kW); check the unit")
        if sample.activated_kw is not None and name not in self._capacities_kwh:
            sample = sample._replace(activated_kw=None)  # only a battery holds reserves
        if abs(sample.activated_kw or 0.0) > self._most_kw[name]:
            raise ValueError(
                f"implausible (activated_kw is {sample.activated_kw:g}); check the unit"
            )
        if (name in self._capacities_kwh or name in self._stores) and (
            sample.soc is None or not -SOC_MARGIN <= sample.soc <= 1 + SOC_MARGIN
        ):
            raise ValueError("malformed (soc must be a fraction from 0 to 1)")
        if name in self._switched and sample.on is None:
            raise ValueError("malformed (on is missing)")
        return sample._replace(soc=clip(sample.soc, 0.0, 1.0)) if sample.soc else sample

    def _checked_heat(self, name: str, sample: Sample) -> Sample:
        """What has only heat has no power, whatever it says, so heat never counts as power."""
        if (name != HEAT and name not in self._site.heat_names) or not self._site.heat:
            return sample if sample.heat_kw is None else sample._replace(heat_kw=None)
        if name in self._heat_only - self._stores and sample.heat_kw is None:
            raise ValueError("malformed (heat_kw is missing)")
        if name == HEAT and sample.available_kw is None:
            sample = sample._replace(available_kw=sample.heat_kw)
        for kw in (sample.heat_kw, sample.available_kw if name == HEAT else None):
            if kw and abs(kw) > self._most_kw[HEAT]:
                raise ValueError(f"implausible ({kw:g} kW of heat); check the unit")
        return sample._replace(power_kw=0.0) if name in self._heat_only else sample

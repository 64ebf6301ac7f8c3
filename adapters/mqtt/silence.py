"""Tells a device that has nothing to say from one that has failed."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

from adapters.mqtt.channel import Channel
from adapters.mqtt.settings import Mqtt
from trader.site import Site
from trader.site.names import GRID, LOAD
from trader.site.readings import Sample

_ASLEEP = Sample(0.0, available_kw=0.0, is_inferred=True)
# Shares of an asset's rating.
_AT_REST, _DUSK = 0.005, 0.05
_SLOWEST_REPORT = timedelta(seconds=11)
_RETRY = timedelta(minutes=5)


class Silences:
    def __init__(self, site: Site, settings: Mqtt, max_age: timedelta) -> None:
        self._site, self._max_age = site, max_age
        self._on_change = {name for name, asset in settings.assets.items() if asset.on_change}
        self._ratings_kw = {name: site.rating_kw(name) for name in site.metered_names}
        self._batteries = {battery.name for battery in site.batteries}
        self._may_rest = {
            *site.machine_names,
            *(a.name for a in site.flows),
            *(a.name for a in site.boilers),
        }
        self.sources = {flow.name for flow in site.flows if flow.sign > 0}
        self._listening_since: datetime | None = None
        self._told_at: dict[str, datetime] = {}  # a battery that should have had news since
        self._told_kw: dict[str, float] = {}  # how far its setpoint has moved since then
        self._lapsed_at: dict[str, datetime] = {}  # when a machine's last setpoint ran out
        self._contradicted_since: dict[str, datetime] = {}

    def heard(self, name: str) -> None:
        self._told_at.pop(name, None)
        self._contradicted_since.pop(name, None)

    def told(self, name: str, change_kw: float, now: datetime) -> None:
        """A move that is taken back before the meter can have seen it calls for no news."""
        if name not in self._batteries:
            return
        since = self._told_at.get(name)
        self._told_kw[name] = change_kw + (self._told_kw[name] if since else 0.0)
        if abs(self._told_kw[name]) > _DUSK * self._ratings_kw[name]:
            self._told_at.setdefault(name, now)
        elif since and now - since < _SLOWEST_REPORT:
            del self._told_at[name]

    def lapsed(self, name: str, time: datetime) -> None:
        if name in self._site.machine_names:
            self._lapsed_at[name] = time

    def shift(self, step: timedelta) -> None:
        self._listening_since = self._listening_since and self._listening_since + step
        self._told_at.clear()
        self._lapsed_at = {name: time + step for name, time in self._lapsed_at.items()}
        self._contradicted_since.clear()

    def excused(
        self, channels: Mapping[str, Channel], now: datetime
    ) -> Iterator[tuple[str, Sample]]:
        """What holds now for the channels that are about to grow stale for a good reason."""
        if not any(c.heard_at and now - c.heard_at <= self._max_age / 2 for c in channels.values()):
            return  # with everything silent, silence says nothing
        self._listening_since = self._listening_since or now
        for name, channel in channels.items():
            if channel.valid_at:
                is_due = now - channel.valid_at > 0.75 * self._max_age
            else:
                is_due = now - self._listening_since > min(_SLOWEST_REPORT, self._max_age / 2)
            if not is_due or channel.fault:
                continue
            if name in self.sources and self._sleeps(name, channels, now):
                yield name, _ASLEEP
            elif channel.sample and self._is_unchanged(name, channel, channel.sample, now):
                yield name, self._fallen_back(name, channel, channel.sample)

    def _fallen_back(self, name: str, channel: Channel, sample: Sample) -> Sample:
        """A machine that has not spoken since its setpoint ran out has come to rest unheard."""
        lapsed_at = self._lapsed_at.get(name)
        if lapsed_at and channel.heard_at and channel.heard_at < lapsed_at:
            return sample._replace(power_kw=0.0, on=sample.on and False, heat_kw=None)
        return sample

    def _is_unchanged(self, name: str, channel: Channel, sample: Sample, now: datetime) -> bool:
        if name in self._told_at:
            if now - self._told_at[name] < _RETRY:
                return False
            del self._told_at[name]
        if name in self._on_change:
            return not sample.is_inferred
        rests = (
            abs(sample.power_kw or sample.heat_kw or 0.0) <= _AT_REST * self._ratings_kw[name]
            and not sample.on
        )
        return rests and name in self._may_rest - self.sources and not channel.is_periodic

    def _sleeps(self, name: str, channels: Mapping[str, Channel], now: datetime) -> bool:
        """It faded or said so, or the other meters show that it gives nothing."""
        channel, dusk_kw = channels[name], _DUSK * self._ratings_kw[name]
        since = self._contradicted_since.get(name)
        if since and now - since > self._max_age / 2:
            return False  # it was seen to give power in silence, and must speak for itself again
        others = {n: c.sample for n, c in channels.items() if n != name and not c.problem(now)}
        powers_kw = {n: sample.power_kw for n, sample in others.items() if sample}
        needed = channels.keys() - self.sources - set(self._site.heat_only_names)
        has_balance = GRID in powers_kw and powers_kw.keys() >= needed
        knows_load = LOAD in powers_kw or not self._site.has_load
        if has_balance and powers_kw.pop(LOAD, 0.0) - sum(powers_kw.values()) > dusk_kw:
            self._contradicted_since.setdefault(name, now)
            return False
        self._contradicted_since.pop(name, None)
        has_faded = not channel.sample or channel.sample.power_kw <= dusk_kw or channel.is_null
        return has_faded or (has_balance and knows_load and name not in self._on_change)

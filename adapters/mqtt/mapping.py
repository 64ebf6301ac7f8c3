"""Translates between the contract and a controller's own topics, paths, units and signs."""

import json
import math
from collections.abc import Iterator
from datetime import datetime, timedelta

from adapters.mqtt.link import Outgoing
from adapters.mqtt.settings import PER_KW, AssetMapping, Destination, Source
from trader.site.readings import Sample, Setpoint

_WORDS = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0}
_STORED_DEADBAND = 0.05  # of the rating, which is half of what counts as not following
# The share of its capacity that may pass through a battery before its charge must be reported.
_UNREPORTED_SOC = 0.15


class NullValueError(ValueError):
    """The device says that it has no value."""


def read_number(payload: bytes, path: str, if_null: float | None = None) -> float:
    """The number at a dotted path in a JSON payload; without a path, the payload itself.

    An empty payload, which is how a device that has gone is announced, counts as null.
    """
    text = payload.decode().strip()
    value = text if text.lower() in _WORDS else json.loads(text or "null")
    try:
        for key in filter(None, path.split(".") if text else ()):
            value = value[int(key)] if isinstance(value, list) else value[key]  # type: ignore[index]
        value = if_null if value is None else _WORDS.get(str(value).lower(), value)
        if value is None:
            raise NullValueError(f"null at {path!r}")
        number = float(value)
    except (LookupError, TypeError, OverflowError):
        raise ValueError(f"no number at {path!r}") from None
    if not math.isfinite(number):
        raise ValueError("not a finite number")
    return number


class MappedTelemetry:
    """Gathers one asset's sample from values that arrive on separate topics.

    Only a power that is not zero grows old. Everything else may be sent on change.
    """

    def __init__(
        self, mapping: AssetMapping, max_age: timedelta, capacity_kwh: float | None = None
    ) -> None:
        fields = ("power", "soc", "on", "available", "activated", "heat")
        self._leading = mapping.leading
        self._sources: dict[str, Source] = {f: s for f in fields if (s := getattr(mapping, f))}
        self._max_age, self._on_change, self._capacity_kwh = (
            max_age,
            mapping.on_change,
            capacity_kwh,
        )
        self._values: dict[tuple[str, str], tuple[datetime, float]] = {}
        self._unreported_kwh = 0.0
        self._last: tuple[datetime, float] | None = None

    @property
    def topics(self) -> set[str]:
        return {t for source in self._sources.values() for t in (*source.topic, *source.minus)}

    def oldest(self, now: datetime) -> datetime:
        """When the oldest part of the power arrived."""
        parts = (part for (field, _), part in self._values.items() if field == self._leading)
        return now if self._on_change else min([now, *(time for time, value in parts if value)])

    def take(
        self, topic: str, payload: bytes, now: datetime, retained: bool = False
    ) -> Sample | None:
        """The sample, once every part of it is known and fresh."""
        for field, source in self._sources.items():
            # A retained power carries no time, so it could be of any age.
            is_usable = not retained or field != self._leading or self._on_change
            if is_usable and topic in (*source.topic, *source.minus):
                self._values[field, topic] = now, read_number(payload, source.path, source.if_null)
                if field == "soc":
                    self._unreported_kwh = 0.0
        try:
            totals = {field: self._total(field, source) for field, source in self._sources.items()}
        except KeyError:
            return None
        if now - self.oldest(now) > self._max_age:
            return None
        self._check_charge(power_kw := totals.get("power", 0.0), now)
        on = bool(totals["on"]) if "on" in totals else None
        sample = Sample(power_kw, totals.get("soc"), on, totals.get("available"))
        return sample._replace(activated_kw=totals.get("activated"), heat_kw=totals.get("heat"))

    def _total(self, field: str, source: Source) -> float:
        added, taken = (
            sum(self._values[field, topic][1] for topic in topics)
            for topics in (source.topic, source.minus)
        )
        return source.factor * (added - taken)

    def _check_charge(self, power_kw: float, now: datetime) -> None:
        (then, last_kw), self._last = self._last or (now, 0.0), (now, power_kw)
        if timedelta() < now - then <= self._max_age:
            self._unreported_kwh += last_kw * ((now - then) / timedelta(hours=1))
        if self._capacity_kwh and abs(self._unreported_kwh) > _UNREPORTED_SOC * self._capacity_kwh:
            raise ValueError("its charge must have changed, but has not been reported")


def mapped_commands(
    mapping: AssetMapping, setpoint: Setpoint, grid_kw: float | None
) -> Iterator[Outgoing]:
    """`grid_kw` is the grid power that the setpoint amounts to, if that can be told."""
    assert mapping.setpoint
    destination = mapping.setpoint
    power_kw = grid_kw if destination.of == "grid" else setpoint.power_kw
    if destination.null_when_safe and _is_safe(setpoint):
        yield _command(destination, None)
    elif power_kw is not None:  # otherwise silence leaves it to the controller's watchdog
        value = power_kw * destination.sign * PER_KW[destination.unit]
        yield _command(destination, round(value) if destination.unit == "W" else round(value, 6))
    if mapping.switch:
        yield _command(mapping.switch, int(bool(setpoint.on)))


def _command(destination: Destination, value: object) -> Outgoing:
    for key in reversed([key for key in destination.path.split(".") if key]):
        value = {key: value}
    # At QoS 0, since these carry no expiry: a broker must not keep one for an absent controller.
    return Outgoing(destination.topic, json.dumps(value).encode())


class StoredWrites:
    """Spares the flash memory behind a stored setting, which wears with every write."""

    def __init__(self, rating_kw: float, apart: timedelta) -> None:
        self._deadband_kw, self._apart = _STORED_DEADBAND * rating_kw, apart
        self._last: tuple[datetime, float, bool] | None = None

    def is_due(self, setpoint: Setpoint, power_kw: float) -> bool:
        """A change to the safe setpoint never waits."""
        is_safe = _is_safe(setpoint)
        if not self._last:
            return True
        then, before_kw, was_safe = self._last
        if is_safe and not was_safe:
            return True
        has_changed = is_safe != was_safe or abs(power_kw - before_kw) > self._deadband_kw
        return has_changed and abs(setpoint.issued_at - then) >= self._apart

    def written(self, setpoint: Setpoint, power_kw: float) -> None:
        self._last = setpoint.issued_at, power_kw, _is_safe(setpoint)


def _is_safe(setpoint: Setpoint) -> bool:
    return setpoint.reason.startswith("safe:") and "; held to" not in setpoint.reason

"""Translates between the contract and a controller's own topics, paths, units and signs."""

import json
import math
from collections.abc import Iterator
from datetime import datetime, timedelta

from adapters.mqtt.link import Outgoing
from adapters.mqtt.settings import PER_KW, AssetMapping, Destination, Source
from trader.readings import Sample, Setpoint

_WORDS = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0}


def read_number(payload: bytes, path: str, if_null: float | None = None) -> float:
    """The number at a dotted path in a JSON payload; without a path, the payload itself."""
    text = payload.decode().strip()
    value = text if text.lower() in _WORDS else json.loads(text)
    try:
        for key in filter(None, path.split(".")):
            value = value[int(key)] if isinstance(value, list) else value[key]  # type: ignore[index]
        value = if_null if value is None else _WORDS.get(str(value).lower(), value)
        number = float(value)  # type: ignore[arg-type]
    except (LookupError, TypeError, OverflowError):
        raise ValueError(f"no number at {path!r}") from None
    if not math.isfinite(number):
        raise ValueError("not a finite number")
    return number


class MappedTelemetry:
    """Gathers one asset's sample from values that arrive on separate topics."""

    def __init__(self, mapping: AssetMapping, max_age: timedelta) -> None:
        fields = ("power", "soc", "on", "available")
        self._sources: dict[str, Source] = {f: s for f in fields if (s := getattr(mapping, f))}
        self._max_age = max_age
        self._values: dict[tuple[str, str], tuple[datetime, float]] = {}

    @property
    def topics(self) -> set[str]:
        return {topic for source in self._sources.values() for topic in source.topic}

    def take(self, topic: str, payload: bytes, now: datetime) -> Sample | None:
        """The sample, once every part of it is fresh."""
        for field, source in self._sources.items():
            if topic in source.topic:
                self._values.pop((field, topic), None)
                self._values[field, topic] = now, read_number(payload, source.path, source.if_null)
        totals: dict[str, float] = {}
        for field, source in self._sources.items():
            parts = [self._values.get((field, part)) for part in source.topic]
            fresh = [part[1] for part in parts if part and now - part[0] <= self._max_age]
            if len(fresh) < len(parts):
                return None
            totals[field] = source.factor * sum(fresh)
        on = bool(totals["on"]) if "on" in totals else None
        return Sample(totals["power"], totals.get("soc"), on, totals.get("available"))


def mapped_commands(
    mapping: AssetMapping, setpoint: Setpoint, grid_kw: float | None
) -> Iterator[Outgoing]:
    """`grid_kw` is the grid power that the setpoint amounts to, if that can be told."""
    assert mapping.setpoint
    destination = mapping.setpoint
    power_kw = grid_kw if destination.of == "grid" else setpoint.power_kw
    if destination.null_when_safe and setpoint.reason.startswith("safe:"):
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

"""A meter that reports at its own rate: late, noisy, rounded, only on change, or not at all."""

import json
from collections import deque
from collections.abc import Iterator
from datetime import datetime
from random import Random

from adapters.simulation.realistic.behaviour import MeterBehaviour

Values = dict[str, float | bool | None]

_COUNTER_DECIMALS = 2
_HEARTBEAT_SECONDS = 600  # after which even an unchanged value is sent


class Instrument:
    def __init__(self, behaviour: MeterBehaviour, random: Random) -> None:
        self.behaviour, self._random = behaviour, random
        offset_s = behaviour.offset_seconds
        self._offset_s = random.randrange(behaviour.every_seconds) if offset_s is None else offset_s
        self._waiting: deque[tuple[int, datetime, Values]] = deque()
        self._last: Values | None = None
        self._sent_s = 0

    def is_due(self, second: int) -> bool:
        behaviour = self.behaviour
        return not (behaviour.absent or (second - self._offset_s) % behaviour.every_seconds)

    def report_afresh(self) -> None:
        self._last = None

    def measure(self, second: int, now: datetime, truth: Values, is_dark: bool) -> None:
        behaviour = self.behaviour
        values: Values = {
            key: self._read(key, value) for key, value in truth.items() if value is not None
        }
        if is_dark and behaviour.at_night != "reports":
            values = {"power_kw": None} if behaviour.at_night == "null" else {}
        is_news = values != self._last or second - self._sent_s >= _HEARTBEAT_SECONDS
        if values and (is_news or not behaviour.on_change):
            self._sent_s = second
            self._waiting.append((second + behaviour.late_seconds, now, values))
        self._last = values

    def payloads(self, second: int, now: datetime) -> Iterator[bytes]:
        while self._waiting and self._waiting[0][0] <= second:
            _, measured_at, values = self._waiting.popleft()
            stamp = now if self.behaviour.stamps == "sent" else measured_at
            yield json.dumps({"time": stamp.isoformat(), **values}).encode()

    def _read(self, key: str, value: float | bool) -> float | bool:
        behaviour = self.behaviour
        if key == "soc":
            return _rounded(value + behaviour.soc_error, behaviour.soc_step)
        if key.endswith("_kwh"):
            return round(value, _COUNTER_DECIMALS)
        if key.endswith("_kw") and value:  # a machine at rest reads a plain zero
            return _rounded(self._random.gauss(value, behaviour.noise_kw), behaviour.step_kw)
        return value


def _rounded(value: float, step: float) -> float:
    return round(round(value / step) * step if step else value, 6)


def garble(payload: bytes, random: Random) -> bytes:
    """One of the ways in which gateways spoil a message."""
    content = json.loads(payload)
    changes: tuple[dict[str, object], ...] = (
        {"power_kw": "unavailable"},
        {"power_kw": 65535.0},
        {"time": "1970-01-01T00:00:00Z"},
        {"import_kwh": 0, "export_kwh": 4294967.295},
    )
    spoilt = [json.dumps(content | change).encode() for change in changes]
    return random.choice([*spoilt, b"", payload[: len(payload) // 2]])

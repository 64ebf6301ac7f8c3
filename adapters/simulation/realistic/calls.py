"""SYNTHETIC calls on reserves, second by second. They are made up, and fitted to no recording."""

import math
from datetime import datetime
from random import Random

from adapters.mqtt.contract import ReserveBlock
from adapters.simulation.realistic.behaviour import Activation

_FULL_MHZ, _DEADBAND_MHZ = 200.0, 10.0
_FREQUENCY_SECONDS, _NEED_SECONDS = 120.0, 900.0
_INCIDENT_SECONDS = 900
_AFRR_RAMP = 1 / 300  # of the whole, in a second


class Calls:
    """The frequency and the need for aFRR wander. An incident calls on both in full."""

    def __init__(self, activation: Activation, seed: int) -> None:
        self._activation, self._random = activation, Random(seed)
        self._deviation = self._need = self._incident = 0.0
        self._incident_left_s = 0
        self.fcr = self.afrr = 0.0  # the shares that are called, positive upward

    def step(self) -> None:
        activation, random = self._activation, self._random
        self._deviation = self._wander(self._deviation, _FREQUENCY_SECONDS)
        self._need = self._wander(self._need, _NEED_SECONDS)
        self._incident_left_s -= 1
        if self._incident_left_s < 0 and random.random() < activation.incidents_per_day / 86400:
            self._incident, self._incident_left_s = random.choice((-1.0, 1.0)), _INCIDENT_SECONDS
        low_mhz = activation.frequency_mhz * self._deviation
        fcr = low_mhz / _FULL_MHZ if abs(low_mhz) > _DEADBAND_MHZ else 0.0
        afrr = math.copysign(max(abs(self._need) - activation.afrr_threshold, 0.0) / 2, self._need)
        if self._incident_left_s > 0:
            fcr = afrr = self._incident
        self.fcr = min(max(fcr, -1.0), 1.0)
        self.afrr += min(max(min(max(afrr, -1.0), 1.0) - self.afrr, -_AFRR_RAMP), _AFRR_RAMP)

    def _wander(self, value: float, seconds: float) -> float:
        """About zero, with a standard deviation of one."""
        kept = math.exp(-1 / seconds)
        return kept * value + self._random.gauss(0.0, math.sqrt(1 - kept**2))

    def response_kw(self, block: ReserveBlock | None) -> float:
        if not block:
            return 0.0
        return self.fcr * block.fcr_kw + self.afrr * (
            block.afrr_up_kw if self.afrr > 0 else block.afrr_down_kw
        )


def block_at(blocks: tuple[ReserveBlock, ...], now: datetime) -> ReserveBlock | None:
    return next((block for block in blocks if block.start <= now < block.end), None)

"""What passes between the agent and the plant: readings one way, setpoints the other."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from trader.inputs.market_time import iso

# Meters resolve a milliwatt. Rounding to it makes a reading the same by whichever route it came.
POWER_DECIMALS = 6
# A reading that covers less of its interval is provisional.
FULL_COVERAGE = 0.99


class Sample(NamedTuple):
    """One asset at one instant. For a flow, `available_kw` is its size if not held back."""

    power_kw: float
    soc: float | None = None
    on: bool | None = None
    available_kw: float | None = None
    seen_at: datetime | None = None  # when it arrived, from a plant that streams
    is_inferred: bool = False  # from other meters or from silence, and not measured
    activated_kw: float | None = None  # the part of a battery's power that answers a reserve call
    heat_kw: float | None = None  # supplied; for `heat`, delivered, and `available_kw` is asked for


# None marks an asset whose telemetry is not to be trusted.
Telemetry = Mapping[str, Sample | None]


class Metered(NamedTuple):
    """One asset over one interval. Powers are means; `soc` and `on` are as it ended."""

    power_kw: float
    soc: float | None = None
    on: bool | None = None
    available_kw: float | None = None
    running_share: float = 0.0
    starts: int = 0
    commanded_kw: float | None = None  # a machine's mean setpoint
    coverage: float = 1.0  # the share of the interval that was seen; the rest is estimated
    activated_kw: float | None = None
    heat_kw: float | None = None
    cycled_kw: float | None = None  # discharged and charged again, which the mean power hides


@dataclass(frozen=True, slots=True)
class Reading:
    """An asset that was not metered through the interval is left out."""

    start: datetime
    assets: Mapping[str, Metered]


class Target(NamedTuple):
    """What one asset should do. For a flow, the power is a limit."""

    power_kw: float
    on: bool | None = None
    reason: str = ""


@dataclass(frozen=True, slots=True)
class Intention:
    """What a plan meant for the interval that it was made in, and the values behind it."""

    made_at: datetime
    method: str
    grid_kw: float
    stored_eur_mwh: Mapping[str, float]
    planned_imbalance_kw: float = 0.0


@dataclass(frozen=True, slots=True)
class Setpoint:
    asset: str
    issued_at: datetime
    valid_until: datetime
    power_kw: float
    on: bool | None
    reason: str
    # What the grid should come to, for a controller that takes its setpoint that way.
    grid_kw: float | None = None

    @property
    def id(self) -> str:
        return f"{self.asset}@{iso(self.issued_at)}"

"""Everything that a ledger records."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from trader.bids import Bid, BidStatus, Trade
from trader.costs import DayResult, Expectation, Settlement
from trader.readings import Intention, Reading, Setpoint
from trader.timeline import Arrival


@dataclass(frozen=True, slots=True)
class Event:
    """Something the operator should know or has done. `key` pairs an alarm with its clearing."""

    time: datetime
    kind: Literal["note", "fallback", "alarm", "cleared", "paused", "resumed"]
    message: str
    key: str = ""


@dataclass(frozen=True, slots=True)
class Override:
    """The operator's own setpoint for an asset. It replaces any earlier one."""

    time: datetime
    asset: str
    power_kw: float
    until: datetime


Entry = (
    Arrival
    | Bid
    | BidStatus
    | Expectation
    | Trade
    | Intention
    | Setpoint
    | Reading
    | Settlement
    | DayResult
    | Event
    | Override
)

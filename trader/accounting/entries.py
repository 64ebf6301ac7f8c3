"""Everything that a ledger records."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from trader.accounting.costs import DayResult, Expectation, Settlement
from trader.accounting.counters import Count
from trader.inputs.timeline import Arrival
from trader.markets.bids import Bid, BidStatus, Trade
from trader.site import Site
from trader.site.outages import Outage
from trader.site.readings import Intention, Reading, Setpoint


@dataclass(frozen=True, slots=True)
class Event:
    """Something the operator should know or has done.

    `key` pairs an alarm with its clearing, or names what the operator has vouched for.
    """

    time: datetime
    kind: Literal["note", "fallback", "alarm", "cleared", "paused", "resumed", "vouched"]
    message: str
    key: str = ""


@dataclass(frozen=True, slots=True)
class Override:
    """The operator's own setpoint for an asset. It replaces any earlier one."""

    time: datetime
    asset: str
    power_kw: float
    until: datetime


@dataclass(frozen=True, slots=True)
class OutageList:
    """All the outages that the operator has announced. It replaces any earlier list."""

    time: datetime
    outages: tuple[Outage, ...]


@dataclass(frozen=True, slots=True)
class Switch:
    """An engine was seen to start or stop. Its minimum times count from here."""

    time: datetime
    asset: str
    on: bool


@dataclass(frozen=True, slots=True)
class SettingsChange:
    """The settings for the intervals from `since` on."""

    since: datetime
    site: Site


def site_at(changes: Sequence[SettingsChange], start: datetime) -> Site | None:
    return next((change.site for change in reversed(changes) if change.since <= start), None)


@dataclass(frozen=True, slots=True)
class MeterState:
    """What the meters have shown of the interval from `time`, in a form that only they read."""

    time: datetime
    content: str


@dataclass(frozen=True, slots=True)
class Correction:
    """By how much a member's mean grid power differed from that alone, and the member's price."""

    start: datetime
    power_kw: float
    price_eur_mwh: float


@dataclass(frozen=True, slots=True)
class PooledOrders:
    """The members' orders behind one of a pool's, in a form that only the pool reads."""

    market: str
    start: datetime
    content: str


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
    | OutageList
    | Switch
    | SettingsChange
    | Count
    | MeterState
    | Correction
    | PooledOrders
)

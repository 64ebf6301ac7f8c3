"""What the agent needs from the world. Backtest and service differ only in who provides it."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, Protocol, TypeVar

from trader.bids import Bid, Trade
from trader.costs import DayResult, Expectation, Settlement
from trader.readings import Reading, Setpoint, Telemetry
from trader.timeline import Timeline

Request = TypeVar("Request")
Answer = TypeVar("Answer")
Routine = Callable[[], Awaitable[None]]


@dataclass(frozen=True, slots=True)
class Event:
    """Something the operator should know, such as thin history or a fallback."""

    time: datetime
    kind: Literal["note", "fallback"]
    message: str


Entry = Bid | Expectation | Trade | Setpoint | Reading | Settlement | DayResult | Event


class Clock(Protocol):
    def now(self) -> datetime: ...

    async def sleep_until(self, instant: datetime) -> None: ...

    async def run(self, routines: Sequence[Routine]) -> None:
        """Run the routines side by side until all have ended. Earlier ones go first in a tie."""


class Exchange(Protocol):
    async def submit(self, bid: Bid) -> None: ...

    async def trades(self, bid: Bid) -> Sequence[Trade] | None:
        """What the bid became, or None while the auction has no result."""


class Plant(Protocol):
    async def observe(self) -> Telemetry:
        """The latest sample of each asset that has one."""

    async def command(self, setpoints: Sequence[Setpoint]) -> None: ...

    async def meter(self, start: datetime) -> Reading:
        """The interval from `start`, which has just ended."""


class Ledger(Protocol):
    def add(self, entry: Entry) -> None: ...

    async def commit(self) -> None:
        """Mark a point at which the entries so far belong together."""


class Solver(Protocol):
    async def call(self, method: Callable[[Request], Answer], request: Request) -> Answer: ...


@dataclass(frozen=True)
class Ports:
    clock: Clock
    timeline: Timeline
    exchange: Exchange
    plant: Plant
    ledger: Ledger
    solver: Solver

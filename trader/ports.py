"""What the agent needs from the world. Backtest and service differ only in who provides it."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Protocol, TypeVar, runtime_checkable

from trader.accounting.entries import Entry
from trader.alarms import Alarms
from trader.inputs.timeline import Timeline
from trader.markets.bids import Bid, Notice, Trade
from trader.site.readings import Reading, Setpoint, Telemetry

Request = TypeVar("Request")
Answer = TypeVar("Answer")
Routine = Callable[[], Awaitable[None]]


class NotDeliveredError(Exception):
    """The bid may not have arrived. Sending it again is harmless."""


class NotSentError(NotDeliveredError):
    """This attempt surely reached nobody."""


class BidRejectedError(Exception):
    """The other side has refused the bid."""


class AuctionCancelledError(Exception):
    """The bid's auction was not held."""


class Clock(Protocol):
    def now(self) -> datetime: ...

    async def sleep_until(self, instant: datetime) -> None: ...

    async def run(self, routines: Sequence[Routine]) -> None:
        """Run the routines side by side until all have ended. Earlier ones go first in a tie."""


class Exchange(Protocol):
    async def submit(self, bid: Bid) -> None: ...

    async def trades(self, bid: Bid) -> Sequence[Trade] | None:
        """What the bid became. None if that is not known yet, or comes by `Agent.confirm`."""


@runtime_checkable
class NotifiedExchange(Protocol):
    """A real party, which must know when sold reserves cannot be held."""

    async def notify(self, notice: Notice) -> None:
        """Raises `NotDeliveredError` if it may not have arrived."""


@runtime_checkable
class PoolingExchange(Protocol):
    """A pool, which waits for its members' orders and so must know when none is coming."""

    def end_turn(self, market: str, start: datetime) -> None: ...


class Plant(Protocol):
    @property
    def streams(self) -> bool:
        """Whether it reports between interval starts. If so, setpoints are short-lived."""

    async def news(self, timeout_s: float) -> None:
        """Wait for fresh telemetry. Asked only of a plant that streams."""

    async def observe(self) -> Telemetry: ...

    async def command(self, setpoints: Sequence[Setpoint]) -> None: ...

    async def meter(self, start: datetime) -> Reading:
        """The interval from `start`, which has ended."""


class Contact(NamedTuple):
    """A run of setpoints that reached an asset, none of which expired before the next came."""

    since: datetime
    latest: datetime
    lost_at: datetime | None = None  # the last sign that it holds none, unless it took one since


@runtime_checkable
class ConfirmingPlant(Protocol):
    """A plant that streams may also say what got through. Otherwise all is taken to."""

    takes_grid_kw: bool  # a controller is told the grid's power, and not its machine's

    def contact(self, asset: str) -> Contact | None: ...


class Ledger(Protocol):
    def add(self, entry: Entry) -> None: ...

    async def commit(self) -> bool:
        """Store the entries so far as one. False if they are still waiting to be stored."""


class Solver(Protocol):
    async def call(
        self, method: Callable[[Request], Answer], request: Request, deadline_s: float
    ) -> Answer: ...


@dataclass(frozen=True)
class Ports:
    clock: Clock
    timeline: Timeline
    exchange: Exchange
    plant: Plant
    ledger: Ledger
    alarms: Alarms
    # Two, so that a long bid never delays a plan.
    bid_solver: Solver
    plan_solver: Solver

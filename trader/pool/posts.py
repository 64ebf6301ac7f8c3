"""All that passes between a pool and its members.

Each post states how things are, and not what has changed, so sending one again does no harm.
"""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple, Protocol

from trader.control.merit_order import Step

Numbers = tuple[float, ...]
# When a member has these, so has every other, and the pool tells of them once.
THE_POOLS_ALARMS = frozenset({"prices", "ledger", "clock", "results"})


class Room(NamedTuple):
    """What a member has for reserves: by its batteries' ratings, and then at this moment."""

    up_kw: float
    down_kw: float
    span_kwh: float
    grid_up_kw: float
    grid_down_kw: float
    stored_kwh: float
    free_kwh: float


@dataclass(frozen=True, slots=True)
class Standing:
    """A member in the running interval. Its powers leave out any call on reserves."""

    member: str
    start: datetime
    position_kw: float
    grid_kw: float  # what it would draw if the pool did not call on it
    steps: tuple[Step, ...] = ()
    room: Room | None = None
    metered_kw: float | None = None
    soc: float | None = None
    alarms: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Expected:
    """What a member's day-ahead order expects, by interval."""

    lines_eur: dict[str, Numbers]
    paths: dict[str, Numbers]  # means, under the names that the pool's own assets have
    resting_kw: Numbers  # the grid power if nothing were dispatched
    surprises_eur: Numbers  # by scenario: the day's cost less its mean


@dataclass(frozen=True, slots=True)
class Order:
    """A member's order, as the changes of volume along its curves. It has none if it passes."""

    member: str
    market: str
    start: datetime
    products: tuple[int, ...] = ()
    prices: Numbers = ()
    changes_kw: Numbers = ()
    expected: Expected | None = None
    battery_kw: float = 0.0  # what it can deliver either way, with no tariff in between


class Totals(NamedTuple):
    """The settlements of one interval, of one member or of several."""

    members: int
    provisional: int
    position_kw: float
    grid_kw: float
    activated_kw: float
    own_eur: Numbers  # in the order of `OWN_KEYS`


@dataclass(frozen=True, slots=True)
class Settled:
    member: str
    start: datetime
    totals: Totals
    parts: Numbers  # what its assets did, in the order of `trader.pool.sum_site.Parts`


@dataclass(frozen=True, slots=True)
class Hello:
    """A member has started, and may have missed its shares."""

    member: str


@dataclass(frozen=True, slots=True)
class Failed:
    """A member has no agent, until its next `Hello`."""

    member: str
    problem: str


@dataclass(frozen=True, slots=True)
class Calls:
    """To all members: the change of grid power that each is to make from now on."""

    start: datetime
    changes_kw: dict[str, float]
    is_paused: bool
    started_at: datetime  # of the pool's agent, which has to be told all anew when this changes


@dataclass(frozen=True, slots=True)
class Share:
    """All that a member has of one of the pool's orders, by interval from `start`."""

    member: str
    market: str
    start: datetime
    volumes_kw: Numbers
    prices: Numbers
    at_index: bool = False
    answered: Numbers = ()  # of a reserve: the part that answers calls, the rest being margin


Up = Standing | Order | Settled | Hello | Failed
Down = Calls | Share
Timed = tuple[datetime, Down]  # with the time at which it was sent


class Members(Protocol):
    """The pool's way to its members. What they post comes to `Roll.take`."""

    @property
    def streams(self) -> bool:
        """Whether they run in real time, and so may be late."""

    def send(self, post: Down) -> None: ...

    async def catch_up(self) -> None:
        """In a replay, runs them up to the pool's time."""

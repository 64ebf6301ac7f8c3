"""What a strategy is asked, and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Protocol

import numpy as np

from trader.accounting.settlement import Prices
from trader.arrays import Bools, Floats, Ints
from trader.inputs.timeline import Knowledge, Series
from trader.markets.bids import Curve
from trader.markets.venues import DAY_AHEAD, Venue
from trader.site import Site
from trader.site.state import PlantState


@dataclass(frozen=True)
class BidRequest:
    """For one day's order in any auction. The answer has a curve for each of its products.

    The arrays run from the first product to the end of the last day with commitments.
    """

    site: Site
    knowledge: Knowledge
    day: date
    midnight_state: PlantState  # as expected at `start`, which is noon for the last auction
    sold_kw: Mapping[str, Floats] = field(default_factory=dict)  # with offers that are still open
    market: str = DAY_AHEAD
    traded_kw: Floats | None = None  # in earlier auctions

    @property
    def venue(self) -> Venue:
        return self.site.venue(self.market)

    @property
    def start(self) -> datetime:
        return self.venue.opening(self.site.calendar, self.day)

    @property
    def position_kw(self) -> Floats:
        count = self.site.calendar.intervals_in(self.day)
        return np.zeros(count) if self.traded_kw is None else self.traded_kw


@dataclass(frozen=True)
class Proposal:
    """A curve for each product of the day, and the cost it is expected to lead to."""

    curves: tuple[Curve, ...]
    interval_costs_eur: Floats  # [interval, item of Costs], the mean over scenarios
    scenario_costs_eur: Floats  # the day's total in each scenario
    notes: tuple[str, ...] = ()
    # By series or by asset: its paths over the day, as [scenario, interval].
    paths: Mapping[str, Floats] = field(default_factory=dict)
    band_eur: tuple[float, float] | None = None  # in place of the one from past errors
    # Lines of cost beyond the common ones, by key: the mean over scenarios in each interval.
    further_costs_eur: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class RecourseRequest:
    """The horizon runs from `start` for as long as the position is known."""

    site: Site
    knowledge: Knowledge
    start: datetime
    position_kw: Floats
    state: PlantState
    measured_kw: Mapping[Series, float]  # the load and what the flows offer now, where measured
    hold_seconds: float  # until the next plan is due
    sold_kw: Mapping[str, Floats] = field(default_factory=dict)  # reserves, by market
    is_activated: bool = False  # whether the plant really answers calls on its reserves
    is_brief: bool = False  # whether a plan of the first interval alone will do


@dataclass(frozen=True)
class Plan:
    """Intended operation, interval by interval."""

    power_kw: Mapping[str, Floats]  # of every machine and flow
    stored_kwh: Mapping[str, Floats]  # at each interval's end
    on: Mapping[str, Bools]
    held_back: Mapping[str, Bools]  # for a flow: whether its power is to be its setpoint
    grid_kw: Floats
    # For a battery, what a further MWh in store is worth after the first interval.
    stored_eur_mwh: Mapping[str, float] = field(default_factory=dict)
    heat_kw: Mapping[str, Floats] = field(default_factory=dict)  # of each boiler
    # What it reckoned with in the first interval. With these, control can react by price.
    prices: Prices[float] | None = None
    # If it took longer steps far ahead: each one's intervals, which have its mean powers.
    step_intervals: Ints | None = None
    # To each load that can wait, at each interval's end.
    owed_kwh: Mapping[str, Floats] = field(default_factory=dict)


Bidder = Callable[[BidRequest], Proposal]
Trader = Callable[[BidRequest], tuple[Curve, ...]]
Planner = Callable[[RecourseRequest], Plan]


@dataclass(frozen=True)
class Method:
    """The base of a bidder or planner that is an object. The ledger records it by its name."""

    name: str

    @property
    def __name__(self) -> str:
        return self.name


class Policy(Protocol):
    """It holds until the day, the site or the horizon changes, or a price or forecast arrives."""

    def act(self, request: RecourseRequest) -> Plan:
        """The request's knowledge may begin with today, as the policy has learned the rest."""


@dataclass(frozen=True)
class PolicyPlanner(Method):
    """A planner whose slow work is done now and then, and not in every interval.

    A policy must act alike whenever it was prepared, or a restart would change the decisions.
    """

    prepare: Callable[[RecourseRequest], Policy]

    def __call__(self, request: RecourseRequest) -> Plan:
        return self.prepare(request).act(request)


@dataclass(frozen=True)
class Strategy:
    """Methods in order of preference: the next is tried when one fails.

    If every bidder fails, nothing is bid. If every planner fails, the safe setpoints are sent.
    Each method is a function of its request alone, so that it can run in another
    process and give the same answer after a restart.
    """

    name: str
    bidders: tuple[Bidder, ...]
    planners: tuple[Planner, ...]
    # Why it cannot serve a site, if it cannot.
    refusal: Callable[[Site], str | None] | None = None
    # Whether a plant that streams is planned for afresh every `tracking.step_seconds`.
    is_fast: bool = False
    # For the intraday auctions and reserves. Without any, only day-ahead is traded.
    traders: tuple[Trader, ...] = ()
    # Past the loss limit, these plan in place of the others, and must keep to the position.
    # Without any, the safe setpoints are sent.
    keepers: tuple[Planner, ...] = ()

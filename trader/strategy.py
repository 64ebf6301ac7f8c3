"""What a strategy is asked, and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime

from trader.arrays import Bools, Floats
from trader.bids import Curve
from trader.physics import PlantState
from trader.site import Site
from trader.timeline import Knowledge


@dataclass(frozen=True)
class BidRequest:
    site: Site
    knowledge: Knowledge
    day: date
    midnight_state: PlantState


@dataclass(frozen=True)
class Proposal:
    """A curve for each product of the day, and the cost it is expected to lead to."""

    curves: tuple[Curve, ...]
    interval_costs_eur: Floats  # [interval, item of Costs], the mean over scenarios
    scenario_costs_eur: Floats  # the day's total in each scenario
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class RecourseRequest:
    """The horizon runs from `start` for as long as the position is known."""

    site: Site
    knowledge: Knowledge
    start: datetime
    position_kw: Floats
    state: PlantState
    load_kw: float | None  # as measured in this interval, if it has been
    pv_kw: float | None  # likewise, before curtailment


@dataclass(frozen=True)
class Plan:
    """Intended operation, interval by interval. An asset that is left out is kept safe."""

    power_kw: Mapping[str, Floats]
    stored_kwh: Mapping[str, Floats]  # at each interval's end
    on: Mapping[str, Bools]
    pv_kw: Floats
    curtailed_kw: Floats
    grid_kw: Floats


Bidder = Callable[[BidRequest], Proposal]
Planner = Callable[[RecourseRequest], Plan]


@dataclass(frozen=True)
class Strategy:
    """Methods in order of preference: the next is tried when one fails.

    Behind the last bidder stands no bid, and behind the last planner the safe setpoints.
    Each method is a module-level function of its request alone, so that it can run in another
    process and give the same answer after a restart.
    """

    name: str
    bidders: tuple[Bidder, ...]
    planners: tuple[Planner, ...]

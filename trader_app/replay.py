"""Wires the agent to recorded history, a simulated market and a simulated plant."""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from datetime import datetime

from adapters.clocks import ReplayClock
from adapters.history import History
from adapters.simulation.machines import Machines
from adapters.simulation.market import SimulatedExchange
from adapters.simulation.plant import InMemoryPlant, LaggedMetering
from adapters.solvers import InlineSolver
from trader.agent import Agent
from trader.alarms import Alarms
from trader.book import Book
from trader.desk import bid_time
from trader.market_time import Period
from trader.physics import PlantState
from trader.ports import Clock, Ledger, Plant, Ports
from trader.strategy import Strategy

PlantRoute = Callable[[History, datetime, Clock, Alarms], AbstractAsyncContextManager[Plant]]


@asynccontextmanager
async def in_memory(
    history: History, start: datetime, clock: Clock, _: Alarms
) -> AsyncIterator[Plant]:
    site = history.site
    yield InMemoryPlant(Machines(site, history.conditions, PlantState.initial(site), start), clock)


async def replay(
    history: History,
    strategy: Strategy,
    period: Period,
    ledger: Ledger,
    route: PlantRoute = in_memory,
    on_advance: Callable[[datetime], None] | None = None,
) -> PlantState:
    """Trade the period, and return the state in which it leaves the plant."""
    site = history.site
    start = site.calendar.start_of(period.first_day)
    clock = ReplayClock(bid_time(site, period.first_day), on_advance)
    timeline = history.timeline(metered_from=start)
    alarms = Alarms(clock.now)
    async with route(history, start, clock, alarms) as plant:
        ports = Ports(
            clock=clock,
            timeline=timeline,
            exchange=SimulatedExchange(timeline, clock),
            plant=LaggedMetering(plant) if site.metering == "lagged" else plant,
            ledger=ledger,
            alarms=alarms,
            bid_solver=InlineSolver(),
            plan_solver=InlineSolver(),
        )
        agent = Agent(site, strategy, ports, Book(site, timeline, ledger))
        await agent.run(period)
    return agent.book.state

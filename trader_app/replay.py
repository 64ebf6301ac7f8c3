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
from trader.desk import bid_time
from trader.market_time import Period
from trader.physics import PlantState
from trader.ports import Clock, Ledger, Plant, Ports
from trader.site import Site
from trader.strategy import Strategy

PlantRoute = Callable[[Site, Machines, Clock], AbstractAsyncContextManager[Plant]]


@asynccontextmanager
async def in_memory(_: Site, machines: Machines, clock: Clock) -> AsyncIterator[Plant]:
    yield InMemoryPlant(machines, clock)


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
    machines = Machines(site, history.conditions, PlantState.initial(site), start)
    async with route(site, machines, clock) as plant:
        ports = Ports(
            clock=clock,
            timeline=timeline,
            exchange=SimulatedExchange(timeline, clock),
            plant=LaggedMetering(plant) if site.metering == "lagged" else plant,
            ledger=ledger,
            solver=InlineSolver(),
        )
        agent = Agent(site, strategy, period, ports)
        await agent.run()
    return agent.book.state

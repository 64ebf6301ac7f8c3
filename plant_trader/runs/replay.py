"""Wires the agent to recorded history, a simulated market and a simulated plant."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import groupby
from operator import attrgetter

from adapters.clocks import ReplayClock
from adapters.processes.solvers import InlineSolver
from adapters.simulation.machines import Machines
from adapters.simulation.market import SimulatedExchange
from adapters.simulation.plant import InMemoryPlant, LaggedMetering, give_calls
from trader.accounting.book import Book
from trader.accounting.owed import owed_kwh
from trader.agent import Agent
from trader.alarms import Alarms
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.inputs.timeline import Arrival
from trader.markets.timetable import first_order_time
from trader.ports import Clock, Ledger, Plant, Ports
from trader.site.state import PlantState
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
    clock = ReplayClock(first_order_time(site, period.first_day), on_advance)
    timeline = history.timeline(metered_from=start)
    alarms, solver = Alarms(clock.now), InlineSolver()
    async with route(history, start, clock, alarms) as plant:
        ports = Ports(
            clock=clock,
            timeline=timeline,
            exchange=SimulatedExchange(timeline, clock, site),
            plant=LaggedMetering(plant, site) if site.metering == "lagged" else plant,
            ledger=ledger,
            alarms=alarms,
            bid_solver=solver,
            plan_solver=solver,
        )
        agent = Agent(site, strategy, ports, Book(site, timeline, ledger))
        give_calls(plant, history, agent)
        feeders = [partial(_bring_arrivals, agent, history.arrivals)] if history.arrivals else []
        await agent.run(period, *feeders)
    end = agent.book.settled_until or start
    return replace(agent.book.state, owed_kwh=owed_kwh(site, agent.book.reading, end))


async def _bring_arrivals(agent: Agent, arrivals: Sequence[Arrival]) -> None:
    for known_at, together in groupby(arrivals, attrgetter("known_at")):
        await agent.ports.clock.sleep_until(known_at)
        await agent.learn(together)

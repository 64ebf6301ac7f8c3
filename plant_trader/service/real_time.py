"""What the service does only on a real clock: joining the plant, keeping time, and leaving."""

import asyncio
import logging
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial

from adapters.clocks import run_until_first
from adapters.mqtt.plant import MqttPlant, ShadowPlant
from adapters.mqtt.skew import MAX_SKEW_S
from adapters.steady_clock import SteadyClock
from plant_trader.service.wiring import Wiring
from trader.accounting.entries import Event, MeterState
from trader.agent import Agent
from trader.inputs.market_time import Period
from trader.ports import Plant

log = logging.getLogger(__name__)

_FIRST_TELEMETRY_S = 15.0
_SHADOW_LOOKS_S = 2.0


def keep_real_time(
    wiring: Wiring, agent: Agent, clock: SteadyClock, metered: MeterState | None
) -> None:
    def note(step: timedelta) -> None:
        message = f"the clock was set by {step.total_seconds():+.0f} s"
        log.warning("%s", message)
        agent.book.enter(Event(clock.now(), "note", message))

    clock.on_problem = partial(wiring.alarms.set, "clock")
    clock.on_step += [note, agent.dispatcher.shift]
    wiring.jobs.append(clock.watch)
    if isinstance(plant := agent.ports.plant, MqttPlant):
        clock.witness = plant.skew_s
        clock.on_step.append(plant.shift)
        plant.inbox.bank.resume(metered, agent.record_meters)
        wiring.jobs.append(plant.attend)
    if isinstance(plant, ShadowPlant):
        wiring.jobs.append(partial(_watch_as_a_shadow, agent))


async def _watch_as_a_shadow(agent: Agent) -> None:
    """It steers nothing between plans, so only this keeps its readings and alarms fresh."""
    dispatcher = agent.dispatcher
    while True:
        await asyncio.sleep(_SHADOW_LOOKS_S)
        before, dispatcher.telemetry = dispatcher.telemetry, await agent.ports.plant.observe()
        is_news = any(
            bool(sample) != bool(before.get(n)) for n, sample in dispatcher.telemetry.items()
        )
        if is_news and dispatcher.has_started:
            await dispatcher.dispatch()


async def trade_in_real_time(agent: Agent, clock: SteadyClock, period: Period) -> None:
    """The agent's routines wait for times of day, so they start afresh if the clock is set back."""
    set_back = asyncio.Event()
    clock.on_step.append(lambda step: set_back.set() if step < timedelta() else None)
    while True:
        if isinstance(agent.ports.plant, MqttPlant):
            await _await_plant(agent.ports.plant)
        set_back.clear()
        first_day = min(period.first_day, agent.site.calendar.day_of(clock.now()))
        await run_until_first([agent.run(replace(period, first_day=first_day)), set_back.wait()])
        if not set_back.is_set():
            return


async def leave_the_plant(agent: Agent) -> None:
    plant, dispatcher = agent.ports.plant, agent.dispatcher
    try:
        if isinstance(plant, MqttPlant):
            plant.inbox.bank.save()
        if dispatcher.sender.sent or not _doubts_the_clock(plant):
            await dispatcher.make_safe("the agent is stopping")
    except Exception:  # the last write must still be made, and setpoints expire anyway
        log.exception("no safe setpoints could be sent")


async def _await_plant(plant: MqttPlant) -> None:
    with suppress(TimeoutError):  # spares the operator an alarm at every start
        async with asyncio.timeout(_FIRST_TELEMETRY_S):
            while any(plant.inbox.problems().values()):
                await plant.news(1.0)
    # On a wrong clock, the agent would settle the future and bid for the wrong day.
    while _doubts_the_clock(plant):
        await plant.news(1.0)


def _doubts_the_clock(plant: Plant) -> bool:
    return isinstance(plant, MqttPlant) and abs(plant.skew_s() or 0.0) > MAX_SKEW_S

"""The commands that run until they are stopped: the service and the simulated controller."""

import asyncio
import logging
import signal
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import sqlalchemy as sa

from adapters.clocks import WallClock
from adapters.mqtt.broker_link import BrokerLink
from adapters.mqtt.controller import SimulatedController
from adapters.simulation.machines import Faults
from adapters.simulation.synthetic import (
    synthetic_conditions,
)
from trader.errors import InputError
from trader.market_time import Period
from trader.physics import PlantState
from trader.site import Site
from trader.strategy import Strategy
from trader_app.data import SYNTHETIC_YEAR, Data
from trader_app.modes import Choices, Replay
from trader_app.site_file import SiteFile

log = logging.getLogger(__name__)


def load_replay(
    site: Site, data: Data, first: date | None, last: date | None, speed: float | None
) -> Replay:
    if data.is_synthetic:
        first = first or SYNTHETIC_YEAR[0]
        last = last or max(first, SYNTHETIC_YEAR[1])
    if first is None or last is None:
        raise InputError("--replay needs the days to trade; add --from and --to")
    period = Period.checked(first, last)
    history = data.history(site, period)
    for note in history.notes:
        log.info("%s", note)
    return Replay(history, period, speed, data.is_synthetic)


def stop_on_signals() -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


async def serve(
    database: sa.Engine, settings: SiteFile, strategy: Strategy, choices: Choices
) -> tuple[int, bool]:
    """The run's id, and whether all of it is stored."""
    from trader_app.service import start_service  # loads the optimiser, which plant-sim can spare

    async with start_service(database, settings, strategy, choices) as service:
        stored = await service.run(stop_on_signals())
        log.info("stopped")
        return service.ledger.run_id, stored


def parse_faults(site: Site, derated: Sequence[str], stuck: Sequence[str]) -> Faults:
    try:
        limits_kw = {name: float(kw) for name, _, kw in (text.rpartition("=") for text in derated)}
    except ValueError:
        raise InputError("--derate takes NAME=KW, such as battery=40") from None
    if unknown := sorted({*limits_kw, *stuck} - set(site.machine_names)):
        raise InputError(
            f"there is no machine {unknown[0]!r}; choose from {', '.join(site.machine_names)}"
        )
    return Faults(limits_kw, set(stuck))


async def simulate_plant(
    settings: SiteFile, broker: str | None, faults: Faults, period_s: float
) -> None:
    if not broker:
        raise InputError("plant-sim needs a broker; give --broker")
    site = settings.site
    link = BrokerLink(
        broker,
        settings.mqtt,
        f"trader-{site.name}-plant-sim",
        on_problem=lambda problem: log.info("%s", problem or "connected to the broker"),
    )
    controller = SimulatedController(site, settings.mqtt.prefix, link)
    controller.faults = faults
    running = asyncio.create_task(
        controller.run(
            WallClock().now, synthetic_conditions(site), PlantState.initial(site), period_s
        )
    )
    stopping = asyncio.create_task(stop_on_signals().wait())
    async with link.running():
        await asyncio.wait([running, stopping], return_when="FIRST_COMPLETED")
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running

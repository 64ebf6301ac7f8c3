"""The commands that run until they are stopped: the service and the simulated controller."""

import asyncio
import logging
import signal
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

import sqlalchemy as sa

from adapters.clocks import WallClock
from adapters.files.site_file import load_toml
from adapters.mqtt.broker_link import BrokerLink, client_id
from adapters.mqtt.controller import SimulatedController
from adapters.simulation.machines import Faults
from adapters.simulation.realistic.behaviour import Behaviour, Fault, MeterBehaviour
from adapters.simulation.realistic.plant import RealisticPlant
from adapters.simulation.realistic.weather import Weather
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


def load_behaviour(site: Site, path: Path | None, faults: Faults, period_s: float) -> Behaviour:
    """What the file leaves open is taken from the command's other options."""
    behaviour = load_toml(path, Behaviour) if path else Behaviour()
    behaviour.check(site)
    usual = MeterBehaviour(every_seconds=max(1, round(period_s))).model_dump()
    meters = {
        name: MeterBehaviour(**usual | given.model_dump(exclude_unset=True))
        for name in site.metered_names
        for given in [behaviour.meters.get(name, MeterBehaviour())]
    }
    more = [Fault(kind="derated", asset=name, size=kw) for name, kw in faults.derated_kw.items()]
    more += [Fault(kind="stuck", asset=name) for name in sorted(faults.stuck)]
    return behaviour.model_copy(update={"meters": meters, "faults": (*behaviour.faults, *more)})


async def simulate_plant(
    settings: SiteFile,
    broker: str | None,
    faults: Faults,
    period_s: float,
    behaviour: Behaviour | None = None,
) -> None:
    """Given a `behaviour`, it is the realistic plant, and else one that answers at once."""
    if not broker:
        raise InputError("plant-sim needs a broker; give --broker")
    site = settings.site
    link = BrokerLink(
        broker,
        settings.mqtt,
        client_id(site.name, settings.mqtt.prefix, "plant-sim"),
        on_problem=lambda problem: log.info("%s", problem or "connected to the broker"),
    )
    now, conditions, prefix = WallClock().now, synthetic_conditions(site), settings.mqtt.prefix
    if behaviour:
        weather = Weather(site.calendar, conditions, behaviour.unrest, behaviour.seed)
        work = RealisticPlant(site, behaviour, weather, link, now, prefix).run()
    else:
        controller = SimulatedController(site, prefix, link)
        controller.faults = faults
        work = controller.run(now, conditions, PlantState.initial(site), period_s)
    running = asyncio.create_task(work)
    stopping = asyncio.create_task(stop_on_signals().wait())
    async with link.running():
        await asyncio.wait([running, stopping], return_when="FIRST_COMPLETED")
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running

"""Runs a simulated plant controller until it is stopped."""

import asyncio
import logging
from collections.abc import Coroutine, Sequence
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from zlib import crc32

from adapters.clocks import WallClock, run_together, run_until_first
from adapters.files.site_file import load_toml
from adapters.mqtt.broker_link import BrokerLink, client_id
from adapters.mqtt.controller import SimulatedController
from adapters.mqtt.link import Link, LocalLink
from adapters.settings import listening_on
from adapters.simulation.inverters.vendors import INVERTERS
from adapters.simulation.machines import Faults
from adapters.simulation.realistic.behaviour import Behaviour, Fault, MeterBehaviour
from adapters.simulation.realistic.plant import RealisticPlant
from adapters.simulation.realistic.weather import Weather
from adapters.simulation.synthetic import (
    synthetic_conditions,
)
from plant_trader.inputs.pool_file import Pool
from plant_trader.inputs.site_file import SiteFile
from plant_trader.service.run import stop_on_signals
from trader.errors import InputError
from trader.site import Site
from trader.site.state import PlantState

log = logging.getLogger(__name__)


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
    if isinstance(settings, Pool):
        if behaviour or faults != Faults():
            raise InputError(
                "faults and behaviours are for one plant; give that member's site file"
            )
        work = _simulate_members(
            [own[-1].settings for own in settings.members.values()], link, period_s
        )
    elif behaviour:
        if behaviour.activation:
            log.info("the calls on reserves are SYNTHETIC")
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


async def simulate_inverter(
    settings: SiteFile, kind: str, listen: str, behaviour: Behaviour
) -> None:
    """The realistic plant behind a maker's registers. It has the site's first battery."""
    if kind not in INVERTERS:
        raise InputError(f"--inverter cannot be {kind!r}; use one of {', '.join(INVERTERS)}")
    if isinstance(settings, Pool) or not settings.batteries:
        raise InputError("a simulated inverter needs the file of one site with a battery")
    site = settings.site
    weather = Weather(site.calendar, synthetic_conditions(site), behaviour.unrest, behaviour.seed)
    plant = RealisticPlant(site, behaviour, weather, LocalLink(), WallClock().now)
    inverter = INVERTERS[kind](site, plant)
    async with AsyncExitStack() as stack:
        with listening_on(listen) as (host, port):
            await stack.enter_async_context(inverter.listening(host, port))
        log.info("a SIMULATED %s is at modbus://%s, as unit %d", kind, listen, inverter.unit)
        await run_until_first([plant.run(), stop_on_signals().wait()])
    log.info(
        "it took %d writes, %d of them stored", inverter.writes, inverter.stored_writes.total()
    )


def _simulate_members(
    members: Sequence[SiteFile], link: Link, period_s: float
) -> Coroutine[None, None, None]:
    """Each has weather and a load of its own, and reports at its own moment."""

    async def run(number: int, site: Site, controller: SimulatedController) -> None:
        await asyncio.sleep(period_s * number / len(members))
        conditions = synthetic_conditions(site, crc32(site.name.encode()))
        await controller.run(WallClock().now, conditions, PlantState.initial(site), period_s)

    # They subscribe here, before the link connects.
    plants = [(m.site, SimulatedController(m.site, m.mqtt.prefix, link)) for m in members]
    return run_together(run(number, *plant) for number, plant in enumerate(plants))

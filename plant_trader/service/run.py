"""Runs the service until it is stopped."""

import asyncio
import logging
import signal
from datetime import date

import sqlalchemy as sa

from plant_trader.inputs.data import SYNTHETIC_YEAR, Data
from plant_trader.inputs.site_file import SiteFile
from plant_trader.service.modes import Choices, Replay
from trader.errors import InputError
from trader.inputs.market_time import Period
from trader.markets.timetable import auction_faults
from trader.site import Site
from trader.site.assumptions import warnings_for
from trader.strategy import Strategy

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
    from plant_trader.service.service import start_service

    for fault in (*(() if choices.replay else auction_faults(settings)), *warnings_for(settings)):
        log.warning("%s", fault)
    async with start_service(database, settings, strategy, choices) as service:
        stored = await service.run(stop_on_signals())
        log.info("stopped")
        return service.ledger.run_id, stored

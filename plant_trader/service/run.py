"""Runs the service until it is stopped."""

import asyncio
import logging
import signal
import sys
from contextlib import suppress
from datetime import date

import sqlalchemy as sa

from plant_trader.inputs.data import SYNTHETIC_YEAR, Data
from plant_trader.inputs.pool_data import PoolData
from plant_trader.inputs.pool_file import Pool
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
    period = _replayed_days(data, first, last)
    history = data.history(site, period)
    for note in history.notes:
        log.info("%s", note)
    return Replay(history, period, speed, data.is_synthetic)


def load_pool_replay(
    pool: Pool, data: Data, first: date | None, last: date | None, speed: float | None
) -> tuple[Replay, PoolData]:
    pooled = PoolData.read(pool, data, _replayed_days(data, first, last), {})
    return Replay(pooled.history, pooled.period, speed, data.is_synthetic), pooled


def _replayed_days(data: Data, first: date | None, last: date | None) -> Period:
    if data.is_synthetic:
        first = first or SYNTHETIC_YEAR[0]
        last = last or max(first, SYNTHETIC_YEAR[1])
    if first is None or last is None:
        raise InputError("--replay needs the days to trade; add --from and --to")
    return Period.checked(first, last)


def allow_many_connections() -> None:
    """Each member has one to the broker, and a process may usually open only a thousand files."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def stop_on_signals() -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


async def serve(
    database: sa.Engine,
    settings: SiteFile,
    strategy: Strategy,
    choices: Choices,
    pooled: PoolData | None = None,
) -> tuple[int | None, bool]:
    """The run's id, and whether all of it is stored. `pooled` is the data of a pool's replay."""
    from plant_trader.service.pool_replay import PoolReplay
    from plant_trader.service.service import start_service
    from plant_trader.service.shard import Shard

    for fault in (*(() if choices.replay else auction_faults(settings)), *warnings_for(settings)):
        log.warning("%s", fault)
    if choices.mode == "paper" and settings.uncertain and (choices.history or settings.devices):
        log.warning("paper mode trades a made-up load and PV; give --trial to use the real meters")
    if isinstance(settings, Pool):
        allow_many_connections()
        # After each query, the ledger's thread waits this long for a busy event loop. It is
        # usually 5 ms, at which taking over hundreds of members lasts a minute.
        sys.setswitchinterval(0.0005)
        parts = database, settings, strategy, choices
        host = PoolReplay(*parts, pooled) if pooled else Shard(*parts)
        stored = await host.run(stop_on_signals())
        log.info("stopped")
        return host.pool_id, stored
    async with start_service(database, settings, strategy, choices) as service:
        stored = await service.run(stop_on_signals())
        log.info("stopped")
        return service.ledger.run_id, stored

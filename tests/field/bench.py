"""The real service, a real SQLite ledger and the realistic plant, on virtual time."""

import asyncio
import json
import shutil
import sqlite3
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import datetime, time, timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import AsyncMock, patch

import numpy as np
import sqlalchemy as sa
from aiohttp.test_utils import make_mocked_request

from adapters.clocks import WallClock
from adapters.ledger import schema
from adapters.ledger.database import open_database
from adapters.ledger.queries import current
from adapters.processes.solvers import InlineSolver
from adapters.simulation.realistic.behaviour import Behaviour, Fault
from adapters.simulation.realistic.plant import RealisticPlant
from plant_trader.inputs.site_file import SiteFile
from plant_trader.service.modes import Choices
from plant_trader.service.service import start_service
from strategies.catalogue import MEAN
from tests.field.trace import Trace
from tests.field.virtual import MemoryBroker, MemoryLink, run_virtually
from tests.support import FIRST_DAY, SITE
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Arrival, Series
from trader.markets.bids import Bid, BidStatus, Curve, Trade

QUARTER_HOURLY = SITE | {"market": {"interval_minutes": 15}, "gas": {"price_eur_mwh": 40}}
PROMPT_ENGINE = {"machines": {"genset": {"start_seconds": 0, "cool_down_seconds": 0}}}
TOKEN = "made-up-token"
DEAR_GAS = {"price_eur_mwh": 200}


def meter(every, offset=0, late=0, **more):
    return {"every_seconds": every, "offset_seconds": offset, "late_seconds": late, **more}


@cache
def _request(path):
    return make_mocked_request("GET", path, {"Authorization": f"Bearer {TOKEN}"})


class OffsetClock(WallClock):
    def __init__(self, true_now):
        self._true_now, self.offset = true_now, timedelta()

    def now(self):
        return self._true_now() + self.offset


@cache
def _empty_ledger():
    """Migrated once, as that takes longer than many a test."""
    with TemporaryDirectory() as folder:
        with open_database(f"{folder}/ledger.db", create=True):
            pass
        return Path(folder, "ledger.db").read_bytes()


class Bench:
    """Seconds count from `start`. Set what differs, and `run` an async script."""

    run_id = party_run_id = 1  # of the run that commands the plant, and of the one that trades
    patience_s = None  # a method, for real sockets

    def __init__(self, folder, start=time(20), behaviour=None, **changes):
        self.folder, self.ledger = folder, str(folder / "ledger.db")
        Path(self.ledger).write_bytes(_empty_ledger())
        (folder / "token").write_text(TOKEN)
        self.settings = (
            QUARTER_HOURLY | {"http": {"token": {"file": str(folder / "token")}}} | changes
        )
        self.site = self._site_file().site
        is_whole = isinstance(start, datetime)
        self.start = start if is_whole else self.site.calendar.at(FIRST_DAY, start)
        self.behaviour = Behaviour.model_validate(behaviour or {})
        self.strategy, self.choices = MEAN, Choices("mqtt", broker="memory")
        self.load_kw, self.sun_kw = 20.0, 0.0
        self.ambient = lambda _: (self.load_kw, self.sun_kw, 0.0, 0.0)
        self.prices_eur_mwh = np.full(3 * 96, 80.0)  # from the first midnight
        self.position_kw = None  # of the first day
        self.arrivals = None  # in place of the prices
        self.broker, self.clock = MemoryBroker(), OffsetClock(self.now)
        self.database_is_up, self.agent, self.events = True, None, []
        self._has_begun = False

    @property
    def second(self):
        return asyncio.get_running_loop().time()

    @property
    def midnight(self):
        return self.site.calendar.start_of(self.site.calendar.day_of(self.start))

    @property
    def alarms(self):
        return self.agent.ports.alarms.active

    def now(self):
        return self.start + timedelta(seconds=self.second)

    async def until(self, second):
        await asyncio.sleep(second - self.second)

    def befall(self, kind, asset=None, seconds=None, size=1.0, plant=None):
        timing = {"at_seconds": int(self.second) + 1, "for_seconds": seconds}
        (plant or self.plant).faults.append(Fault(kind=kind, asset=asset, size=size, **timing))

    def raised(self):
        return [event.key for _, event in self.events if event.kind == "alarm"]

    def run(self, script, with_agent=True):
        async def main():
            async with self._making_the_plant():
                self.trace = Trace(self.plant)
                running = asyncio.create_task(self.plant.run())
                try:
                    await asyncio.sleep(0.5)  # so that the script acts between the plant's steps
                    if with_agent:
                        await self.start_agent()
                    await script()
                finally:
                    running.cancel()
                    await self.stop_agent()
                    with suppress(asyncio.CancelledError):
                        await running

        with (
            patch("plant_trader.service.wiring.BrokerLink", self._link),
            patch("plant_trader.service.service.serving", self._serving),
            patch("plant_trader.service.hosting.serving", self._serving),
        ):
            run_virtually(main(), self.patience_s)
        return self.trace

    @asynccontextmanager
    async def _making_the_plant(self):
        link = MemoryLink(self.broker)
        self.plant = RealisticPlant(self.site, self.behaviour, self.ambient, link, self.now)
        async with link.running():
            yield

    async def start_agent(self, **changes):
        self.settings |= changes
        self._stack, self._links = AsyncExitStack(), []
        database = self._stack.enter_context(open_database(self.ledger, create=True))
        sa.event.listen(database, "before_cursor_execute", self._fail_if_away)
        solvers = [InlineSolver()] * 2
        service = await self._stack.enter_async_context(
            start_service(
                database, self._site_file(), self.strategy, self.choices, self.clock, solvers
            )
        )
        self.agent, self._stop = service.agent, asyncio.Event()
        self.agent.ports.alarms.listeners.append(lambda e: self.events.append((self.second, e)))
        if not self._has_begun:
            self._enter_the_past(self.agent, self.position_kw)
        self._has_begun = True
        self._running = asyncio.create_task(service.run(self._stop))

    async def stop_agent(self):
        if self.agent:
            self._stop.set()
            try:
                await self._running
            finally:
                await self._stack.aclose()
                self.agent = None

    async def kill_agent(self):
        """As by SIGKILL: nothing more reaches the broker, the database or the disk."""
        spool, copy = self.folder / "ledger.db.spool", self.folder / "at the kill"
        spool.mkdir(exist_ok=True)
        shutil.copytree(spool, copy)
        for link in self._links:
            link.cut()
        was_up, self.database_is_up = self.database_is_up, False
        heard = len(self.events)
        await self.stop_agent()
        del self.events[heard:]
        self.database_is_up = was_up
        shutil.rmtree(spool)
        copy.rename(spool)

    async def is_ready(self):
        return (await self.get("/readyz"))[0] == 200

    async def get(self, path):
        return await self._ask(_request(path))

    async def post(self, path, body=None):
        request = make_mocked_request("POST", path, {"Authorization": f"Bearer {TOKEN}"})
        request.read = AsyncMock(return_value=json.dumps(body).encode())
        return await self._ask(request)

    async def _ask(self, request):
        found = request._cache["match_info"] = await self._application.router.resolve(request)
        reply = await found.handler(request)
        return reply.status, json.loads(reply.text)

    def rows(self, name, run_id=None):
        """Of settlements and days, only the newest revisions."""
        table, key = schema.metadata.tables[name], {"settlements": "start", "days": "day"}.get(name)
        with open_database(self.ledger, create=False) as database, database.connect() as connection:
            every = table.select().where(table.c.run_id == run_id) if run_id else table.select()
            query = current(table, key, run_id or self.run_id) if key else every
            return connection.execute(query).all()

    def _site_file(self):
        return SiteFile.model_validate({k: v for k, v in self.settings.items() if v is not None})

    def _enter_the_past(self, agent, position_kw, knows=lambda _: True):
        book, calendar, before = agent.book, self.site.calendar, self.midnight - DAY / 2
        prices = Arrival(Series.PRICE, self.midnight, tuple(self.prices_eur_mwh), before, "bench")
        for arrival in filter(knows, self.arrivals or [prices]):
            book.enter(arrival)
        if position_kw is None:
            return
        day, minutes = calendar.day_of(self.start), self.site.market.interval_minutes
        volumes_kw = np.broadcast_to(position_kw, calendar.intervals_in(day)).tolist()
        curves = [
            Curve(self.midnight + n * calendar.step, (-600.0,), (kw,))
            for n, kw in enumerate(volumes_kw)
        ]
        bid = Bid(f"{agent.site.name}@{day}", day, before, "bench", minutes, tuple(curves))
        book.enter(bid)
        for n, (curve, price) in enumerate(zip(curves, prices.values, strict=False)):
            book.enter(Trade(str(n), bid.id, curve.start, minutes, volumes_kw[n], price, before))
        book.enter(BidStatus(bid.id, "cleared", before))

    def _fail_if_away(self, *_):
        if not self.database_is_up:
            raise sqlite3.OperationalError("disk I/O error")

    def _link(self, _url, _settings, _client_id, *status):
        self._links.append(MemoryLink(self.broker, *status))
        return self._links[-1]

    @asynccontextmanager
    async def _serving(self, application, _):
        self._application = application
        yield

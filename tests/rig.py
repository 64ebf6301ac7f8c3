"""The service in real time, beside a simulated controller, behind a real broker."""

import asyncio
import json
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime, time, timedelta

import aiohttp

from adapters.clocks import WallClock
from adapters.ledger import schema
from adapters.ledger.database import open_database
from adapters.mqtt.broker_link import BrokerLink
from adapters.mqtt.controller import SimulatedController
from adapters.mqtt.embedded_broker import LOOPBACK, free_port
from adapters.mqtt.link import Outgoing
from adapters.mqtt.settings import Mqtt
from adapters.processes.solvers import ThreadSolver
from plant_trader.inputs.site_file import load_site_file
from plant_trader.service.modes import Choices
from plant_trader.service.service import start_service
from strategies.catalogue import MEAN
from tests.support import FIRST_DAY, data_frame, make_history, make_site, write_data, write_site
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series
from trader.site.state import PlantState

QUICK = {
    "refresh_seconds": 0.3,
    "valid_seconds": 2,
    "stale_seconds": 2,
    "recovery_seconds": 0.2,
    "follow_seconds": 1,
}
SAFE = {"bess": 0, "genset": 0, "pv": 100}
TOKEN = "made-up-token"
CONTROL = Choices("mqtt")


class SetClock(WallClock):
    """Runs at the real rate from whatever moment it is set to."""

    def set(self, instant):
        self._offset = instant - super().now()

    def now(self):
        return super().now() + self._offset


async def eventually(condition, timeout_s=60):
    async with asyncio.timeout(timeout_s):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    return result


class Rig:
    """At 20:00 the price is so high that the battery and the engine both run."""

    def __init__(self, folder, broker):
        self.folder, self.broker, self.ledger = folder, broker, str(folder / "ledger.db")
        self.site, self.clock = make_site(), SetClock()
        self.at(20, 1)
        self.history = make_history(self.site, days=3)[0]
        self.history.columns[Series.PRICE][30 * 24 + 20] = 900
        self.frame = data_frame(self.history)
        self.write_feed(self.frame)
        (folder / "token").write_text(TOKEN)
        self.address = f"{LOOPBACK}:{free_port()}"
        self.load_kw, self.heard = 20.0, defaultdict(list)
        self.conditions = lambda _: (self.load_kw, 0.0)
        self._observer = BrokerLink(broker.url, Mqtt(), "observer")
        self.plant_link = BrokerLink(broker.url, Mqtt(), "plant")
        self.controller = SimulatedController(self.site, "plant", self.plant_link)
        self.hear(*(f"plant/test/{name}/setpoint" for name in SAFE))
        self.hear(*(f"plant/test/agent/{kind}" for kind in ("status", "alarm", "state")))

    def time(self, hour, minute=0, second=0, days=0):
        return self.site.calendar.at(FIRST_DAY + days * DAY, time(hour, minute, second))

    def at(self, *moment, **days):
        self.clock.set(self.time(*moment, **days))

    def write_feed(self, frame):
        write_data(self.folder / "draft.csv", frame).replace(self.folder / "feed.csv")

    def hear(self, *topics):
        for topic in topics:
            self._observer.subscribe(
                topic, lambda m, topic=topic: self.heard[topic].append(m.payload)
            )

    def messages(self, topic):
        return [json.loads(payload) for payload in self.heard[f"plant/test/{topic}"]]

    def setpoint(self, name):
        return (self.messages(f"{name}/setpoint") or [{"power_kw": None, "reason": ""}])[-1]

    def publish(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        return self._observer.send(Outgoing(topic, payload, 1, retain))

    def power_kw(self, name):
        return self.controller.machines.samples[name].power_kw

    def is_trading(self):
        return self.power_kw("bess") > 20 and self.power_kw("genset") > 20

    def is_commanded_safe(self):
        return all(self.setpoint(name)["power_kw"] == kw for name, kw in SAFE.items())

    def rows(self, table):
        with open_database(self.ledger, create=False) as database, database.connect() as connection:
            return connection.execute(schema.metadata.tables[table].select()).all()

    async def http(self, method, path, token=TOKEN, host=None, **options):
        headers = {"Authorization": f"Bearer {token}", "Host": host or self.address}
        url = f"http://{self.address}{path}"
        async with aiohttp.request(method, url, headers=headers, **options) as reply:
            return reply.status, await reply.text()

    @asynccontextmanager
    async def plant(self, simulate=True):
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(self._observer.running())
            if simulate:
                await stack.enter_async_context(self.plant_link.running())
                state = PlantState.initial(self.site)
                run = self.controller.run(self.clock.now, self.conditions, state, 0.1)
                stack.callback(asyncio.create_task(run).cancel)
                await eventually(lambda: self.controller.machines)
            yield

    def site_file(self, **changes):
        defaults = {
            "control": QUICK,
            "mqtt": {"url": self.broker.url},
            "http": {"listen": self.address, "token": {"file": "token"}},
            "feeds": [{"source": "file", "path": "feed.csv", "poll_seconds": 0.3}],
        }
        return write_site(self.folder / "site.toml", **defaults | changes)

    @asynccontextmanager
    async def service(self, choices=CONTROL, strategy=MEAN, processes=False, path=None, **changes):
        settings = load_site_file(path or self.site_file(**changes))
        solvers = () if processes else [ThreadSolver()] * 2
        stop = asyncio.Event()
        with open_database(self.ledger, create=True) as database:
            async with start_service(
                database, settings, strategy, choices, self.clock, solvers
            ) as service:
                self.agent, self.alarms = service.agent, service.agent.ports.alarms.active
                running = asyncio.create_task(service.run(stop))
                try:
                    yield
                finally:
                    stop.set()
                    self.all_stored = await running


def lifetime(setpoint) -> timedelta:
    return datetime.fromisoformat(setpoint["valid_until"]) - datetime.fromisoformat(
        setpoint["issued_at"]
    )

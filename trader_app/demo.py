"""Two synthetic weeks, traded with setpoints crossing a real MQTT connection."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import date
from pathlib import Path

import sqlalchemy as sa

from adapters.files.site_file import load_toml
from adapters.mqtt.controller import SimulatedController
from adapters.mqtt.embedded_broker import LOOPBACK, embedded_broker
from adapters.mqtt.plant import MqttPlant
from adapters.simulation.machines import Machines
from adapters.simulation.synthetic import synthetic_history
from strategies.catalogue import STOCHASTIC
from trader.market_time import DAY, Period
from trader.ports import Clock, Plant
from trader.site import Site
from trader_app.backtest import backtest

DEMO_SITE = Path(__file__).with_name("demo_site.toml")
FIRST_DAY = date(2025, 5, 5)
HISTORY_DAYS = 42


@asynccontextmanager
async def over_embedded_broker(
    site: Site, machines: Machines, clock: Clock
) -> AsyncIterator[Plant]:
    async with (
        embedded_broker() as port,
        SimulatedController(site, machines).connected(LOOPBACK, port),
        MqttPlant(site, clock).connected(LOOPBACK, port) as plant,
    ):
        yield plant


def demo(database: sa.Engine, days: int, seed: int) -> int:
    site = load_toml(DEMO_SITE, Site)
    history = synthetic_history(site, FIRST_DAY - HISTORY_DAYS * DAY, HISTORY_DAYS + days, seed)
    period = Period(FIRST_DAY, FIRST_DAY + (days - 1) * DAY)
    return backtest(
        database, history, STOCHASTIC, period, route=over_embedded_broker, synthetic=True
    )

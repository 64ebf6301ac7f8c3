"""Two synthetic weeks, traded with setpoints crossing a real MQTT connection."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import date, datetime
from pathlib import Path

import sqlalchemy as sa

from adapters.files.site_file import load_toml
from adapters.mqtt.broker_link import BrokerLink
from adapters.mqtt.controller import SimulatedController
from adapters.mqtt.embedded_broker import embedded_broker
from adapters.mqtt.lockstep import LockstepPlant
from adapters.mqtt.settings import Mqtt
from adapters.simulation.synthetic import SYNTHETIC_PAST_DAYS, synthetic_history
from plant_trader.inputs.data import Data
from plant_trader.inputs.pool_data import PoolData
from plant_trader.inputs.pool_file import Pool
from plant_trader.inputs.site_file import load_site_file
from plant_trader.runs.backtest import backtest
from plant_trader.runs.pool_backtest import backtest_pool
from strategies.catalogue import STOCHASTIC
from trader.alarms import Alarms
from trader.inputs.history import History
from trader.inputs.market_time import DAY, Period
from trader.ports import Clock, Plant
from trader.site import Site
from trader.site.state import PlantState

DEMO_SITE = Path(__file__).with_name("demo_site.toml")
DEMO_POOL = Path(__file__).with_name("demo_pool.toml")
FIRST_DAY = date(2025, 5, 5)


@asynccontextmanager
async def over_embedded_broker(
    history: History, start: datetime, clock: Clock, alarms: Alarms
) -> AsyncIterator[Plant]:
    site, settings = history.site, Mqtt()
    async with embedded_broker() as url:
        plant_side, agent_side = (BrokerLink(url, settings, side) for side in ("plant", "agent"))
        SimulatedController(site, settings.prefix, plant_side)
        state = PlantState.initial(site)
        plant = LockstepPlant(site, settings, agent_side, clock, alarms, history.conditions, state)
        async with plant_side.running(), agent_side.running():
            yield plant


def demo(database: sa.Engine, days: int, seed: int) -> int:
    site = load_toml(DEMO_SITE, Site)
    history = synthetic_history(
        site, FIRST_DAY - SYNTHETIC_PAST_DAYS * DAY, SYNTHETIC_PAST_DAYS + days, seed
    )
    period = Period(FIRST_DAY, FIRST_DAY + (days - 1) * DAY)
    return backtest(
        database, history, STOCHASTIC, period, route=over_embedded_broker, synthetic=True
    )


def demo_pool(database: sa.Engine, days: int, seed: int) -> int:
    pool, period = load_site_file(DEMO_POOL), Period(FIRST_DAY, FIRST_DAY + (days - 1) * DAY)
    assert isinstance(pool, Pool)
    data = PoolData.read(pool, Data([Path("synthetic")]), period, {}, seed)
    return backtest_pool(database, pool, data, STOCHASTIC)

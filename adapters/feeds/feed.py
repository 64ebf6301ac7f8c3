"""What every live feed is, and how its news reaches the agent."""

import asyncio
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

import numpy as np

from trader.agent import Agent
from trader.arrays import Floats
from trader.book import remembered_days
from trader.errors import InputError
from trader.market_time import DAY
from trader.timeline import DAYS_AHEAD, FORECAST_OF, Arrival, Series

_KNOWN_IN_ADVANCE = (Series.PRICE, Series.GAS, *FORECAST_OF.values())


@dataclass(frozen=True)
class Delivery:
    """Series on the site's intervals from `start`. NaN marks what the feed does not have."""

    start: datetime
    columns: Mapping[Series, Floats]


class Feed(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def poll_seconds(self) -> float: ...

    async def fetch(self, now: datetime) -> Delivery | None:
        """None if there is nothing new. Raises `InputError` if the feed is at fault."""


async def poll_once(agent: Agent, feed: Feed) -> None:
    problem = None
    try:
        if delivery := await feed.fetch(agent.ports.clock.now()):
            await agent.learn(list(_news(agent, feed.name, delivery)))
    except InputError as error:
        problem = f"the feed {feed.name} failed: {error}"
    agent.ports.alarms.set(f"feed:{feed.name}", problem)


async def keep_polling(agent: Agent, feed: Feed) -> None:
    while True:
        await asyncio.sleep(feed.poll_seconds)
        await poll_once(agent, feed)


def _news(agent: Agent, source: str, delivery: Delivery) -> Iterator[Arrival]:
    """What differs from what the agent knows, within the days that it has any use for."""
    calendar, now = agent.site.calendar, agent.ports.clock.now()
    today = calendar.day_of(now)
    oldest = calendar.start_of(today - remembered_days(agent.site) * DAY)
    first = max(0, calendar.count(delivery.start, oldest))
    start = delivery.start + first * calendar.step
    for series, given in delivery.columns.items():
        # A measurement cannot be known before its interval has ended.
        end = calendar.start_of(today + DAYS_AHEAD * DAY) if series in _KNOWN_IN_ADVANCE else now
        values = given[first : max(first, calendar.count(delivery.start, end))]
        known = agent.ports.timeline.read(series, start, len(values), now)
        values = np.where(values == known, np.nan, values)
        if len(new := np.flatnonzero(~np.isnan(values))):
            span = tuple(values[new[0] : new[-1] + 1].tolist())
            yield Arrival(series, start + int(new[0]) * calendar.step, span, now, source)

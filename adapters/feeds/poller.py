"""Polls the feeds in their order of preference, and tells the agent what is new."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import chain

from adapters.clocks import run_together
from adapters.feeds.feed import Delivery, Feed
from adapters.feeds.precedence import Precedence
from adapters.feeds.screening import SetAside, screen
from trader.accounting.entries import Event
from trader.agent import Agent
from trader.arrays import Bools
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.inputs.plausibility import METERED_FOR, doubt_key
from trader.inputs.timeline import Arrival, Series

log = logging.getLogger(__name__)

_RETRY_S = 300.0
_MAX_NOTES = 5
_ESTIMATE = " (estimate)"
_ALARMING = 7 * DAY  # an older day that is set aside gets only a note


def _seconds() -> float:
    return asyncio.get_running_loop().time()


class FeedPoller:
    def __init__(
        self,
        agent: Agent,
        feeds: Sequence[Feed],
        delivered: dict[str, datetime | None],
        recalled: Iterable[Arrival],
    ) -> None:
        """`delivered` is kept up to date with when each feed last brought anything."""
        self._agent, self._feeds, self._delivered = agent, feeds, delivered
        delivered.update(dict.fromkeys(feed.name for feed in feeds))
        self._precedence = Precedence(agent.site, agent.ports.timeline)
        self._failing: set[int] = set()
        self._has_data: dict[int, bool] = {}
        self._due_s = [0.0] * len(feeds)
        self._noted: dict[int, Sequence[str]] = {}
        self._set_aside: dict[int, Sequence[SetAside]] = defaultdict(list)
        self._doubted: set[int] = set()  # the feeds whose present values are set aside
        # At first, forecasts wait for the history that they are judged by.
        self._held_back: list[tuple[int, Delivery]] | None = []
        self.first_round = asyncio.Event()
        # By source. A feed that the site file no longer has ranks between the two kinds.
        sources = [*(feed.name for feed in feeds), "", *(feed.name + _ESTIMATE for feed in feeds)]
        self._ranks = {source: rank for rank, source in enumerate(sources)}
        for rank, feed in enumerate(feeds):
            feed.supplied = partial(self._supplied, rank)
        for arrival in recalled:
            if (name := arrival.source.removesuffix(_ESTIMATE)) in delivered:
                delivered[name] = arrival.known_at
            unknown = len(sources) if name != arrival.source else len(feeds)
            self._precedence.credit(arrival, self._ranks.get(arrival.source, unknown))

    async def run(self) -> None:
        groups: dict[str | int, list[int]] = defaultdict(list)
        for rank, feed in enumerate(self._feeds):
            groups[feed.group or rank].append(rank)
        # The user's own data come first, since they may spare a service the request.
        for own in (True, False):
            await run_together(
                self._poll_group(g) for key, g in groups.items() if isinstance(key, int) == own
            )
            held_back, self._held_back = self._held_back or [], None
            for rank, delivery in held_back:
                await self._take_news(rank, delivery)
        self.first_round.set()
        await run_together(map(self._follow, groups.values()))

    async def _follow(self, group: list[int]) -> None:
        while True:
            await asyncio.sleep(min(self._due_s[rank] for rank in group) - _seconds())
            await self._poll_group(group)

    async def _poll_group(self, group: list[int]) -> None:
        is_served = has_failed = False
        for rank in group:
            feed, was_failing = self._feeds[rank], rank in self._failing
            # A feed's fresh failure calls on its stand-ins at once.
            if has_failed or _seconds() >= self._due_s[rank]:
                if is_served and not feed.fills_in:
                    self._set_problem(rank, None)
                else:
                    await self._poll(rank)
                is_faulty = rank in self._failing or rank in self._doubted
                pause_s = min(feed.poll_seconds, _RETRY_S) if is_faulty else feed.poll_seconds
                self._due_s[rank] = _seconds() + pause_s
            has_failed |= rank in self._failing and not was_failing
            is_sound = rank not in self._failing and rank not in self._doubted
            is_served |= self._has_data.get(rank, False) and is_sound

    async def _poll(self, rank: int) -> None:
        feed, clock = self._feeds[rank], self._agent.ports.clock
        try:
            delivery = await feed.fetch(clock.now())
            if delivery:
                await self._publish(rank, delivery)
            self._set_problem(rank, delivery.problem if delivery else None)
        except InputError as error:
            self._set_problem(rank, str(error))
        except Exception as error:  # a surprise in one reply must not stop the plant's control
            log.exception("the feed %s failed unexpectedly", feed.name)
            self._set_problem(rank, type(error).__name__)

    async def _publish(self, rank: int, delivery: Delivery) -> None:
        agent, name, now = self._agent, self._feeds[rank].name, self._agent.ports.clock.now()
        for note in [n for n in delivery.notes if n not in self._noted.get(rank, ())][:_MAX_NOTES]:
            log.info("%s: %s", name, note)
            agent.book.enter(Event(now, "note", f"{name}: {note}"))
        self._noted[rank] = delivery.notes
        self._has_data[rank] = bool(delivery.columns)
        if delivery.columns:
            self._delivered[name] = now
        if self._held_back is not None and delivery.columns.keys() & METERED_FOR.keys():
            self._held_back.append((rank, delivery))
            others = {s: v for s, v in delivery.columns.items() if s not in METERED_FOR}
            delivery = replace(delivery, columns=others, pv_members_kw=(), members={})
        await self._take_news(rank, delivery)

    async def _take_news(self, rank: int, delivery: Delivery) -> None:
        agent, name, now = self._agent, self._feeds[rank].name, self._agent.ports.clock.now()
        failing, (final, estimates) = self._failing | self._doubted, delivery.split()
        guess = name + _ESTIMATE
        news = chain(
            self._precedence.news(name, rank, final, failing, now),
            self._precedence.news(guess, self._ranks[guess], estimates, failing, now),
        )
        arrivals, set_aside = screen(agent.site, agent.ports.timeline, news, agent.book.vouched)
        self._report(rank, set_aside, now)
        for arrival in arrivals:
            self._precedence.credit(
                arrival, self._ranks[guess] if arrival.source == guess else rank
            )
        if arrivals:
            await agent.learn(arrivals)

    def _report(self, rank: int, set_aside: Sequence[SetAside], now: datetime) -> None:
        agent, name, today = (
            self._agent,
            self._feeds[rank].name,
            self._agent.site.calendar.day_of(now),
        )
        for one in [one for one in set_aside if one not in self._set_aside[rank]][-_MAX_NOTES:]:
            agent.book.enter(Event(now, "note", f"{name}: {one}, and was set aside"))
        self._set_aside[rank] = set_aside
        recent = sorted(
            (one for one in set_aside if one.day > today - _ALARMING), key=lambda o: o.day
        )
        is_current = recent and recent[-1].day >= today
        (self._doubted.add if is_current else self._doubted.discard)(rank)
        problem = None
        if recent:
            more = f", as are {len(recent) - 1} more" * (len(recent) > 1)
            problem = f"{name}: {recent[-1]}. It is set aside{more}; confirm it if it is true"
        doubts = (doubt_key(one.series, one.day) for one in recent)
        agent.ports.alarms.question(f"input:{name}", problem, doubts)

    def _set_problem(self, rank: int, problem: str | None) -> None:
        name = self._feeds[rank].name
        (self._failing.add if problem else self._failing.discard)(rank)
        self._agent.ports.alarms.set(
            f"feed:{name}", problem and f"the feed {name} failed: {problem}"
        )

    def _supplied(self, rank: int, series: Series, start: datetime, count: int) -> Bools:
        return self._precedence.held_by(series, start, count, self._agent.ports.clock.now()) <= rank

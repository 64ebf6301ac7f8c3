"""Takes posts and prices to the agents in this process, and keeps those for other shards."""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import Record, rows_of_run
from adapters.ledger.recall import arrival_of
from plant_trader.inputs.pool_data import METERED
from plant_trader.service.hosting import Hosting
from plant_trader.service.wiring import Job
from trader.accounting.book import first_remembered_day
from trader.accounting.entries import Entry
from trader.inputs.market_time import DAY
from trader.inputs.timeline import DAYS_AHEAD, Arrival
from trader.pool.member import MemberAgent
from trader.pool.posts import Calls, Down, Share, Standing, Up

_Item = Down | list[Arrival] | None  # None asks for the member's standing
_REPEAT_CALLS_S = 10.0  # to a member for which nothing has changed
_STANDINGS_EVERY_S = 1.9


class PostOffice:
    streams = True

    def __init__(self, host: Hosting) -> None:
        self._host, self._has_others = host, False
        self._inboxes: dict[str, asyncio.Queue[_Item]] = {}
        self._told: dict[str, tuple[object, float]] = {}  # each member's last call, and when
        self._outbox: list[Up | Down] = []
        self._standings: list[Standing] = []
        self._calls: Calls | None = None
        self._are_calls_new, self._sending = False, 0
        self._collected_s = -_STANDINGS_EVERY_S
        self._arrivals: dict[tuple[object, ...], Arrival] = {}  # the pool's
        self._last_arrival_id = 0

    async def catch_up(self) -> None:
        """Time does not wait."""

    def post(self, post: Up) -> None:
        if desk := self._host.desk:
            desk.roll.take(post)
        elif isinstance(post, Standing):
            self._standings.append(post)
        elif self._has_others:  # or else it is asked for again once the pool's agent runs
            self._outbox.append(post)

    def send(self, post: Down) -> None:
        self._deliver(post)
        if isinstance(post, Calls):
            self._are_calls_new = True
        elif post.member not in self._inboxes and self._has_others:
            self._outbox.append(post)

    def collect_standings(self) -> None:
        if (now_s := asyncio.get_running_loop().time()) - self._collected_s >= _STANDINGS_EVERY_S:
            self._collected_s = now_s
            for inbox in self._inboxes.values():
                inbox.put_nowait(None)

    def outgoing(self) -> list[Up | Down]:
        """Standings and calls are soon out of date. The rest is kept until a beat has taken it."""
        calls = [self._calls] if self._calls and self._are_calls_new else []
        standings, self._standings = self._standings, []
        self._are_calls_new, self._sending = False, len(self._outbox)
        return [*self._outbox, *standings, *calls] if self._has_others else []

    def after_beat(
        self, incoming: Iterable[Up | Down], arrivals: Sequence[Record], has_others: bool
    ) -> None:
        del self._outbox[: self._sending]
        self._has_others = has_others
        self._last_arrival_id = arrivals[-1].id if arrivals else self._last_arrival_id
        self._learn(map(arrival_of, arrivals))
        for post in incoming:
            if isinstance(post, Down):
                self._deliver(post)
            elif desk := self._host.desk:
                desk.roll.take(post)

    def read_arrivals(self, connection: sa.Connection, pool_id: int | None) -> list[Record]:
        """Those that the pool's agent has stored since the last beat, wherever it runs."""
        arrived = schema.arrivals.c
        query = rows_of_run(schema.arrivals, pool_id or 0).where(arrived.id > self._last_arrival_id)
        query = query.where(arrived.known_at >= self._remembered_since(self._host.now()))
        return list(connection.execute(query.order_by(arrived.id)))

    def on_entry(self, entry: Entry) -> None:
        """Of the pool's agent in this process, whose prices need not wait for the database."""
        if isinstance(entry, Arrival):
            self._learn([entry])

    @contextmanager
    def inbox_of(self, agent: MemberAgent) -> Iterator[Job]:
        """Yields a job for the member's own service, so that a fault in it stops no other."""
        name, inbox = agent.site.name, asyncio.Queue[_Item]()

        async def serve() -> None:
            while True:
                match item := await inbox.get():
                    case None:
                        agent.post_standing()
                    case list():
                        agent.learn_from_pool(item)
                    case _:
                        await agent.take(item)

        for arrival in self._arrivals.values():
            agent.book.recall(arrival)
        self._inboxes[name] = inbox
        if self._calls:  # which says whether the pool is paused
            inbox.put_nowait(self._calls)
        try:
            yield serve
        finally:
            del self._inboxes[name]
            self._told.pop(name, None)

    def _deliver(self, post: Down) -> None:
        if isinstance(post, Share):
            if post.member in self._inboxes:
                self._inboxes[post.member].put_nowait(post)
            return
        self._calls, now_s = post, asyncio.get_running_loop().time()
        for name, inbox in self._inboxes.items():
            news = post.start, post.changes_kw.get(name), post.is_paused, post.started_at
            told, told_s = self._told.get(name, (None, 0.0))
            if news != told or now_s - told_s >= _REPEAT_CALLS_S:
                self._told[name] = news, now_s
                inbox.put_nowait(post)

    def _learn(self, arrivals: Iterable[Arrival]) -> None:
        keyed = {
            (a.series, a.start, a.known_at, a.source): a
            for a in arrivals
            if a.series not in METERED
        }
        if new := {key: arrival for key, arrival in keyed.items() if key not in self._arrivals}:
            since = self._remembered_since(self._host.now())
            self._arrivals = {k: a for k, a in self._arrivals.items() if a.known_at >= since} | new
            for inbox in self._inboxes.values():
                inbox.put_nowait(list(new.values()))

    def _remembered_since(self, now: datetime) -> datetime:
        pool = self._host.pool
        first_day = first_remembered_day(pool, pool.calendar.day_of(now)) - DAYS_AHEAD * DAY
        return pool.calendar.start_of(first_day)

"""What a pool has heard from its members."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta

import numpy as np

from trader.accounting.costs import OWN_KEYS
from trader.arrays import Floats
from trader.inputs.market_time import Period
from trader.pool.posts import Failed, Hello, Order, Settled, Standing, Totals, Up
from trader.site import Site

Round = tuple[str, datetime]  # a market, and the start of an order's first product


class Roll:
    def __init__(self, site: Site, now: Callable[[], datetime], streams: bool) -> None:
        self._now, self._streams = now, streams
        self._patience = timedelta(seconds=site.control.valid_seconds)
        self.started_at = now()
        self._periods: Mapping[str, Sequence[Period]] = {}
        self._on_day: dict[date, list[str]] = {}
        self.problems: dict[str, str] = {}  # why a member has no agent
        self.faults: Mapping[str, str] = {}  # of a member's files; it may run on its former ones
        self.standings: dict[str, Standing] = {}
        self._heard_at: dict[str, datetime] = {}
        self.orders: dict[Round, dict[str, Order]] = defaultdict(dict)
        self.settled: dict[datetime, dict[str, Settled]] = defaultdict(dict)
        self.resting_kw: dict[str, Floats] = {}  # each member's last forecast without dispatch
        self.greeted: set[str] = set()

    def enrol(self, periods: Mapping[str, Sequence[Period]], faults: Mapping[str, str]) -> None:
        self._heard_at |= dict.fromkeys(periods.keys() - self._periods.keys(), self._now())
        self._periods, self._on_day, self.faults = periods, {}, faults
        self.problems = {name: why for name, why in self.problems.items() if name in periods}

    def troubles(self, day: date) -> dict[str, str]:
        """The members that do not run as the pool file says, each with the reason."""
        silent = (name for name in self.members_on(day) if not self.is_present(name))
        found = dict.fromkeys(silent, "no shard is running it") | self.problems | {**self.faults}
        return dict(sorted(found.items()))

    def members_on(self, day: date) -> list[str]:
        if day not in self._on_day:
            self._on_day = dict(list(self._on_day.items())[-2:])
            names = (n for n, periods in self._periods.items() if any(day in p for p in periods))
            self._on_day[day] = sorted(names)
        return self._on_day[day]

    def is_present(self, member: str) -> bool:
        """Whether its agent can be counted on. After a start, that has time to be heard."""
        heard_at = self._heard_at.get(member, self.started_at)
        is_recent = not self._streams or self._now() - heard_at <= self._patience
        return is_recent and member not in self.problems

    def awaited(self, day: date, heard: Mapping[str, object]) -> bool:
        """Whether any member that is present is not among those heard."""
        return any(name not in heard and self.is_present(name) for name in self.members_on(day))

    def take(self, post: Up) -> None:
        self._heard_at[post.member] = self._now()
        match post:
            case Standing():
                self.standings[post.member] = post
            case Settled():
                self.settled[post.start][post.member] = post
            case Hello():
                self.greeted.add(post.member)
                self.problems.pop(post.member, None)
            case Failed():
                self.problems[post.member] = post.problem
            case Order():
                self.orders[post.market, post.start][post.member] = post
                if post.expected and post.expected.resting_kw:
                    self.resting_kw[post.member] = np.array(post.expected.resting_kw)


def add_totals(parts: Iterable[Totals]) -> Totals:
    rows = [(*part[:-1], *part.own_eur) for part in parts]
    members, provisional, position_kw, grid_kw, activated_kw, *own_eur = np.sum(
        rows or np.zeros((1, len(Totals._fields) - 1 + len(OWN_KEYS))), axis=0
    ).tolist()
    return Totals(
        int(members), int(provisional), position_kw, grid_kw, activated_kw, tuple(own_eur)
    )

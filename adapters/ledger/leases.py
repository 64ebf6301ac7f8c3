"""Shares a pool's members out among its shards, so that each has one master at a time.

A shard renews one lease for all that it holds, by counting up its beats. Another takes it for dead
once it has itself watched that count stand still, so no two clocks need to agree.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple
from uuid import uuid4

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from adapters.ledger import schema
from adapters.ledger.database import describe
from adapters.ledger.site_lock import SiteTakenError, is_running

# A shard commands for so long after its last beat began, and the others wait for longer.
COMMANDS_S, DEAD_AFTER_S = 9.0, 12.0
_shards, _leases = schema.shards.c, schema.leases.c


class Holders(NamedTuple):
    shard: str  # this one, which has a new id if the others have taken it for dead
    beat: int
    of_site: dict[str, str]
    others: dict[str, int]  # the pool's other shards, each with its last beat
    addresses: dict[str, str]
    quota: int
    elsewhere: dict[str, str]  # the sites that it could not claim, each with the reason


class Leases:
    def __init__(self, pool: str, address: str) -> None:
        self._pool, self._address, self.shard = pool, address, ""
        self._seen: dict[str, tuple[int, float]] = {}  # each shard's beats, and since when

    def lose_sight(self) -> None:
        """After the database was away, during which nobody could renew a lease."""
        self._seen.clear()

    def beat(
        self,
        connection: sa.Connection,
        now_s: float,
        wanted: Sequence[str],
        kept: Collection[str],
        most_new: int,
    ) -> Holders:
        """Renews the lease, gives up what is not `kept`, and claims its part of what is free."""
        beat = self._renew(connection)
        shards = [row for row in self._living(connection, now_s) if row.pool == self._pool]
        own = sa.select(_leases.site, _leases.shard).where(_leases.pool == self._pool)
        of_site = {row.site: row.shard for row in connection.execute(own)}
        held = [site for site, shard in of_site.items() if shard == self.shard]
        if released := [site for site in held if site not in kept]:
            is_released = _leases.site.in_(released) & (_leases.shard == self.shard)
            connection.execute(schema.leases.delete().where(is_released))
            of_site = {site: shard for site, shard in of_site.items() if site not in released}
        quota = math.ceil(len(wanted) / len(shards))
        room = min(most_new, quota - len(held) + len(released))
        free = (site for site in wanted if site not in of_site)
        claimed, elsewhere = self._claim(connection, free, room)
        return Holders(
            shard=self.shard,
            beat=beat,
            of_site=of_site | dict.fromkeys(claimed, self.shard),
            others={row.id: row.beats for row in shards if row.id != self.shard},
            addresses={row.id: row.address for row in shards},
            quota=quota,
            elsewhere=elsewhere,
        )

    def held(self, connection: sa.Connection, sites: list[str]) -> set[str]:
        """Of these. Nobody can take them before the transaction ends."""
        query = sa.select(_leases.site).where(_leases.shard == self.shard, _leases.site.in_(sites))
        return set(connection.scalars(query.with_for_update(read=True)))

    def leave(self, connection: sa.Connection) -> None:
        _remove(connection, self.shard)

    def _renew(self, connection: sa.Connection) -> int:
        counted = schema.shards.update().where(_shards.id == self.shard)
        beat = connection.scalar(counted.values(beats=_shards.beats + 1).returning(_shards.beats))
        if beat is None:
            self.shard, beat = uuid4().hex[:12], 1
            row = {"id": self.shard, "pool": self._pool, "address": self._address, "beats": beat}
            connection.execute(schema.shards.insert(), row)
        return int(beat)

    def _living(self, connection: sa.Connection, now_s: float) -> list[sa.Row[*tuple[object, ...]]]:
        """Removes the dead, also of other pools, whose sites may have joined this one."""
        living, seen = [], {}
        for row in connection.execute(schema.shards.select()).all():
            beats, since_s = self._seen.get(row.id, (None, now_s))
            seen[row.id] = row.beats, since_s if beats == row.beats else now_s
            is_dead = now_s - seen[row.id][1] >= DEAD_AFTER_S
            if connection.engine.name == "sqlite":  # where a pool has one process, with a lock
                is_own = row.pool == self._pool
                is_dead = row.id != self.shard if is_own else not is_running(connection, row.pool)
            if not (is_dead and _remove(connection, row.id, row.beats)):
                living.append(row)
        self._seen = seen
        return living

    def _claim(
        self, connection: sa.Connection, free: Iterable[str], room: int
    ) -> tuple[list[str], dict[str, str]]:
        claimed, elsewhere = list[str](), dict[str, str]()
        insert = (sqlite if connection.engine.name == "sqlite" else postgresql).insert(
            schema.leases
        )
        for site in free:
            if len(claimed) >= room:
                break
            if site != self._pool and is_running(connection, site):
                elsewhere[site] = "another agent is running it; stop that one"
                continue
            row = {"site": site, "pool": self._pool, "shard": self.shard}
            if connection.scalar(insert.on_conflict_do_nothing().returning(_leases.site), row):
                claimed.append(site)
            elif (pool := _pool_of(connection, site)) not in (None, self._pool):
                elsewhere[site] = f"the pool {pool} is running it; take it out of that one"
        return claimed, elsewhere


def _remove(connection: sa.Connection, shard: str, beats: int | None = None) -> bool:
    """Unless it has counted on from `beats`."""
    is_it = (_shards.id == shard) & (sa.true() if beats is None else _shards.beats == beats)
    if not connection.execute(schema.shards.delete().where(is_it)).rowcount:
        return False
    for table in (schema.leases, schema.posts):
        connection.execute(table.delete().where(table.c.shard == shard))
    return True


def _pool_of(connection: sa.Connection, site: str) -> str | None:
    pool: str | None = connection.scalar(sa.select(_leases.pool).where(_leases.site == site))
    return pool


def refuse_pooled_site(connection: sa.Connection, site: str) -> None:
    """For an agent of its own, which holds the site's lock already."""
    if (pool := _pool_of(connection, site)) and pool != site and is_running(connection, pool, True):
        raise SiteTakenError(
            f"{describe(connection.engine.url)}: the pool {pool!r} is running the site {site!r}; "
            "take it out of the pool first"
        )

"""Carries posts between a pool's shards, as a row for each beat and direction."""

import logging
from collections.abc import Sequence
from typing import Any, get_args

import sqlalchemy as sa
from pydantic import TypeAdapter, ValidationError

from adapters.ledger import schema
from adapters.ledger.leases import Holders
from trader.pool.posts import Down, Up

log = logging.getLogger(__name__)

_KEPT_BEATS = 120
_KINDS: dict[str, TypeAdapter[Any]] = {
    kind.__name__: TypeAdapter(kind) for kind in (*get_args(Up), *get_args(Down))
}
_posts = schema.posts.c


class PostBox:
    def __init__(self) -> None:
        self._read_until: dict[str, int] = {}

    def exchange(
        self,
        connection: sa.Connection,
        holders: Holders,
        outgoing: Sequence[Up | Down],
        leads: bool,
    ) -> list[Up | Down]:
        """Within the transaction of a beat. Only the shard that `leads` reads what goes up."""
        for is_down in (False, True):
            if own := [post for post in outgoing if isinstance(post, Down) == is_down]:
                row = {"shard": holders.shard, "number": holders.beat, "is_down": is_down}
                connection.execute(schema.posts.insert(), row | {"content": encode(own)})
        if not holders.beat % 10:
            is_old = (_posts.shard == holders.shard) & (_posts.number < holders.beat - _KEPT_BEATS)
            connection.execute(schema.posts.delete().where(is_old))
        incoming = []
        for shard, beat in holders.others.items():
            query = sa.select(_posts.content).where(
                _posts.shard == shard,
                _posts.is_down.is_(not leads),
                _posts.number.between(self._read_until.get(shard, beat - 1) + 1, beat),
            )
            for content in connection.scalars(query.order_by(_posts.number)):
                incoming += decode(content)
        return incoming

    def mark_as_read(self, holders: Holders) -> None:
        """Once the transaction has ended well."""
        self._read_until = holders.others


def encode(posts: Sequence[Up | Down]) -> str:
    names = (type(post).__name__ for post in posts)
    lines = (
        f"{n} {_KINDS[n].dump_json(post).decode()}" for n, post in zip(names, posts, strict=True)
    )
    return "\n".join(lines)


def decode(content: str) -> list[Up | Down]:
    posts = []
    for kind, _, text in (line.partition(" ") for line in content.split("\n")):
        try:
            posts.append(_KINDS[kind].validate_json(text))
        except (KeyError, ValidationError):  # as from a shard of another version
            log.warning("a post of another shard cannot be read: %.200s %.200s", kind, text)
    return posts

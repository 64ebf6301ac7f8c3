"""Reads a running pool's files again when they change."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from adapters.files.site_file import read_settings
from plant_trader.inputs.pool_file import Pool, pool_from
from plant_trader.inputs.site_file import SiteFile
from trader.errors import InputError

log = logging.getLogger(__name__)

_LOOK_S = 2.0
# The ledger, the lock and the server rest on these.
_FIXED = ("name", "timezone", "currency", "http", "alarms")


class PoolWatch:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self.problem: str | None = None
        self._seen = self._taken = _marks(pool.sources)
        self._terms: tuple[Pool, SiteFile] | None = None

    async def changed(self) -> Pool | None:
        """Waits a moment. Files are read only once they stand still, so none is half written."""
        await asyncio.sleep(_LOOK_S)
        before, self._seen = self._seen, await asyncio.to_thread(_marks, self._pool.sources)
        if self._seen != before or self._seen == self._taken:
            return None
        self._taken = self._seen
        try:
            pool = await asyncio.to_thread(self._read)
        except InputError as error:
            self.problem = f"the pool goes on as it was, since its file is faulty: {error}"
            log.warning("%s", self.problem)
            return None
        old, new = self._pool.members.keys(), pool.members.keys()
        added, removed = (", ".join(sorted(names)) or "none" for names in (new - old, old - new))
        level = logging.WARNING if old - new else logging.INFO
        log.log(level, "the pool's files were read again; added: %s; removed: %s", added, removed)
        self._pool, self.problem = pool, None
        return pool

    def _read(self) -> Pool:
        old = self._pool
        pool = pool_from(read_settings(old.path), old.path, old)
        fixed = [name for name in _FIXED if getattr(pool, name) != getattr(old, name)]
        if fixed or pool.calendar is not old.calendar:
            name = fixed[0] if fixed else "interval_minutes"
            raise InputError(f"{name} cannot change while it runs; restore it, or restart the pool")
        return pool

    def terms(self, pool: Pool) -> SiteFile:
        """The pool without its list of members, which its agent follows without a restart."""
        if not self._terms or self._terms[0] is not pool:
            settings = {name: getattr(pool, name) for name in SiteFile.model_fields}
            self._terms = pool, SiteFile.model_construct(**settings)
        return self._terms[1]


def _marks(paths: Sequence[Path]) -> dict[Path, tuple[int, int] | None]:
    marks: dict[Path, tuple[int, int] | None] = dict.fromkeys(paths)
    for path in paths:
        with suppress(OSError):
            marks[path] = (status := path.stat()).st_mtime_ns, status.st_size
    return marks

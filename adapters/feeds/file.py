"""A data file that something else keeps up to date."""

import asyncio
from datetime import datetime
from typing import Literal

from adapters.feeds.feed import Delivery
from adapters.files.data_file import values_known_at
from adapters.files.table import Table, read_table
from adapters.settings import LocalPath
from trader.errors import InputError
from trader.settings import Positive, Settings
from trader.site import Site


class FileSettings(Settings):
    source: Literal["file"]
    path: LocalPath
    poll_seconds: Positive = 60.0


class FileFeed:
    def __init__(self, site: Site, settings: FileSettings) -> None:
        self._site, self._path = site, settings.path
        self.name, self.poll_seconds = settings.path.name, settings.poll_seconds
        self._parsed: tuple[tuple[int, int], Table] | None = None

    async def fetch(self, now: datetime) -> Delivery:
        return await asyncio.to_thread(
            lambda: Delivery(*values_known_at(self._site, self._table(), now))
        )

    def _table(self) -> Table:
        if not self._parsed or self._parsed[0] != self._mark():
            self._parsed = self._mark(), read_table(self._path)
        return self._parsed[1]

    def _mark(self) -> tuple[int, int]:
        try:
            status = self._path.stat()
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot be read ({error.strerror}); check the path"
            ) from None
        return status.st_mtime_ns, status.st_size

"""Files for entries that the database does not hold: those that wait, and those that it refuses."""

import json
import logging
import os
import threading
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple, Self

import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.database import describe
from adapters.ledger.rows import EntryRows
from adapters.settings import state_folder

log = logging.getLogger(__name__)


class Batch(NamedTuple):
    """The entries of one commit. A run's batches are numbered from 1."""

    run_id: int
    number: int
    entries: Sequence[EntryRows]


class Spool:
    """Its methods wait for the disk, and may be called from any thread."""

    def __init__(self, folder: Path, name: str) -> None:
        self.waiting_path = folder / f"{name}.waiting.jsonl"
        self.set_aside_path = folder / f"{name}.set-aside.jsonl"
        self.problem: str | None = None  # why the last write failed
        self._newest: int | None = None
        self._lock = threading.Lock()

    @classmethod
    def of(cls, url: sa.URL, site_name: str, folder: Path | None = None) -> Self:
        """By default beside a SQLite ledger, or else in the user's folder for state."""
        if url.get_backend_name() == "sqlite":
            path = Path(url.database or "")
            folder, ledger = folder or path.with_name(f"{path.name}.spool"), path.name
        else:
            folder, ledger = folder or state_folder(), describe(url)
        return cls(folder, sha256(f"{ledger} {site_name}".encode()).hexdigest()[:12])

    def keep(self, batches: Sequence[Batch]) -> None:
        """Those that it does not have yet."""
        with self._lock:
            new = [batch for batch in batches if batch.number > (self._newest or 0)]
            lines = ([b.run_id, b.number, list(map(_named, b.entries))] for b in new)
            if new and self._append(self.waiting_path, lines):
                self._newest = new[-1].number

    def release(self, stored_number: int | None = None) -> None:
        """Remove the waiting batches, if the database has all of them. By default it has."""
        with self._lock:
            if stored_number is None or (self._newest and self._newest <= stored_number):
                try:
                    self.waiting_path.unlink(missing_ok=True)
                except OSError as error:  # their numbers will tell that they were stored
                    log.info("%s was not removed (%s)", self.waiting_path, error.strerror)
                self._newest = None

    def waiting(self) -> list[Batch]:
        try:
            lines = self.waiting_path.read_bytes().splitlines()
        except OSError:
            return []
        batches = []
        for line in filter(None, lines):
            try:
                run_id, number, entries = json.loads(line)
                batches.append(Batch(run_id, number, list(map(_typed, entries))))
            except (ValueError, KeyError, TypeError):
                log.warning("%s has a line that was cut short: %r", self.waiting_path, line)
        return batches

    def set_aside(self, entry: EntryRows, why: str) -> bool:
        line = {"why": why, "rows": _named(entry)}
        log.error("set aside, as the ledger cannot store it: %s", json.dumps(line, default=str))
        with self._lock:
            return self._append(self.set_aside_path, [line])

    def _append(self, path: Path, lines: Iterable[object]) -> bool:
        # The leading break parts these lines from one that a kill or a full disk cut short.
        text = "".join(f"\n{json.dumps(line, default=str)}" for line in lines)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a", encoding="ascii") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            self.problem = f"{path} cannot be written ({error.strerror})"
        else:
            self.problem = None
        return self.problem is None


def _named(entry: EntryRows) -> list[object]:
    return [[table.name, row] for table, row in entry]


def _typed(named: list[Any]) -> EntryRows:
    entry = [(schema.metadata.tables[name], row) for name, row in named]
    for table, row in entry:
        for name, value in row.items():
            if isinstance(table.c[name].type, schema.Instant):
                row[name] = datetime.fromisoformat(value)
            elif isinstance(table.c[name].type, sa.Date):
                row[name] = date.fromisoformat(value)
    return entry

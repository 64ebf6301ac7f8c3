"""What the bridge must still know of a device after a crash."""

import logging
import os
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from adapters.devices.formula import Value
from trader.errors import InputError
from trader.inputs.market_time import DAY

log = logging.getLogger(__name__)


class _Content(BaseModel):
    writes: list[AwareDatetime] = Field(default_factory=list)  # to stored points, in the last day
    all_writes: int = 0
    # By battery or PV, while the bridge commands it: the owner's settings, as they were found.
    taken: dict[str, dict[str, Value]] = Field(default_factory=dict)


class Memory:
    """It is saved before each write that it tells of, and is held by one bridge at a time."""

    def __init__(self, path: Path, now: Callable[[], datetime]) -> None:
        self._path, self._now = path, now
        self._lock = FileLock(path.with_suffix(".lock"), blocking=False, thread_local=False)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            stored = path.read_bytes() if path.exists() else b"{}"
            self._content = _Content.model_validate_json(stored)
            self._write()
        except Timeout:
            raise InputError(f"another bridge has this device, as {path} shows; stop it") from None
        except ValidationError:
            self.close()
            raise InputError(
                f"{path} is damaged; check the device's settings, and delete it"
            ) from None
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}); name a folder with --state"
            ) from None
        self.taken = self._content.taken

    def close(self) -> None:
        self._lock.release()

    @property
    def all_writes(self) -> int:
        return self._content.all_writes

    def writes_within(self, span: timedelta = DAY) -> int:
        """One that lies ahead was made before the clock was set back, and counts for a while."""
        now = self._now()
        return sum(abs(now - time) < span for time in self._content.writes)

    def count(self, writes: int) -> None:
        now, content = self._now(), self._content
        content.writes = [time for time in content.writes if abs(now - time) < DAY] + [now] * writes
        content.all_writes += writes
        self.save()

    def save(self) -> None:
        try:
            self._write()
        except OSError as error:  # a full disk must not keep a battery from being released
            log.error("%s cannot be written (%s)", self._path, error.strerror)

    def _write(self) -> None:
        draft = self._path.with_suffix(".draft")
        with draft.open("wb") as file:
            file.write(self._content.model_dump_json().encode())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)

"""One asset's telemetry: its last good sample, and whether that can still be trusted."""

from datetime import datetime, timedelta

from trader.site.readings import Sample

_BURST = timedelta(milliseconds=50)  # messages closer than this belong to one report
_REPEATS_OF_A_PERIODIC_METER = 2


class Channel:
    """A bad message is only remembered. Trust ends when the last good one has grown too old."""

    def __init__(self, max_age: timedelta, recovery: timedelta) -> None:
        self._max_age, self._recovery = max_age, recovery
        self.sample: Sample | None = None
        self.valid_at: datetime | None = None  # the last time at which the sample held
        self.heard_at: datetime | None = None
        self.fault: str | None = None  # of a message since the last good one
        self.is_null = False  # it has said since that it has no value
        self._repeats = 0
        self._recovering: tuple[datetime, str] | None = None

    @property
    def is_periodic(self) -> bool:
        """It repeats a value that has not changed, so its silence is a fault."""
        return self._repeats >= _REPEATS_OF_A_PERIODIC_METER

    def take(self, sample: Sample, valid_at: datetime, now: datetime) -> None:
        if self.fault and self.valid_at and now - self.valid_at > self._max_age:
            self._recovering = now + self._recovery, self.fault
        if not (self.sample and self.heard_at) or sample[:3] != self.sample[:3]:
            self._repeats = 0
        elif _BURST < now - self.heard_at < self._max_age:
            self._repeats += 1
        self.heard_at, self.fault, self.is_null = now, None, False
        self.hold(sample, valid_at, now)

    def hold(self, sample: Sample, valid_at: datetime, now: datetime) -> None:
        self.sample, self.valid_at = sample._replace(seen_at=now), valid_at

    def problem(self, now: datetime) -> str | None:
        if self.valid_at is None:
            return self.fault or "none has arrived"
        if now - self.valid_at > self._max_age:
            return self.fault or f"none for more than {self._max_age.total_seconds():g} s"
        return self._recovering[1] if self._recovering and now < self._recovering[0] else None

    def shift(self, step: timedelta) -> None:
        self.valid_at = self.valid_at and self.valid_at + step
        self.heard_at = self.heard_at and self.heard_at + step
        if self.sample and self.sample.seen_at:
            self.sample = self.sample._replace(seen_at=self.sample.seen_at + step)
        self._recovering = None

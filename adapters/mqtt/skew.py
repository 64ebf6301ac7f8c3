"""Measures how far each device's clock is from the agent's, by the stamps on its telemetry."""

from datetime import datetime, timedelta

# Beyond this, nobody can tell which side is right, and the wrong interval might be traded.
MAX_SKEW_S = 300.0
NOTABLE_SKEW_S = 20.0
_AGREEMENT_S = 2.0
_MESSAGES_TO_AGREE = 3
_TRANSIT_S = 5.0  # a stamp that is no older than this is taken to be right, and the message late


class _Offset:
    """A stamp less its time of arrival. It moves once several advancing stamps agree."""

    def __init__(self, stamp: datetime, now: datetime) -> None:
        self.seconds, self.heard_at = (stamp - now).total_seconds(), now
        self.held_at = now  # when a stamp last bore it out
        self.moved_at: datetime | None = None
        self._candidate_s, self._first_stamp, self._count = self.seconds, stamp, 0

    def note(self, stamp: datetime, now: datetime) -> None:
        seen_s, self.heard_at = (stamp - now).total_seconds(), now
        if abs(seen_s - self.seconds) <= _AGREEMENT_S:
            self._count, self.held_at = 0, now
        elif self._count and abs(seen_s - self._candidate_s) <= _AGREEMENT_S:
            self._count += 1
            if self._count >= _MESSAGES_TO_AGREE and stamp > self._first_stamp:
                self.seconds, self._count, self.held_at, self.moved_at = seen_s, 0, now, now
        else:
            self._candidate_s, self._first_stamp, self._count = seen_s, stamp, 1

    def follow(self, other: "_Offset") -> None:
        """One stamp is enough for a step that another device has proved since."""
        is_later = other.moved_at and other.moved_at >= self.held_at
        if self._count and is_later and abs(other.seconds - self._candidate_s) <= _TRANSIT_S:
            self.seconds, self._count, self.held_at = self._candidate_s, 0, self.heard_at


class Skews:
    """In seconds, and positive for a device that is ahead."""

    def __init__(self, max_age: timedelta) -> None:
        self._max_age = max_age
        self._offsets: dict[str, _Offset] = {}

    def of(self, name: str) -> float:
        offset_s = self._offsets[name].seconds if name in self._offsets else 0.0
        return 0.0 if _is_on_time(offset_s) else offset_s

    def of_plant(self, now: datetime) -> float | None:
        """The smallest among the devices that were heard lately, so that no single one misleads."""
        heard = [o.seconds for o in self._offsets.values() if now - o.heard_at <= self._max_age]
        return min(heard, key=abs, default=None)

    def date(self, name: str, stamp: datetime, now: datetime) -> datetime:
        """The stamp on the agent's clock. A device that is far out on its own is not excused."""
        if own := self._offsets.get(name):
            own.note(stamp, now)
        else:
            own = self._offsets[name] = _Offset(stamp, now)
        others = [offset for offset in self._offsets.values() if offset is not own]
        for other in others:
            own.follow(other)
            other.follow(own)
        if not (skew_s := self.of(name)) or _is_on_time((stamp - now).total_seconds()):
            return stamp
        heard_s = [other.seconds for other in others if now - other.heard_at <= self._max_age]
        nearest_s = min(abs(skew_s - other_s) for other_s in [0.0, *(heard_s or [skew_s])])
        is_excused = abs(skew_s) <= MAX_SKEW_S and nearest_s <= self._max_age.total_seconds()
        return stamp - timedelta(seconds=skew_s) if is_excused else stamp

    def shift(self, step: timedelta) -> None:
        """The agent's own clock has been set."""
        for offset in self._offsets.values():
            offset.seconds -= step.total_seconds()
            offset.heard_at += step
            offset.held_at += step
            offset.moved_at = offset.moved_at and offset.moved_at + step


def _is_on_time(offset_s: float) -> bool:
    return -_TRANSIT_S <= offset_s <= _AGREEMENT_S

"""Decides when targets are worth sending and recording, and stamps them as setpoints."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

from trader.book import Book
from trader.ports import Ports
from trader.readings import POWER_DECIMALS, Intention, Setpoint, Target
from trader.site import Site

_DEADBAND = 0.002  # of the asset's rating


class SetpointSender:
    def __init__(self, site: Site, ports: Ports, book: Book) -> None:
        self._site, self._ports, self._book = site, ports, book
        self.sent: Mapping[str, Target] = {}
        self._sent_at: datetime | None = None
        self._log: list[tuple[datetime, Mapping[str, Target]]] = []

    def commanded_kw(self, start: datetime) -> dict[str, float]:
        """Each machine's mean setpoint in an interval that has ended, if it had one throughout."""
        end = start + self._site.calendar.step
        first = max((n for n, (time, _) in enumerate(self._log) if time <= start), default=None)
        log = [] if first is None else [entry for entry in self._log[first:] if entry[0] < end]
        self._log = self._log[(first or 0) + max(len(log) - 1, 0) :]
        if not log:
            return {}
        edges = [start, *(time for time, _ in log[1:]), end]
        shares = [(later - earlier) / (end - start) for earlier, later in pairwise(edges)]
        return {
            name: round(
                sum(share * t[name].power_kw for share, (_, t) in zip(shares, log, strict=True)),
                POWER_DECIMALS,
            )
            for name in self._site.machine_names
        }

    async def send(
        self, targets: Mapping[str, Target], planned: bool, intention: Intention | None = None
    ) -> None:
        """A new plan or reason is recorded. Corrections and refreshes are only sent."""
        site, now = self._site, self._ports.clock.now()
        new_course = planned or _courses(targets) != _courses(self.sent)
        if not (new_course or self._is_due(targets, now)):
            return
        if now == self._sent_at:
            now += timedelta(microseconds=1)  # a setpoint's id is made from its time
        if self._ports.plant.streams:
            valid_until = now + timedelta(seconds=site.control.valid_seconds)
        else:
            valid_until = site.calendar.interval_of(now) + site.calendar.step
        setpoints = [Setpoint(name, now, valid_until, *target) for name, target in targets.items()]
        # A resumed replay sends again what the ledger may hold already.
        recorded_at = self._book.last_setpoint_at
        if new_course and (recorded_at is None or now > recorded_at):
            for setpoint in setpoints:
                self._book.enter(setpoint)
            if intention:
                self._book.enter(replace(intention, made_at=now))
        self._log.append((now, targets))
        self.sent, self._sent_at = targets, now
        await self._ports.plant.command(setpoints)

    def _is_due(self, targets: Mapping[str, Target], now: datetime) -> bool:
        age_s = abs((now - (self._sent_at or now)).total_seconds())
        return age_s >= self._site.control.refresh_seconds or any(
            abs(target.power_kw - self.sent[name].power_kw) > _DEADBAND * self._site.rating_kw(name)
            for name, target in targets.items()
        )


def _courses(targets: Mapping[str, Target]) -> dict[str, tuple[bool | None, str]]:
    return {name: (target.on, target.reason.partition(";")[0]) for name, target in targets.items()}

"""Decides when targets are worth sending and recording, and stamps them as setpoints."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

from trader.accounting.book import Book
from trader.ports import ConfirmingPlant, Contact, Ports
from trader.site import Site
from trader.site.readings import POWER_DECIMALS, Intention, Setpoint, Target

_DEADBAND = 0.002  # of the asset's rating
_REPEAT_S = 3.0  # after which setpoints that did not get through are sent afresh


class SetpointSender:
    def __init__(self, site: Site, ports: Ports, book: Book) -> None:
        self._site, self._ports, self._book = site, ports, book
        self.sent: Mapping[str, Target] = {}
        self._sent_at: datetime | None = None
        self._first_sent_at: datetime | None = None
        self._sent_grid_kw: float | None = None
        self._ratings_kw = {name: site.rating_kw(name) for name in site.controlled_names}
        self._confirming = ports.plant if isinstance(ports.plant, ConfirmingPlant) else None
        self.on_send: Callable[[Mapping[str, Target], datetime], None] = lambda *_: None
        self._log: list[tuple[datetime, Mapping[str, Target]]] = []

    def contacts(self) -> dict[str, Contact | None]:
        if self._confirming:
            return {name: self._confirming.contact(name) for name in self._ratings_kw}
        first, last = self._first_sent_at, self._sent_at
        return dict.fromkeys(self._ratings_kw, Contact(first, last) if first and last else None)

    def shift(self, step: timedelta) -> None:
        """The clock has been set."""
        self._sent_at = self._sent_at and self._sent_at + step
        self._first_sent_at = self._first_sent_at and self._first_sent_at + step
        self._log.clear()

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
            for name in (*self._site.machine_names, *(f.name for f in self._site.waiting_flows))
        }

    async def send(
        self,
        targets: Mapping[str, Target],
        planned: bool,
        intention: Intention | None = None,
        grid_kw: float | None = None,
        withheld: Collection[str] = (),
    ) -> None:
        """A new plan or reason is recorded. Corrections and refreshes are only sent."""
        site, now = self._site, self._ports.clock.now()
        new_course = planned or _courses(targets) != _courses(self.sent)
        if not (new_course or self._is_due(targets, now) or self._has_moved(grid_kw)):
            return
        if self._sent_at and now <= self._sent_at:
            now = self._sent_at + timedelta(microseconds=1)  # a setpoint's id is made from its time
        if self._ports.plant.streams:
            valid_until = now + timedelta(seconds=site.control.valid_seconds)
        else:
            valid_until = site.calendar.interval_of(now) + site.calendar.step
        setpoints = [
            Setpoint(name, now, valid_until, *target, grid_kw)
            for name, target in targets.items()
            if name not in withheld
        ]
        # A resumed replay sends again what the ledger may hold already.
        recorded_at = self._book.last_setpoint_at
        if new_course and (self._ports.plant.streams or recorded_at is None or now > recorded_at):
            for setpoint in setpoints:
                self._book.enter(setpoint)
            if intention:
                self._book.enter(replace(intention, made_at=now))
        self._log.append((now, targets))
        self.sent, self._sent_at, self._sent_grid_kw = targets, now, grid_kw
        self._first_sent_at = self._first_sent_at or now
        self.on_send(targets, now)
        await self._ports.plant.command(setpoints)

    def _has_moved(self, grid_kw: float | None) -> bool:
        """A controller that steers the grid holds its battery steady only if this is sent."""
        is_told = self._confirming and self._confirming.takes_grid_kw
        if not is_told or grid_kw is None or self._sent_grid_kw is None:
            return False
        return abs(grid_kw - self._sent_grid_kw) > _DEADBAND * max(self._ratings_kw.values())

    def _is_due(self, targets: Mapping[str, Target], now: datetime) -> bool:
        age_s = abs((now - (self._sent_at or now)).total_seconds())
        if age_s >= _REPEAT_S and self._sent_at:
            contacts = self.contacts().values()
            if any(not contact or contact.latest < self._sent_at for contact in contacts):
                return True
        return age_s >= self._site.control.refresh_seconds or any(
            abs(target.power_kw - self.sent[name].power_kw) > _DEADBAND * self._ratings_kw[name]
            for name, target in targets.items()
        )


def _courses(targets: Mapping[str, Target]) -> dict[str, tuple[bool | None, str]]:
    return {name: (target.on, target.reason.partition(";")[0]) for name, target in targets.items()}

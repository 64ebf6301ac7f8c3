"""Which machines can be planned with, judged by what they report and by what they do."""

import math
from collections.abc import Collection, Mapping
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from trader.alarms import Alarms
from trader.arrays import clip
from trader.ports import Contact
from trader.site import Site
from trader.site.readings import Sample, Target, Telemetry

# Shares of the asset's rating. A limit is rounded down to a step, and ignores a jitter.
_FOLLOW_TOLERANCE = 0.1
_LIMIT_STEP, _LIMIT_JITTER = 0.05, 0.02
_RISE_LASTS = timedelta(minutes=1)
_TAPER_SOC = 0.15  # this near to full or empty, a battery may give less than it is asked for
_CLEAN_RECORD = timedelta(minutes=15)


class _Shortfall(NamedTuple):
    charging: bool
    managed_kw: float
    retry_at: datetime
    wait: timedelta


class _Limit:
    """A machine's reported limit, steadied so that its jitter causes no new plan."""

    def __init__(self, rated_kw: float) -> None:
        self._rated_kw = self._kw = rated_kw
        self._higher_since: datetime | None = None

    def steadied_kw(self, reported_kw: float, now: datetime) -> float:
        jitter_kw = _LIMIT_JITTER * self._rated_kw
        if reported_kw < self._kw - jitter_kw or reported_kw == 0:
            self._kw = _stepped_kw(reported_kw + 1e-9, self._rated_kw)
        higher_kw = self._rated_kw
        if reported_kw < self._rated_kw - jitter_kw:
            higher_kw = _stepped_kw(reported_kw - jitter_kw, self._rated_kw)
        self._higher_since = (self._higher_since or now) if higher_kw > self._kw else None
        is_lasting = self._higher_since and abs(now - self._higher_since) >= _RISE_LASTS
        if self._higher_since and (is_lasting or reported_kw == math.inf or not self._kw):
            self._kw = higher_kw
        return self._kw


def _stepped_kw(limit_kw: float, rated_kw: float) -> float:
    step_kw = _LIMIT_STEP * rated_kw
    return rated_kw if limit_kw >= rated_kw else max(limit_kw, 0.0) // step_kw * step_kw


def _beyond_outages(telemetry: Telemetry, outages_kw: Mapping[str, float]) -> Telemetry:
    """A limit that only repeats an outage's is no news, and must not be rounded down."""
    repeated = {
        name: sample._replace(available_kw=None)
        for name, kw in outages_kw.items()
        if (sample := telemetry.get(name)) and (sample.available_kw or 0.0) >= kw
    }
    return {**telemetry, **repeated}


class Availability:
    def __init__(self, site: Site, alarms: Alarms) -> None:
        self._site, self._alarms = site, alarms
        self._machines, self._flows = site.machine_names, {flow.name: flow for flow in site.flows}
        self._ratings_kw = {name: site.rating_kw(name) for name in site.controlled_names}
        # By machine, and whether it is charging.
        self._rated_kw = {(m.name, True): kw for m in site.machines if (kw := m.intake_limit_kw)}
        self._rated_kw |= {(m.name, False): m.supply_limit_kw for m in site.machines}
        self._boilers = [boiler.name for boiler in site.boilers]
        self._rated_kw |= {(boiler.name, False): boiler.max_heat_kw for boiler in site.boilers}
        self._limits = {key: _Limit(kw) for key, kw in self._rated_kw.items()}
        self._sites: dict[tuple[float, ...], Site] = {}  # by their machines' limits
        self._limits_kw = self._rated_kw
        self._astray_since: dict[str, datetime] = {}
        self._shortfalls: dict[str, _Shortfall] = {}

    def usable_site(
        self, telemetry: Telemetry, now: datetime, outages_kw: Mapping[str, float] | None = None
    ) -> Site:
        """The site with derated machines scaled down, and with unusable ones left out."""
        reports = _beyond_outages(telemetry, outages_kw) if outages_kw else telemetry
        limits_kw = {key: self._limit_kw(*key, reports, now) for key in self._rated_kw}
        has_boiler = any(
            limits_kw[b, False] and (outages_kw or {}).get(b) != 0 for b in self._boilers
        )
        without_room = self._without_room(telemetry) if has_boiler else []
        for name in without_room:
            limits_kw |= {key: 0.0 for key in limits_kw if key[0] == name}
        self._limits_kw = limits_kw
        if outages_kw:
            limits_kw = {k: min(kw, outages_kw.get(k[0], kw)) for k, kw in limits_kw.items()}
        usable = self._site_under(limits_kw)
        in_use = self._machines if usable is self._site else usable.machine_names
        for name in self._machines:
            is_out = name not in in_use and telemetry.get(name) and not self._shortfall(name, now)
            is_out = is_out and name not in without_room
            problem = f"{name} reports that it is not available: planning without it"
            self._alarms.set(f"unavailable:{name}", problem if is_out else None)
        for name in self._boilers:
            problem = f"{name} gives no heat: planning without it"
            self._alarms.set(
                f"unavailable:{name}", None if self._limits_kw[name, False] else problem
            )
        return usable

    def site_after(self, outages: Collection[str]) -> Site:
        """The site as last judged, but with these machines as they return from their outages."""
        returning_kw = {key: kw for key, kw in self._rated_kw.items() if key[0] in outages}
        return self._site_under(self._limits_kw | returning_kw)

    def read_back(
        self,
        sent: Mapping[str, Target],
        telemetry: Telemetry,
        now: datetime,
        contacts: Mapping[str, Contact | None] | None = None,
        excused: Collection[str] = (),
    ) -> None:
        """Alarm for an asset that stays off its setpoint, and stop counting on what it lacks.

        Only samples that came while it held a setpoint count. One that is `excused` stays in use.
        """
        control = self._site.control
        for name, target in sent.items():
            sample = telemetry.get(name)
            contact = contacts[name] if contacts else Contact(datetime.min.replace(tzinfo=UTC), now)
            if sample is None or self._follows(name, target, sample):
                self._astray_since.pop(name, None)
                if sample and not self._shortfall(name, now):
                    self._alarms.set(f"following:{name}", None)
                continue
            if not contact:
                continue
            seen_at = sample.seen_at or now
            since = max(self._astray_since.setdefault(name, now), contact.since)
            until = min(seen_at, contact.latest + timedelta(seconds=control.refresh_seconds))
            if (until - since).total_seconds() < control.follow_seconds:
                continue
            self._alarms.set(
                f"following:{name}",
                f"{name} does not follow: set to {target.power_kw:.1f} kW, "
                f"it gives {sample.power_kw:.1f} kW",
            )
            if name in self._machines and name not in excused:
                self._note_shortfall(name, target, sample, now)

    def shift(self, step: timedelta) -> None:
        """The clock has been set."""
        self._astray_since.clear()
        self._shortfalls = {
            name: s._replace(retry_at=s.retry_at + step) for name, s in self._shortfalls.items()
        }

    def _note_shortfall(self, name: str, target: Target, sample: Sample, now: datetime) -> None:
        """The wait doubles each time, so that a passing fault costs about as long as it lasted."""
        charging, control = target.power_kw < 0, self._site.control
        managed_kw = max(0.0, -sample.power_kw if charging else sample.power_kw)
        if managed_kw < abs(target.power_kw):
            wait, last = timedelta(seconds=control.follow_seconds), self._shortfalls.get(name)
            if last and now - last.retry_at < wait + _CLEAN_RECORD:
                wait = 2 * last.wait
            wait = min(wait, timedelta(minutes=control.retry_minutes))
            self._shortfalls[name] = _Shortfall(charging, managed_kw, now + wait, wait)
            del self._astray_since[name]

    def _shortfall(self, name: str, now: datetime) -> _Shortfall | None:
        shortfall = self._shortfalls.get(name)
        return shortfall if shortfall and now < shortfall.retry_at else None

    def _follows(self, name: str, target: Target, sample: Sample) -> bool:
        excess_kw = sample.power_kw - target.power_kw
        if flow := self._flows.get(name):
            released = abs(target.power_kw) >= flow.rating_kw
            excess_kw = 0.0 if released else max(flow.sign * excess_kw, 0.0)
        elif sample.soc is not None:
            left = sample.soc if target.power_kw > 0 else 1 - sample.soc
            if left < _TAPER_SOC:
                excess_kw = sample.power_kw - clip(sample.power_kw, *sorted((0.0, target.power_kw)))
        tolerance_kw = _FOLLOW_TOLERANCE * self._ratings_kw[name]
        return abs(excess_kw) <= tolerance_kw and target.on in (None, sample.on)

    def _limit_kw(self, name: str, charging: bool, telemetry: Telemetry, now: datetime) -> float:
        if (sample := telemetry.get(name)) is None:  # a boiler needs no agent to carry on
            return self._rated_kw[name, False] if name in self._boilers else 0.0
        reported_kw = math.inf if sample.available_kw is None else max(sample.available_kw, 0.0)
        limit_kw = self._limits[name, charging].steadied_kw(reported_kw, now)
        if (shortfall := self._shortfall(name, now)) and shortfall.charging == charging:
            return min(limit_kw, _stepped_kw(shortfall.managed_kw, self._rated_kw[name, charging]))
        return limit_kw

    def _without_room(self, telemetry: Telemetry) -> list[str]:
        """What cannot be run while a store does not say how full it is. Boilers stand in."""
        site = self._site
        if not site.heat or all(telemetry.get(s.name) for s in site.heat_stores):
            return []
        return [m.name for m in site.heat_makers if not (m.is_switched and site.heat.can_dump)]

    def _site_under(self, limits_kw: Mapping[tuple[str, bool], float]) -> Site:
        """The same limits give the same object, since plans go by a site's identity."""
        if (key := tuple(limits_kw.values())) not in self._sites:
            self._sites = dict(list(self._sites.items())[-2:]) | {
                key: self._limited_site(limits_kw)
            }
        return self._sites[key]

    def _limited_site(self, limits_kw: Mapping[tuple[str, bool], float]) -> Site:
        site = self._site
        if limits_kw == self._rated_kw:
            return site
        derated = (
            machine.derated(
                limits_kw.get((machine.name, True), 0.0), limits_kw[machine.name, False]
            )
            for machine in site.machines
        )
        site = site.with_boilers_limited({name: limits_kw[name, False] for name in self._boilers})
        return site.with_machines([machine for machine in derated if machine])

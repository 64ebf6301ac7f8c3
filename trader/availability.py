"""Which machines can be planned with, judged by what they report and by what they do."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from trader.alarms import Alarms
from trader.readings import Sample, Target, Telemetry
from trader.site import Site

_FOLLOW_TOLERANCE = 0.1  # of the asset's rating
# A limit is rounded down to this share of the rating, so that its jitter causes no new plan.
_LIMIT_STEP = 0.05


class _Shortfall(NamedTuple):
    charging: bool
    managed_kw: float
    retry_at: datetime


class Availability:
    def __init__(self, site: Site, alarms: Alarms) -> None:
        self._site, self._alarms = site, alarms
        self._astray_since: dict[str, datetime] = {}
        self._shortfalls: dict[str, _Shortfall] = {}

    def usable_site(self, telemetry: Telemetry, now: datetime) -> Site:
        """The site with derated machines scaled down, and with unusable ones left out."""
        site = self._site
        self._shortfalls = {n: s for n, s in self._shortfalls.items() if now < s.retry_at}
        samples = [telemetry.get(name) for name in site.machine_names]
        if not self._shortfalls and all(s and s.available_kw is None for s in samples):
            return site
        batteries, engines = [], []
        for battery in site.batteries:
            limits_kw = {
                "charge_kw": self._limit_kw(battery.name, battery.charge_kw, telemetry, True),
                "discharge_kw": self._limit_kw(
                    battery.name, battery.discharge_kw, telemetry, False
                ),
            }
            if any(limits_kw.values()):
                batteries.append(battery.model_copy(update=limits_kw))
        for engine in site.engines:
            max_kw = self._limit_kw(engine.name, engine.max_kw, telemetry, False)
            if max_kw and max_kw >= engine.min_kw:
                engines.append(engine.model_copy(update={"max_kw": max_kw}))
        return site.model_copy(update={"batteries": tuple(batteries), "engines": tuple(engines)})

    def read_back(self, sent: Mapping[str, Target], telemetry: Telemetry, now: datetime) -> None:
        """Alarm for an asset that stays off its setpoint, and stop counting on what it lacks."""
        control = self._site.control
        for name, target in sent.items():
            sample = telemetry.get(name)
            if sample is None or self._follows(name, target, sample):
                self._astray_since.pop(name, None)
                if sample and name not in self._shortfalls:
                    self._alarms.set(f"following:{name}", None)
                continue
            since = self._astray_since.setdefault(name, now)
            if now - since < timedelta(seconds=control.follow_seconds):
                continue
            self._alarms.set(
                f"following:{name}",
                f"{name} does not follow: set to {target.power_kw:.1f} kW, "
                f"it gives {sample.power_kw:.1f} kW",
            )
            charging = target.power_kw < 0
            managed_kw = max(0.0, -sample.power_kw if charging else sample.power_kw)
            if name in self._site.machine_names and managed_kw < abs(target.power_kw):
                retry_at = now + timedelta(minutes=control.retry_minutes)
                self._shortfalls[name] = _Shortfall(charging, managed_kw, retry_at)
                del self._astray_since[name]

    def _follows(self, name: str, target: Target, sample: Sample) -> bool:
        excess_kw = sample.power_kw - target.power_kw
        for flow in (flow for flow in self._site.flows if flow.name == name):
            released = abs(target.power_kw) >= flow.rating_kw
            excess_kw = 0.0 if released else max(flow.sign * excess_kw, 0.0)
        tolerance_kw = _FOLLOW_TOLERANCE * self._site.rating_kw(name)
        return abs(excess_kw) <= tolerance_kw and target.on in (None, sample.on)

    def _limit_kw(self, name: str, rated_kw: float, telemetry: Telemetry, charging: bool) -> float:
        if (sample := telemetry.get(name)) is None:
            return 0.0
        limit_kw = rated_kw if sample.available_kw is None else max(sample.available_kw, 0.0)
        if (shortfall := self._shortfalls.get(name)) and shortfall.charging == charging:
            limit_kw = min(limit_kw, shortfall.managed_kw)
        step_kw = _LIMIT_STEP * rated_kw
        return rated_kw if limit_kw >= rated_kw else (limit_kw + 1e-9) // step_kw * step_kw

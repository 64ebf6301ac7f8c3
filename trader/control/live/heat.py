"""Keeps the rules for heat in real time."""

import math
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from trader.accounting.heat import LACKS_HEAT
from trader.alarms import Alarms
from trader.control.guard import heat_running
from trader.site import Site
from trader.site.engine import EngineRange
from trader.site.heat_balance import made_range_kw, reported_made_kw
from trader.site.heat_rules import hold_to_room, serve_heat
from trader.site.names import HEAT
from trader.site.readings import Sample, Target, Telemetry
from trader.site.state import PlantState

_SMOOTHING_S = 120.0  # the water in the pipes bridges shorter swings
_SHORTAGE_LASTS = timedelta(minutes=1)  # a burner needs some time to fire
_SHORT_SHARE, _NOISE_SHARE = 0.05, 0.01  # of the demand, and of all heating
_EMPTY_SOC = 0.02
_PASSIVE = "boilers and stores"  # no asset can have this name


class HeatWatch:
    """While the network lacks heat, boilers and stores are giving all they can."""

    def __init__(self, site: Site, alarms: Alarms, known_kw: float | None = None) -> None:
        """`known_kw` is the demand that was last metered before the start."""
        self._site, self._alarms, self._known_kw = site, alarms, known_kw
        self.demand_kw: float | None = None  # None while its meter is lost and nothing is lacking
        self._last: tuple[datetime, float] | None = None
        self._short_since: datetime | None = None
        self._managed: dict[str, tuple[datetime, float]] = {}  # what they gave then, in kW
        self._noise_kw = _NOISE_SHARE * site.rating_kw(HEAT)

    def observe(self, telemetry: Telemetry, now: datetime) -> None:
        metered = telemetry.get(HEAT)
        if not (sample := metered or self._inferred(telemetry)) or sample.available_kw is None:
            self.demand_kw = self._short_since = None
            return
        asked_kw, delivered_kw = sample.available_kw, sample.heat_kw or 0.0
        is_short = asked_kw - delivered_kw > max(_SHORT_SHARE * asked_kw, self._noise_kw)
        self._short_since = (self._short_since or now) if is_short else None
        has_lasted = abs(now - (self._short_since or now)) >= _SHORTAGE_LASTS
        then, before_kw = self._last or (now, asked_kw)
        kept = 0.0 if has_lasted else math.exp(-abs((now - then).total_seconds()) / _SMOOTHING_S)
        self.demand_kw = kept * before_kw + (1 - kept) * asked_kw
        self._last = now, self.demand_kw
        given_kw, retry = self._given_kw(telemetry, delivered_kw), self._site.control.retry_minutes
        self._managed = {
            name: (time, kw)
            for name, (time, kw) in self._managed.items()
            if abs(now - time) < timedelta(minutes=retry)
            and given_kw.get(name, 0.0) <= kw + self._noise_kw
        }
        if has_lasted:
            self._managed = {name: (now, kw) for name, kw in given_kw.items()}
            self._alarms.set("heat", LACKS_HEAT)
        elif not (metered or self._managed):
            self.demand_kw = None
            self._alarms.set("heat", None)

    def _inferred(self, telemetry: Telemetry) -> Sample | None:
        """Boilers follow the demand, so they stand in for its meter until they give far too little.

        Then the demand that was last known is taken to go on.
        """
        site, last_kw = self._site, self._last[1] if self._last else self._known_kw
        boilers = [sample for b in site.boilers if (sample := telemetry.get(b.name))]
        if not boilers or len(boilers) < len(site.boilers):
            return None
        made_kw = sum(reported_made_kw(site, telemetry).values())
        fired_kw = sum(sample.heat_kw or 0.0 for sample in boilers)
        stores = (telemetry.get(store.name) for store in site.heat_stores)
        supplied_kw, last_kw = made_kw + fired_kw, last_kw or 0.0
        if any(sample and (sample.soc or 0.0) > _EMPTY_SOC for sample in stores):
            return Sample(0.0, available_kw=last_kw, heat_kw=last_kw)
        is_following = not self._managed and 2 * fired_kw >= max(last_kw - made_kw, self._noise_kw)
        asked_kw = supplied_kw if is_following else last_kw
        return Sample(0.0, available_kw=asked_kw, heat_kw=min(supplied_kw, asked_kw))

    def with_boilers_limits(self, telemetry: Telemetry) -> Telemetry:
        """As if each had reported what it managed."""
        limited = {
            name: sample._replace(available_kw=kw if kw > self._noise_kw else 0.0)
            for name, (_, kw) in self._managed.items()
            if (sample := telemetry.get(name))
            and (sample.available_kw is None or kw < sample.available_kw)
        }
        return {**telemetry, **limited} if limited else telemetry

    def _given_kw(self, telemetry: Telemetry, delivered_kw: float) -> dict[str, float]:
        site = self._site
        made_kw = sum(reported_made_kw(site, telemetry).values())
        given_kw = {b.name: s.heat_kw or 0.0 for b in site.boilers if (s := telemetry.get(b.name))}
        return given_kw | {_PASSIVE: max(delivered_kw - made_kw, 0.0)}

    def serve(
        self,
        site: Site,
        state: PlantState,
        targets: dict[str, Target],
        ranges: Mapping[str, EngineRange],
        hours: float,
        spared: Collection[str],
    ) -> None:
        """Without a meter, it goes by the demand that was last seen."""
        demand_kw = self._last[1] if self._last else self._known_kw or 0.0
        needed_kw, _ = made_range_kw(site, state.soc, demand_kw, hours)
        if managed := self._managed.get(_PASSIVE):
            needed_kw = max(needed_kw, demand_kw - managed[1])
        with heat_running(site, targets) as running:
            serve_heat(site, running, ranges, needed_kw, spared)

    def hold(
        self,
        site: Site,
        state: PlantState,
        targets: dict[str, Target],
        ranges: Mapping[str, EngineRange],
        hours: float,
    ) -> None:
        """Without a meter only the stores count as room, or a heater's own thermostat decides."""
        if self.demand_kw is None and not site.boilers:
            site = site.with_machines(site.engines)
        _, room_kw = made_range_kw(site, state.soc, self.demand_kw or 0.0, hours)
        with heat_running(site, targets) as running:
            hold_to_room(site, running, ranges, room_kw)

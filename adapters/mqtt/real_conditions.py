"""A real site's load, sun and heat, for simulated machines to work on."""

from collections.abc import Callable, Mapping
from datetime import datetime, timedelta

from adapters.mqtt.link import Link
from adapters.mqtt.settings import Mqtt
from adapters.mqtt.telemetry import TelemetryInbox
from trader.alarms import Alarms
from trader.inputs.timeline import AMBIENT
from trader.site import Site
from trader.site.names import EV, GRID, LOAD
from trader.site.readings import Sample

_FIRST_TELEMETRY = timedelta(seconds=15)


class RealConditions:
    """It only listens. A machine that has never reported is taken not to have been bought yet."""

    def __init__(
        self, site: Site, settings: Mqtt, link: Link, now: Callable[[], datetime], alarms: Alarms
    ) -> None:
        self._site, self._now, self._alarms = site, now, alarms
        max_age = timedelta(seconds=site.control.stale_seconds)
        self._inbox = TelemetryInbox(
            site, settings.model_copy(update={"derive": None}), link, now, max_age
        )
        self._ambient_kw = dict.fromkeys(AMBIENT, 0.0)
        self._heard: set[str] = set()
        self._alarmed_from = now() + _FIRST_TELEMETRY

    def __call__(self, _: datetime) -> list[float]:
        """As last metered."""
        return list(self._ambient_kw.values())

    def look(self) -> bool:
        """Takes in the latest telemetry, and returns whether it tells all that is needed."""
        self._inbox.excuse_silences()
        problems = self._inbox.problems()
        samples = {name: sample for name, sample in self._inbox.samples(problems).items() if sample}
        self._heard |= samples.keys()
        needed = set(self._site.ambient)
        if LOAD in needed and LOAD not in samples:
            needed = (needed - {LOAD}) | {GRID} | (self._heard & set(self._site.machine_names))
        lacking = "; ".join(f"{name}: {problems[name]}" for name in sorted(needed - samples.keys()))
        if not lacking:
            self._take(samples)
        if self._now() >= self._alarmed_from:
            self._alarms.set(
                "meters", f"the real meters are missing ({lacking})" if lacking else None
            )
        return not lacking

    def _take(self, samples: Mapping[str, Sample]) -> None:
        for name, series in self._site.ambient.items():
            if name == LOAD:
                supplies_kw = (sample.power_kw for sample in samples.values())
                load = samples.get(LOAD)
                self._ambient_kw[series] = load.power_kw if load else sum(supplies_kw)
            else:
                sample = samples[name]
                offer_kw = -sample.power_kw if name == EV else sample.power_kw
                self._ambient_kw[series] = max(offer_kw, sample.available_kw or 0.0, 0.0)

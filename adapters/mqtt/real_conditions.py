"""A real site's load, sun and heat, for simulated machines to work on."""

from collections.abc import Callable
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

    def look(self) -> set[str]:
        """Takes in the latest telemetry. Returns the meters that cannot be simulated from it."""
        self._inbox.excuse_silences()
        problems, ambient = self._inbox.problems(), self._site.ambient
        samples = {name: sample for name, sample in self._inbox.samples(problems).items() if sample}
        self._heard |= samples.keys()
        needed = set(ambient)
        if LOAD in needed and LOAD not in samples:
            needed = (needed - {LOAD}) | {GRID} | (self._heard & set(self._site.machine_names))
        if not (lacking := needed - samples.keys()) and LOAD in ambient:
            samples.setdefault(LOAD, Sample(sum(sample.power_kw for sample in samples.values())))
        for name in ambient.keys() & samples.keys():
            self._ambient_kw[ambient[name]] = _offer_kw(name, samples[name])
        if self._now() >= self._alarmed_from:
            why = "; ".join(f"{name}: {problems[name]}" for name in sorted(lacking))
            self._alarms.set("meters", f"the real meters are missing ({why})" if why else None)
        return (ambient.keys() - samples.keys()) | {GRID} if lacking else set()


def _offer_kw(name: str, sample: Sample) -> float:
    if name == LOAD:
        return sample.power_kw
    return max(-sample.power_kw if name == EV else sample.power_kw, sample.available_kw or 0.0, 0.0)

"""Makes the site's telemetry out of the devices' readings."""

import asyncio
import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

from adapters.devices.driver import BATTERY, Driver
from adapters.devices.profile import BATTERY_READINGS
from adapters.devices.transport import TIMEOUT_S
from trader.site import Site
from trader.site.names import GRID, LOAD, PV

log = logging.getLogger(__name__)

_DUSK = 0.05  # of the PV's rating
_CHECKED_WH, _SLACK_WH, _SLACK = 300.0, 50.0, 0.3


class CounterCheck:
    """Money is settled by the counters, so they are withheld while the power contradicts them."""

    def __init__(self, label: str) -> None:
        self._label, self.is_sound = label, True
        self._last: tuple[float, float] | None = None  # the time and the net count
        self._opening_wh: float | None = None
        self._net_wh = self._gross_wh = 0.0

    def take(self, now_s: float, power_w: float, count_wh: float, most_s: float) -> None:
        """It compares from one change of the count to another, as some are seldom renewed."""
        (then_s, last_wh), self._last = self._last or (-math.inf, count_wh), (now_s, count_wh)
        if now_s - then_s > most_s:
            self._opening_wh = None
            return
        self._net_wh += power_w * (now_s - then_s) / 3600
        self._gross_wh += abs(power_w) * (now_s - then_s) / 3600
        if count_wh == last_wh or (self._opening_wh is not None and self._gross_wh < _CHECKED_WH):
            return
        if self._opening_wh is not None:
            self._judge(count_wh - self._opening_wh)
        self._opening_wh, self._net_wh, self._gross_wh = count_wh, 0.0, 0.0

    def _judge(self, counted_wh: float) -> None:
        was_sound = self.is_sound
        self.is_sound = abs(counted_wh - self._net_wh) <= _SLACK_WH + _SLACK * self._gross_wh
        if was_sound and not self.is_sound:
            log.warning(
                "%s: its counters show a net import of %.0f Wh where its power gives %.0f Wh, so "
                'they are withheld; if import and export are swapped, add flip = ["counters"]',
                *(self._label, counted_wh, self._net_wh),
            )


class Meters:
    """The grid is that of the first device that has it. PV is the sum of all."""

    def __init__(self, site: Site, drivers: Sequence[Driver], derived: str | None) -> None:
        self._site, self._drivers = site, drivers
        self._checks = {driver: CounterCheck(driver.label) for driver in drivers}
        self._last_pv_w: dict[Driver, float] = {}
        served = {GRID, LOAD, PV, *(driver.device.battery for driver in drivers)}
        self.unserved = [name for name in site.metered_names if name not in served]
        is_whole = set(self.unserved) <= set(site.heat_only_names)
        self.gives_load = site.has_load and is_whole and derived != LOAD

    def telemetry(self, driver: Driver) -> Iterator[tuple[str, dict[str, Any]]]:
        """What this device's new readings are news of."""
        own, pv_w = driver.readings, self._pv_w()
        if driver.device.battery and own.keys() >= BATTERY_READINGS:
            yield driver.device.battery, self._battery(driver)
        if self._site.pv and self._reading(driver, PV) is not None and pv_w is not None:
            yield PV, {"power_kw": _kw(pv_w), "available_kw": self._offer_kw(driver, pv_w)}
        if driver is next((d for d in self._drivers if self._reading(d, GRID) is not None), None):
            yield GRID, {"power_kw": _kw(own["grid_w"]), **self._counters(driver)}
            if self.gives_load and (load_w := self._load_w()) is not None:
                yield LOAD, {"power_kw": _kw(load_w)}

    def _load_w(self) -> float | None:
        """With the inverters' losses, if they measure on their DC side."""
        grids_w = (self._reading(driver, GRID) for driver in self._drivers)
        parts_w = [
            next((w for w in grids_w if w is not None), None),
            self._pv_w(),
            *(self._reading(d, BATTERY) for d in self._drivers if d.device.battery),
        ]
        return None if None in parts_w else sum(filter(None, parts_w))

    def _reading(self, driver: Driver, name: str) -> float | None:
        is_fresh = asyncio.get_running_loop().time() - driver.read_s < self._most_age_s(driver)
        is_wanted = name == BATTERY or name in driver.device.reports
        return driver.readings.get(f"{name}_w") if is_fresh and is_wanted else None

    def _most_age_s(self, driver: Driver) -> float:
        return driver.device.poll_seconds + 2 * TIMEOUT_S

    def _pv_w(self) -> float | None:
        """An inverter that fell silent at dusk is asleep. One that did so in the sun is missed."""
        if not self._site.pv:
            return 0.0
        readings_w = {driver: self._reading(driver, PV) for driver in self._drivers}
        present_w = {driver: max(w, 0.0) for driver, w in readings_w.items() if w is not None}
        self._last_pv_w |= present_w
        silent_w = sum(w for driver, w in self._last_pv_w.items() if driver not in present_w)
        return sum(present_w.values()) if silent_w <= _DUSK * 1000 * self._site.pv.peak_kw else None

    def _offer_kw(self, driver: Driver, pv_w: float) -> float | None:
        offer_w = driver.readings.get("pv_available_w", -math.inf)
        return _kw(offer_w) if len(self._last_pv_w) == 1 and offer_w >= pv_w else None

    def _battery(self, driver: Driver) -> dict[str, Any]:
        own = driver.readings
        is_barred = BATTERY in driver.channels and driver.obstacle(BATTERY)
        available_w = 0.0 if is_barred else own.get("available_w")
        return {
            "power_kw": _kw(own["battery_w"]),
            "soc": round(own["soc_pct"] / 100, 5),
            "available_kw": available_w and _kw(available_w),
        }

    def _counters(self, driver: Driver) -> dict[str, float]:
        own, check = driver.readings, self._checks[driver]
        if not own.keys() >= {"import_wh", "export_wh"}:
            return {}
        net_wh = own["import_wh"] - own["export_wh"]
        check.take(driver.read_s, own["grid_w"], net_wh, self._most_age_s(driver))
        counts = {"import_kwh": _kw(own["import_wh"]), "export_kwh": _kw(own["export_wh"])}
        return counts if check.is_sound else {}


def _kw(watts: float) -> float:
    return round(watts / 1000, 4) + 0.0

"""Guides the user from a device's address to its table in the site file."""

import json
import tomllib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from adapters.clocks import WallClock
from adapters.devices.commissioning import (
    TEST_SHARE,
    Finding,
    check_balance,
    find_profiles,
    measure,
    running,
    try_direction,
    try_timer,
)
from adapters.devices.driver import BATTERY, Driver
from adapters.devices.opening import open_drivers
from adapters.devices.profile import BATTERY_READINGS
from adapters.devices.settings import Device, Flip, shipped_profiles
from adapters.files.site_file import validate
from plant_trader.inputs.site_file import SiteFile
from plant_trader.service.bridge import cautions, lacks_a_timer, provenance
from trader.errors import InputError

LOCAL_BROKER = "mqtt://127.0.0.1:1883"
_NEEDED_SOC = 0.05  # of room or charge, for a test
_LONGEST_TIMER_TEST_S = 300
_Test = Callable[[Sequence[Driver]], Awaitable[Finding]]
_SHOWN = {
    "grid_w": ("Grid", 1000, "kW", "positive when the site imports"),
    "pv_w": ("PV", 1000, "kW", ""),
    "battery_w": ("Battery", 1000, "kW", "positive when it discharges"),
    "soc_pct": ("Charge", 1, "%", ""),
    "import_wh": ("Imported", 1000, "kWh", ""),
    "export_wh": ("Exported", 1000, "kWh", ""),
}


@dataclass
class Setup:
    """Questions are asked only while no device is connected."""

    site: SiteFile
    path: Path
    folder: Path
    say: Callable[[str], None]
    confirm: Callable[[str], bool]

    async def add(self, given: Mapping[str, Any]) -> bool:
        """`given` has the keys of a `[[devices]]` table. Returns whether the device is sound."""
        table = dict(given)
        is_modbus = str(table["url"]).startswith("modbus:")
        stand_in = {"profile": "sunspec" if is_modbus else "home-assistant"}
        device = validate(stand_in | table, Device, "the options")
        if any(
            (own.url, own.unit, own.entities) == (device.url, device.unit, device.entities)
            for own in self.site.devices
        ):
            raise InputError(
                f"{self.path} has that device already; leave out its address to check it"
            )
        if "profile" not in table and is_modbus:
            device = device.model_copy(update={"profile": await self._find_profile(device)})
        served = [own.battery for own in self.site.devices]
        free = [battery.name for battery in self.site.batteries if battery.name not in served]
        if device.battery not in (None, *free):
            raise InputError(
                "--battery must be one of the site's that has no device yet: "
                f"{', '.join(free) or 'there is none'}"
            )
        device, is_sound = await self._try(device, self.site.devices, free)
        if is_sound:
            self._save(device)
        return is_sound

    async def check(self) -> bool:
        """Those that the site file has."""
        if not self.site.devices:
            raise InputError(f"{self.path} has no [[devices]]; give the address of the first")
        verdicts = []
        for device in self.site.devices:
            others = [other for other in self.site.devices if other is not device]
            better, is_sound = await self._try(device, others, [])
            if better != device:
                self.say(f"\nChange its table in {self.path} to this:\n\n{self._table(better)}")
            verdicts.append(is_sound)
        return all(verdicts)

    async def _find_profile(self, device: Device) -> str:
        self.say(f"Looking at {device.url}. Nothing is written to it unless you agree.")
        names = await find_profiles(self.site, device.url, device.unit)
        if len(names) > 1:
            self.say(f"Its registers fit several profiles: {', '.join(names)}.")
        for name in names:
            if len(names) == 1 or self.confirm(f"Is it {name}?"):
                return name
        raise InputError(
            f"{device.url} answers, but no profile was found for it; give --unit if it has an "
            "unusual one, or --profile with a profile of your own"
        )

    @asynccontextmanager
    async def _driving(
        self, device: Device, others: Sequence[Device]
    ) -> AsyncIterator[list[Driver]]:
        """The one that is tried comes last."""
        async with (
            open_drivers(self.site, [*others, device], self.folder, WallClock().now) as drivers,
            running(drivers),
        ):
            yield drivers

    async def _try(
        self, device: Device, others: Sequence[Device], free: Sequence[str]
    ) -> tuple[Device, bool]:
        async with self._driving(device, others) as drivers:
            driver = drivers[-1]
            self._describe(driver)
            powers = await measure(drivers, driver)
        if not self._show_readings(driver):
            return device, False
        has_battery = driver.readings.keys() >= BATTERY_READINGS
        if has_battery and not device.battery:
            names = (n for n in free if len(free) == 1 or self.confirm(f"Is its battery {n!r}?"))
            device = device.model_copy(update={"battery": next(names, None)})
        if has_battery and not device.battery:
            self.say("No battery of the site file is left for it. Its own then counts as load.")
        elif not has_battery and driver.profile.battery and free:
            self.say("Its battery cannot be read, so it serves none.")
            if device.profile not in shipped_profiles():
                return device, False
        every: tuple[Flip, ...] = ("grid", "pv", "battery")
        signs = [
            s for s in every if f"{s}_w" in driver.readings and s in (*device.reports, BATTERY)
        ]
        balance = check_balance(self.site, powers, signs)
        device = self._after(balance, device)
        if balance.is_final or not (device.battery and driver.profile.battery):
            return device, not balance.is_fault
        device, findings = await self._test_battery(device, others)
        if faults := [finding for finding in findings or [balance] if finding.is_fault]:
            self.say("\nIt is not ready. Check its settings and the profile, and try again.")
        return device, not faults

    def _describe(self, driver: Driver) -> None:
        profile = driver.profile
        self.say(f"\n{driver.label}\n{provenance(driver.device.profile, profile)}")
        if profile.identify and not driver.is_identified():
            self.say("The device does not give the maker's name that this profile expects.")
        for line in (*profile.prepare, *driver.conflicts):
            self.say(f"- {line}")

    def _show_readings(self, driver: Driver) -> bool:
        """Returns whether it gives what it must."""
        self.say("\nIt reads:")
        for name, (label, divisor, unit, hint) in _SHOWN.items():
            if name in driver.readings:
                value = f"{driver.readings[name] / divisor:10.2f} {unit}"
                self.say(f"  {label:<9}{value:<16}{hint}".rstrip())
            elif name in driver.profile.readings and not name.endswith("_wh"):
                self.say(f"  {label:<9}no value: {driver.lack(name)}")
        readings = driver.readings
        if not readings.keys() & {"grid_w", "pv_w", "battery_w"}:
            self.say("That is not enough. Check the profile and the unit.")
        elif driver.battery and not readings.keys() >= BATTERY_READINGS:
            self.say("Its battery cannot be read. Check the profile and the unit.")
        elif not 0 <= readings.get("soc_pct", 0.0) <= 105:
            self.say("That charge is impossible. Check the profile's factor and word order.")
        else:
            return True
        return False

    def _after(self, finding: Finding, device: Device) -> Device:
        self.say(f"\n{finding.text}")
        flips = tuple(sorted({*device.flip} ^ {*finding.flips}))
        return device.model_copy(update={"flip": flips}) if finding.flips else device

    async def _test_battery(
        self, device: Device, others: Sequence[Device]
    ) -> tuple[Device, list[Finding]]:
        async with self._driving(device, others) as drivers:
            driver = drivers[-1]
        own_w, findings = driver.readings.get("battery_w", 0.0), []
        self.say("\n" + "\n".join(cautions(self.site, driver)))
        if lacks_a_timer(driver) and not device.accept_no_timer:
            if not self.confirm("Do you accept that this battery has no timer?"):
                return device, []
            device = device.model_copy(update={"accept_no_timer": True})
        for question, seconds, test in self._tests(driver, own_w):
            if self.confirm(f"{question} It takes about {seconds:.0f} seconds."):
                async with self._driving(device, others) as drivers:
                    findings.append(await test(drivers))
                device = self._after(findings[-1], device)
                if drivers[-1].memory.taken:
                    findings.append(Finding("It could not be released. Check it by hand.", True))
                    self.say(findings[-1].text)
                if findings[-1].is_fault:
                    break
        return device, findings

    def _tests(self, driver: Driver, own_w: float) -> Iterator[tuple[str, float, _Test]]:
        """Each with its question and length. `own_w` is what the battery gives when left alone."""
        assert driver.battery
        assert driver.profile.battery
        battery, soc, possible_kw = driver.battery, driver.readings.get("soc_pct", 50) / 100, []
        for verb, power_kw, room in (
            ("Charge", -TEST_SHARE * battery.charge_kw, battery.max_soc - soc),
            ("Discharge", TEST_SHARE * battery.discharge_kw, soc - battery.min_soc),
        ):
            if room < _NEEDED_SOC:
                self.say(f"At {soc:.0%}, it cannot {verb.lower()}. Test that at another time.")
                continue
            possible_kw.append(power_kw)
            question = f"{verb} the battery at {abs(power_kw):g} kW for a short test?"
            yield question, 40, partial(_direction, 1000 * power_kw)
        timer_s = driver.profile.battery.timer_seconds
        if timer_s and timer_s > _LONGEST_TIMER_TEST_S:
            self.say("Its timer is too long to be tested here.")
        elif timer_s and possible_kw:
            power_kw = max(possible_kw, key=lambda kw: abs(1000 * kw - own_w))
            question = f"Test its timer, by leaving it at {power_kw:+g} kW as a crash would?"
            yield question, timer_s + 25, partial(_timer, 1000 * power_kw, timer_s)

    def _table(self, device: Device) -> str:
        settings = device.model_dump(mode="json", exclude_defaults=True)
        folder = self.path.absolute().parent
        if device.profile not in shipped_profiles():
            settings["profile"] = _seen_from(folder, Path(device.profile))
        if device.token and device.token.file:
            settings["token"] = {"file": _seen_from(folder, device.token.file)}
        return "".join(["[[devices]]\n", *(f"{k} = {_toml(v)}\n" for k, v in settings.items())])

    def _save(self, device: Device) -> None:
        text = self._table(device)
        if "mqtt" not in self.site.model_fields_set:
            text += f'\n[mqtt]\nurl = "{LOCAL_BROKER}"\n'
        self.say(f"\nThe site file needs this:\n\n{text}")
        if self.site.member_of or not self.confirm(f"Add it to {self.path}?"):
            return
        try:
            tomllib.loads(f"{self.path.read_text(encoding='utf-8-sig')}\n{text}")
            with self.path.open("a", encoding="utf-8") as file:
                file.write(f"\n{text}")
        except (OSError, ValueError) as error:
            why = error.strerror if isinstance(error, OSError) else "it is not plain TOML in UTF-8"
            self.say(f"{self.path} is not changed ({why}). Add the lines by hand.")
        else:
            self.say(
                "Added. With a broker running, start these two, which command nothing:\n"
                f"  trader bridge {self.path} --read-only\n  trader run {self.path} --shadow"
            )


async def _direction(power_w: float, drivers: Sequence[Driver]) -> Finding:
    return await try_direction(drivers, drivers[-1], power_w)


async def _timer(power_w: float, timer_s: float, drivers: Sequence[Driver]) -> Finding:
    return await try_timer(drivers[-1], power_w, timer_s)


def _seen_from(folder: Path, path: Path) -> str:
    path = path.absolute()
    return str(path.relative_to(folder) if path.is_relative_to(folder) else path)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(inner)}" for key, inner in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)

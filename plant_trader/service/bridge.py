"""Runs the bridge until it is stopped."""

import logging
from collections.abc import Iterator
from pathlib import Path

from adapters.clocks import WallClock
from adapters.devices.bridge import Bridge
from adapters.devices.driver import BATTERY, Driver
from adapters.devices.opening import open_drivers
from adapters.devices.profile import Profile
from adapters.devices.settings import shipped_profiles
from adapters.mqtt.broker_link import BrokerLink, client_id
from plant_trader.inputs.pool_file import Pool, in_force
from plant_trader.inputs.site_file import SiteFile
from plant_trader.service.run import stop_on_signals
from trader.errors import InputError
from trader.site.names import LOAD, PV

log = logging.getLogger(__name__)

NO_TIMER = (
    "It has no timer that ends a command. If the bridge crashes or loses its connection, the "
    "battery stays forced until the bridge is back."
)


def site_of(settings: SiteFile, member: str | None) -> SiteFile:
    """A pool's member has the pool's topics and broker."""
    if not isinstance(settings, Pool):
        if member:
            raise InputError("--member goes with a pool file; leave it out")
        return settings
    today = settings.calendar.day_of(WallClock().now())
    if not (found := in_force(settings.members.get(member or "", ()), today)):
        some = ", ".join(list(settings.members)[:10])
        raise InputError(settings.problems.get(member or "", f"give --member, as one of {some}"))
    return found[0].settings


def provenance(name: str, profile: Profile) -> str:
    if name not in shipped_profiles():
        return f"The profile {name} is your own."
    return (
        f"The profile {name} has never been tried on real hardware. Its facts come from "
        f"{'; '.join(profile.sources)}."
    )


def lacks_a_timer(driver: Driver) -> bool:
    commands = driver.profile.battery
    return bool(driver.battery and commands and not commands.timer_seconds)


def _left_changed(profile: Profile) -> list[str]:
    """The settings that a command changes, and that the release leaves so."""
    return sorted(
        {
            name
            for commands in filter(None, (profile.battery, profile.pv))
            for step in commands.every_step
            for name, term in step.items()
            if isinstance(term, int | float | str)
            and not any(name in own for own in commands.release)
        }
    )


def cautions(site: SiteFile, driver: Driver) -> Iterator[str]:
    """What commanding this device cannot do, or cannot undo."""
    profile = driver.profile
    if lacks_a_timer(driver):
        yield NO_TIMER
    elif driver.battery and profile.battery:
        yield f"Its timer should end a command {profile.battery.timer_seconds:g} s after a crash."
    if driver.battery and BATTERY not in driver.channels:
        yield "Its profile has no commands for the battery."
    if driver.device.profile not in shipped_profiles() and (left := _left_changed(profile)):
        yield f"Its release does not put back {', '.join(left)}. Make sure that it need not."
    if driver.battery and site.reserve_names:
        yield "The bridge answers no calls on reserves, so sell none from this battery."
    if PV in site.controlled_names and PV in driver.device.reports and "pv_w" in profile.readings:
        if not profile.pv:
            yield "Its PV cannot be curtailed, so set curtailable = false under [pv]."
        elif not profile.pv.timer_seconds:
            yield "A limit on its PV has no timer, and outlasts a crash until the bridge is back."


async def run_bridge(site: SiteFile, broker: str | None, folder: Path, read_only: bool) -> bool:
    """Returns whether every device was released."""
    if not site.devices:
        raise InputError("the site file has no [[devices]]; add one with `trader bridge-setup`")
    if not (url := broker or site.mqtt.url):
        raise InputError("the bridge needs a broker; set url under [mqtt], or give --broker")
    now, name = WallClock().now, client_id(site.name, site.mqtt.prefix, "bridge")
    async with open_drivers(site, site.devices, folder, now) as drivers:
        for driver in drivers:
            log.warning("%s: %s", driver.label, provenance(driver.device.profile, driver.profile))
            if lacks_a_timer(driver) and not (read_only or driver.device.accept_no_timer):
                raise InputError(
                    f"{driver.label}: {NO_TIMER} To accept that, add accept_no_timer = true to "
                    "the device. To only read it, give --read-only."
                )
            for caution in () if read_only else cautions(site, driver):
                log.warning("%s: %s", driver.label, caution)
        link = BrokerLink(url, site.mqtt, name)
        bridge = Bridge(site, site.mqtt, drivers, link, now, read_only)
        if unserved := bridge.meters.unserved:
            log.warning("no device serves %s, so another controller must", ", ".join(unserved))
        if site.has_load and not bridge.meters.gives_load and site.mqtt.derive != LOAD:
            log.warning('the load cannot be worked out here; set derive = "load" under [mqtt]')
        stop = stop_on_signals()
        async with link.running():
            return await bridge.run(stop)

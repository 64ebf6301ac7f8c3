"""Finds a device's profile, and tries its signs and its commands by what is measured."""

import asyncio
import math
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from itertools import combinations
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from adapters.clocks import WallClock
from adapters.devices.driver import BATTERY, Driver, Wish, driving
from adapters.devices.opening import open_drivers
from adapters.devices.profile import load_profile
from adapters.devices.settings import Device, Flip, shipped_profiles
from adapters.devices.transport import UnreachableError
from trader.errors import InputError
from trader.site import Site

TEST_SHARE = 0.2  # of the battery's power
_HANG_UP_S = 0.3  # for a device that takes one client to notice that the last has gone
_SAMPLES, _SETTLE_S, _GRID_LAG_S = 3, 30.0, 3.0
_TIMER_GRACE_S = 10.0
_RUNAWAY = 3.0  # times the test's power
_TOLERANCE_W, _LOSSES = 100.0, 0.08


class Powers(NamedTuple):
    """NaN for what no device reports."""

    grid_w: float
    pv_w: float
    battery_w: float  # of the device that is tried
    others_w: float

    def load_w(self, flips: Iterable[str] = ()) -> float:
        flipped = {f"{flip}_w" for flip in flips}
        parts_w = (-w if name in flipped else w for name, w in self._asdict().items())
        return sum(w for w in parts_w if math.isfinite(w))


class Finding(NamedTuple):
    text: str
    is_fault: bool = False
    flips: tuple[Flip, ...] = ()  # the signs that it shows to be wrong
    is_final: bool = False  # no test could clear it up


async def find_profiles(site: Site, url: str, unit: int | None) -> list[str]:
    """The one that names its maker, or else all whose readings make sense. Nothing is written."""
    profiles = {name: load_profile(name) for name in shipped_profiles()}
    order = sorted(profiles, key=lambda name: (not profiles[name].identify, name == "sunspec"))
    fitting, problems = [], []
    for name in (name for name in order if profiles[name].is_modbus):
        device = Device(profile=name, url=url, unit=unit)
        with TemporaryDirectory() as folder:
            async with open_drivers(site, [device], Path(folder), WallClock().now) as (driver,):
                try:
                    await driver.connect()
                except UnreachableError as error:
                    problems.append(str(error))
        await asyncio.sleep(_HANG_UP_S)
        if driver.is_identified():
            return [name]
        readings = driver.readings
        has_battery = "battery_w" in readings and 0 <= readings.get("soc_pct", -1) <= 100
        is_meter = name == "sunspec" or readings.keys() >= {"grid_w", "pv_w"}
        fitting += [name] * bool(
            not driver.profile.identify and readings and (has_battery or is_meter)
        )
    if not fitting and len(problems) == sum(profile.is_modbus for profile in profiles.values()):
        raise InputError(f"{url}: {problems[0]}")
    return fitting


@asynccontextmanager
async def running(drivers: Sequence[Driver]) -> AsyncIterator[None]:
    """Drives them, once each has been reached."""
    for driver in drivers:
        try:
            await driver.connect()
        except UnreachableError as error:
            raise InputError(f"{driver.label}: {error}") from None
    async with driving(drivers):
        yield


async def measure(drivers: Sequence[Driver], tried: Driver) -> Powers:
    samples = []
    for _ in range(_SAMPLES):
        await asyncio.sleep(max(driver.device.poll_seconds for driver in drivers))
        grids_w, pvs_w = (
            [
                w
                for d in drivers
                if n in d.device.reports and (w := d.readings.get(f"{n}_w")) is not None
            ]
            for n in ("grid", "pv")
        )
        others_w = sum(d.readings.get("battery_w", 0.0) for d in drivers if d is not tried)
        own_w = tried.readings.get("battery_w", math.nan)
        samples.append(
            (next(iter(grids_w), math.nan), sum(pvs_w) if pvs_w else math.nan, own_w, others_w)
        )
    return Powers(*map(median, zip(*samples, strict=True)))


def check_balance(site: Site, powers: Powers, own: Sequence[Flip]) -> Finding:
    """What the grid, PV and batteries supply is the load. `own` are this device's signs."""
    sizes_w = [abs(w) for w in powers if math.isfinite(w)]
    tolerance_w = _TOLERANCE_W + _LOSSES * max(sizes_w)
    batteries_kw = sum(site.rating_kw(battery.name) for battery in site.batteries)
    most_kw = {
        "grid": site.rating_kw("grid"),
        "pv": site.pv and site.pv.peak_kw,
        "battery": batteries_kw,
    }
    for name, kw in most_kw.items():
        if kw and abs(getattr(powers, f"{name}_w")) > 2000 * kw:
            return Finding(
                f"The power of {name} is far beyond its size. Check the profile's factors and word "
                "order, and the sizes in the site file.",
                is_fault=True,
                is_final=True,
            )
    if "pv" in own and powers.pv_w < -tolerance_w:
        return Finding("The PV's power is negative, so its sign is reversed.", flips=("pv",))
    if math.isnan(powers.grid_w):
        return Finding("Without a grid meter, the signs cannot be checked against each other.")
    most_w = math.inf if site.has_load else tolerance_w
    signs = [sign for sign in own if sign != "pv"]
    fitting = [
        flips
        for count in range(len(signs) + 1)
        for flips in combinations(signs, count)
        if -tolerance_w <= powers.load_w(flips) <= most_w
    ]
    load = f"These powers leave {powers.load_w() / 1000:.2f} kW for the load"
    if () in fitting:
        doubt = " A reversed sign would be possible too at this moment." * (len(fitting) > 1)
        return Finding(f"{load}, which is possible.{doubt}")
    if len(fitting) == 1:
        names = " and ".join(fitting[0])
        return Finding(
            f"{load}, which is impossible. It fits once the sign of {names} is reversed.",
            flips=fitting[0],
        )
    cause = "A sign is reversed" if fitting else "A meter is missing, or the profile is wrong"
    return Finding(f"{load}, which is impossible. {cause}.", True)


async def _reach(tried: Driver, wanted_w: float, test_w: float) -> Finding | None:
    """Commands a power and waits for it, in either sign. A fault ends the test at once."""
    loop = asyncio.get_running_loop()
    tried.tell(BATTERY, Wish(wanted_w, loop.time() + 2 * _SETTLE_S, is_urgent=True))
    give_up_s = loop.time() + _SETTLE_S
    while loop.time() < give_up_s:
        await asyncio.sleep(tried.device.poll_seconds)
        if refusal := tried.channels[BATTERY].refusal:
            return Finding(f"The device cannot be commanded: {refusal}.", True)
        size_w = abs(tried.readings.get("battery_w", math.nan))
        if wanted_w and size_w > _RUNAWAY * abs(wanted_w):
            return Finding(
                f"Set to {abs(wanted_w) / 1000:.2f} kW, it went to {size_w / 1000:.2f} kW. "
                "Check the factor of the command.",
                True,
            )
        if abs(size_w - abs(wanted_w)) < abs(test_w) / 4:
            break
    await asyncio.sleep(_GRID_LAG_S)
    return None


async def try_direction(drivers: Sequence[Driver], tried: Driver, power_w: float) -> Finding:
    """The battery rests, follows, and rests again, so that a change of the load shows."""
    phases = []
    for wanted_w in (0.0, power_w, 0.0):
        if fault := await _reach(tried, wanted_w, power_w):
            return fault
        phases.append(await measure(drivers, tried))
        if not abs(phases[0].battery_w) < abs(power_w) / 2:
            return Finding(
                "The writes were accepted, but the battery does not rest. It gives "
                f"{phases[0].battery_w / 1000:.2f} kW.",
                True,
            )
    return _judge(power_w, *phases)


async def try_timer(tried: Driver, power_w: float, timer_s: float) -> Finding:
    """Falls silent during a command, as a crashed bridge does. It ends the driver's run."""
    if fault := await _reach(tried, 0.0, power_w) or await _reach(tried, power_w, power_w):
        return fault
    tried.stop()
    await asyncio.sleep(timer_s + _TIMER_GRACE_S)
    try:
        await tried.connect()
    except UnreachableError as error:
        return Finding(f"It could not be read afterwards: {error}.", True)
    seen_w = tried.readings.get("battery_w", math.nan)
    seen = (
        f"After {timer_s + _TIMER_GRACE_S:g} s of silence, the battery gave {seen_w / 1000:+.2f} kW"
    )
    if abs(seen_w - power_w) > abs(power_w) / 4:
        return Finding(f"{seen}. So its timer has ended the command.")
    return Finding(
        f"{seen}, as commanded. So its timer is not armed, or is longer than that.", True
    )


def _judge(power_w: float, before: Powers, during: Powers, after: Powers) -> Finding:
    rests_w = [phase.load_w() - phase.battery_w for phase in (before, after)]
    relief_w = sum(rests_w) / 2 - (during.load_w() - during.battery_w)
    own, at_grid = during.battery_w / power_w, relief_w / power_w
    seen = (
        f"Set to {power_w / 1000:+.2f} kW, the battery reported {during.battery_w / 1000:+.2f} kW"
    )
    if not 0.7 <= abs(own) <= 1.3:
        return Finding(f"{seen}. The writes were accepted, but it did not follow.", True)
    is_steady = abs(rests_w[0] - rests_w[1]) < abs(power_w) / 2 and 0.5 <= abs(at_grid) <= 1.5
    if math.isnan(during.grid_w) or not is_steady:
        why = (
            "There is no grid meter"
            if math.isnan(during.grid_w)
            else "The grid's power did not move in step"
        )
        return Finding(f"{seen}. {why}, so only the battery's own meter shows that.", own < 0)
    seen += f", and the import changed by {-relief_w / 1000:+.2f} kW"
    if own < 0 and at_grid < 0:
        return Finding(f"{seen}. The command has the wrong sign, or both readings have.", True)
    if own < 0 or at_grid < 0:
        wrong: Flip = "battery" if own < 0 else "grid"
        return Finding(f"{seen}. The sign of {wrong} is reversed.", flips=(wrong,))
    return Finding(f"{seen}. That is right.")

"""From an address to a table in the site file, and what is said of a faulty profile."""

import asyncio
import re

import pytest

from adapters.devices.commissioning import Powers, check_balance
from adapters.devices.profile import load_profile
from adapters.mqtt.embedded_broker import LOOPBACK
from adapters.simulation.inverters.vendors import INVERTERS
from plant_trader.inputs.site_file import load_site_file
from plant_trader.service.bridge import site_of
from plant_trader.service.bridge_setup import Setup
from tests.devices.bench import HOME, DeviceBench
from tests.pool.pools import write_pool
from tests.project.test_manual import blocks
from tests.support import ROOT, make_site, write_site
from trader.errors import InputError

OWN = """
title = "Mine"
[points]
grid = { address = 315, table = "input", type = "float32" }
pv = { address = 327, table = "input", type = "float32" }
battery = { address = 415, table = "input", type = "float32" }
soc = { address = 302, table = "input" }
setpoint = { address = 706, type = "float32", volatile = true }
[readings]
grid_w = "=grid"
pv_w = "=pv"
battery_w = "=battery"
soc_pct = "=soc"
[battery]
timer_seconds = 60
command = [{ setpoint = "=power_w" }]
release = [{ setpoint = 0 }]
"""


def set_up(folder, kind, answer=lambda _: True, before=lambda _: None, **given):
    bench, said = DeviceBench(folder, kind), []
    bench.with_bridge, path = False, write_site(folder / "site.toml", **HOME)

    def confirm(question):
        said.append(question)
        return answer(question)

    async def script():
        before(bench)
        await asyncio.sleep(10)
        setup = Setup(load_site_file(path), path, folder / "state", said.append, confirm)
        bench.is_sound = await setup.add({"url": bench.device["url"], **given})
        await asyncio.sleep(65)

    bench.play(script)
    assert not bench.inverter.is_forced
    return bench, "\n".join(said), load_site_file(path).devices


@pytest.mark.parametrize("kind", INVERTERS)
def test_each_device_is_found_tested_both_ways_and_added(tmp_path, kind):
    bench, said, (device,) = set_up(tmp_path, kind)
    assert (device.profile, device.battery, device.flip) == (kind, "bess", ())
    assert device.accept_no_timer == (kind in ("sungrow-sh", "victron")) == ("stays forced" in said)
    assert said.count("That is right.") == 2
    is_tested = kind not in ("sungrow-sh", "victron", "solaredge")
    assert ("its timer has ended the command" in said) == is_tested
    assert "never been tried on real hardware" in said
    assert bench.trace["bess"].max() < 1.5


@pytest.mark.parametrize("kind", ["sma", "sungrow-sh"])
def test_nothing_is_written_to_the_device_without_a_yes(tmp_path, kind):
    bench, _, (device,) = set_up(tmp_path, kind, lambda question: question.startswith("Add it"))
    assert (bench.inverter.writes, device.accept_no_timer) == (0, False)


@pytest.mark.parametrize("sign", ["grid", "battery", "pv"])
def test_a_reversed_sign_is_found_and_put_right(tmp_path, sign):
    (own := tmp_path / "own.toml").write_text(OWN.replace(f'"={sign}"', f'"=-{sign}"'))
    bench, said, (device,) = set_up(tmp_path, "openems", profile=str(own))
    assert (bench.is_sound, device.flip, device.profile) == (True, (sign,), str(own))
    assert "That is right." in said


def test_a_command_of_the_wrong_sign_is_not_added(tmp_path):
    (own := tmp_path / "own.toml").write_text(OWN.replace("=power_w", "=-power_w"))
    bench, said, devices = set_up(tmp_path, "openems", profile=str(own))
    assert (bench.is_sound, devices) == (False, ())
    assert "The command has the wrong sign" in said


@pytest.mark.parametrize(
    ("before", "after", "problem"),
    [
        ("timer_seconds = 60", "timer_seconds = 20", "its timer is not armed, or is longer"),
        ("=power_w", "=10 * power_w", "Check the factor of the command"),
        ('"=battery"', '"=100 * battery"', "The power of battery is far beyond its size"),
        ("address = 302", "address = 303", "Its battery cannot be read"),
    ],
)
def test_a_profile_that_is_wrong_about_its_device_is_not_added(tmp_path, before, after, problem):
    (own := tmp_path / "own.toml").write_text(OWN.replace(before, after))
    bench, said, devices = set_up(tmp_path, "openems", profile=str(own))
    assert (bench.is_sound, devices) == (False, ())
    assert problem in said


def test_a_setting_that_the_release_leaves_changed_is_named(tmp_path):
    changed = 'based_on = "sungrow-sh"\n[battery]\ncommand = [{ order = 0xCC }, { mode = 2 }]\n'
    (own := tmp_path / "own.toml").write_text(f"{changed}release = [{{ order = 0xCC }}]")
    _, said, _ = set_up(tmp_path, "sungrow-sh", lambda _: False, profile=str(own))
    assert "does not put back mode" in said


def test_a_battery_that_takes_the_writes_and_does_nothing_is_not_added(tmp_path):
    bench, said, devices = set_up(tmp_path, "sma", before=lambda b: b.befall("stuck", "bess"))
    assert (bench.is_sound, devices) == (False, ())
    assert "it did not follow" in said


def test_a_setting_that_fights_the_bridge_is_named(tmp_path):
    def turn_on(bench):
        bench.inverter.dynamic_ess.value = 1

    assert "Dynamic ESS is on" in set_up(tmp_path, "victron", lambda _: False, turn_on)[1]


def test_the_balance_names_the_one_sign_that_makes_it_possible():
    site, signs = make_site(**HOME), ["grid", "pv", "battery"]
    assert check_balance(site, Powers(-3000, 0, 500, 0), ["grid"]).flips == ("grid",)
    assert check_balance(site, Powers(-3000, 0, 500, 0), signs).is_fault  # two would
    assert not check_balance(site, Powers(-3000, 4000, -500, 0), signs).is_fault
    assert "far beyond" in check_balance(site, Powers(3e6, 0, 0, 0), signs).text


@pytest.mark.parametrize(
    ("before", "after", "problem"),
    [
        ('"=power_w"', '"power_w"', 'start a formula with =, as in "=power_w"'),
        ("=power_w", "=watts", "a formula uses watts"),
        ("=power_w", "=power_w +", "this is no formula"),
        ("=power_w", "=open('x')", "a formula's functions are"),
        ("=power_w", "=power_w.real", "holds only numbers, names"),
        ('"=grid"', '"=grid_w"', "grid_w is worked out from itself"),
        ('"=grid"', '"=power_w"', "a reading uses power_w"),
        ("grid_w =", "grid_kw =", "readings.grid_kw: use one of grid_w"),
        ("{ setpoint = 0 }", "{ soc = 0 }", "soc, which can only be read"),
        ("{ setpoint = 0 }", "{ stop = 0 }", "stop, which is no point"),
        ("command =", "charge =", "all of charge, discharge and idle"),
        ("release = [{ setpoint = 0 }]", "", "battery.release: is required"),
        ("address = 302, ", "", "give one of address, model, entity and service"),
        (
            "address = 302",
            "adress = 302",
            "points.soc.adress: unknown setting; did you mean address",
        ),
        ('title = "Mine"', 'title = "Mine"\nbased_on = "own.toml"', "leads in a circle"),
        ('title = "Mine"', 'title = "Mine"\nbased_on = "nobody"', "there is no such profile"),
    ],
)
def test_a_faulty_profile_is_refused_with_its_cause(tmp_path, before, after, problem):
    (own := tmp_path / "own.toml").write_text(OWN.replace(before, after))
    with pytest.raises(InputError, match=re.escape(problem)):
        load_profile(str(own))


def test_the_manuals_profiles_load(tmp_path):
    examples = [code for code, _ in blocks(ROOT / "docs" / "profiles.md", "toml")]
    for code in examples:
        (own := tmp_path / "own.toml").write_text(code)
        assert load_profile(str(own)).battery
    assert len(examples) == 3


def test_a_pools_member_is_bridged_on_the_pools_topics(tmp_path):
    device = {"profile": "sma", "url": f"modbus://{LOOPBACK}:5020", "battery": "bess"}
    member = {key: HOME[key] for key in ("grid", "batteries")} | {"devices": [device]}
    pool = load_site_file(write_pool(tmp_path, {"north": member}, mqtt={"prefix": "pool"}))
    site = site_of(pool, "north")
    assert (site.name, site.mqtt.prefix, site.devices[0].profile) == ("north", "pool", "sma")
    with pytest.raises(InputError, match="give --member, as one of north"):
        site_of(pool, None)

"""Mapped devices, broker permissions and Home Assistant."""

import asyncio
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from adapters.clocks import WallClock
from adapters.mqtt.broker_link import BrokerLink
from adapters.mqtt.link import Incoming, LocalLink, Outgoing
from adapters.mqtt.mapping import read_number
from adapters.mqtt.plant import MqttPlant
from adapters.mqtt.settings import Mqtt
from adapters.mqtt.telemetry import TelemetryInbox
from plant_trader.service.modes import Choices
from plant_trader.service.warm_up import warm_up
from tests.rig import Rig, eventually
from tests.servers import Mosquitto
from tests.support import HEAT_NETWORK, make_site, trader_command, write_site
from trader.alarms import Alarms
from trader.site.readings import Setpoint

START = datetime(2025, 6, 2, 10, tzinfo=UTC)


class Mapped:
    def __init__(self, site=None, **assets):
        self.link, self.second = LocalLink(), 0
        self.inbox = TelemetryInbox(
            site or make_site(), Mqtt(assets=assets), self.link, self.now, timedelta(seconds=60)
        )

    def now(self):
        return START + timedelta(seconds=self.second)

    def at(self, second, retained=False, **values):
        self.second = second
        for topic, value in values.items():
            self.link.deliver(topic, Incoming(str(value).encode(), retained))
        return self.inbox.samples(self.inbox.problems())


def test_a_sum_of_topics_is_as_old_as_its_oldest_part():
    mapped = Mapped(grid={"power": {"topic": ["l1", "l2"], "unit": "kW"}})
    mapped.at(0, l1=1, l2=2)
    assert mapped.at(59, l1=5)["grid"].power_kw == 7
    assert mapped.at(61)["grid"] is None


def test_heat_meters_and_a_stores_charge_can_be_mapped():
    mapped = Mapped(
        make_site(**HEAT_NETWORK),
        heat={"heat": {"topic": "net", "unit": "MW"}},
        boiler={"heat": {"topic": "burner", "unit": "W"}},
        tank={"soc": {"topic": "level", "unit": "%"}},
    )
    samples = mapped.at(0, net=0.2, burner=50_000, level=40)
    assert (samples["heat"].heat_kw, samples["boiler"].heat_kw) == (200, 50)
    assert (samples["tank"].soc, samples["boiler"].power_kw) == (0.4, 0)


def test_a_message_that_is_out_of_order_is_ignored():
    mapped = Mapped()
    for second, power_kw in ((10, 1), (9, 2)):
        message = {"time": (START + timedelta(seconds=second)).isoformat(), "power_kw": power_kw}
        samples = mapped.at(11, **{"plant/test/grid/telemetry": json.dumps(message)})
    assert samples["grid"].power_kw == 1


@pytest.mark.parametrize(("topic", "written"), [("Settings", [30, 50, 0]), ("hub4", None)])
async def test_a_stored_setting_is_written_seldom_but_made_safe_at_once(topic, written):
    link, heard = LocalLink(), []
    link.subscribe(topic := f"W/gx/{topic}/power", lambda m: heard.append(json.loads(m.payload)))
    mapping = {"setpoint": {"topic": topic, "unit": "kW"}, "has_watchdog": True}
    clock = WallClock()
    plant = MqttPlant(make_site(), Mqtt(assets={"bess": mapping}), link, clock, Alarms(clock.now))
    powers_kw = [30.0, 31.0] * 30 + [50.0, 20.0] * 15 + [0.0]
    for number, kw in enumerate(powers_kw):
        now, why = START + timedelta(seconds=20 * number), "recourse" if kw else "safe: paused"
        await plant.command([Setpoint("bess", now, now + timedelta(minutes=1), kw, None, why)])
    await asyncio.sleep(0)
    assert heard == (written or powers_kw)


def test_an_empty_payload_is_null():
    assert read_number(b"", "value", if_null=0) == 0


def test_a_retained_charge_is_taken_until_it_must_have_changed():
    mapped = Mapped(
        bess={"power": {"topic": "p", "unit": "kW"}, "soc": {"topic": "s", "unit": "%"}}
    )
    assert mapped.at(0, retained=True, p=60, s=80)["bess"] is None
    trusted = [second for second in range(0, 1500, 10) if mapped.at(second, p=60)["bess"]]
    # 15% of 120 kWh last 1,080 s at 60 kW, and the last good sample holds for a minute more.
    assert trusted[0] == 0
    assert 1130 <= trusted[-1] <= 1140
    assert "charge" in mapped.inbox.problems()["bess"]


def test_a_device_that_is_declared_to_report_on_change_may_be_silent_at_any_power():
    def engine(**more):
        power = {"topic": "p", "unit": "kW"}
        mapped = Mapped(
            genset={"power": power, "on": {"topic": "on"}, **more},
            grid={"power": power | {"topic": "g"}},
        )
        mapped.at(0, p=40, on=1)
        for second in range(1, 300):
            samples = mapped.at(second, g=5)
            mapped.inbox.excuse_silences()
        return samples["genset"]

    assert engine() is None
    assert engine(on_change=True).power_kw == 40


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
async def test_a_bid_that_the_brokers_permissions_deny_is_not_booked_as_sent(tmp_path, protocol):
    warm_up(None)
    allowed = ("+/setpoint", "+/telemetry", "+/ack", "agent/#")
    (tmp_path / "acl").write_text("".join(f"topic plant/test/{topic}\n" for topic in allowed))
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}\n") as broker:
        rig = Rig(tmp_path, broker)
        rig.at(11, 50)
        settings = {"handover": {"via": "mqtt"}, "mqtt": {"url": broker.url, "protocol": protocol}}
        async with rig.plant(), rig.service(Choices("mqtt", real_bids=True), **settings):
            await eventually(lambda: "bid" in rig.alarms or rig.rows("bid_statuses"))
            assert not rig.rows("bid_statuses")
            assert "permissions" in rig.alarms["bid"]
            assert ("market/bid" in rig.alarms.get("permissions", "")) == (protocol == "5")


@pytest.fixture
def plugin():
    """Mosquitto's plain permissions accept every subscription, and only deliver nothing."""
    found = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    return found or pytest.skip("needs Mosquitto's dynamic security plugin")


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
async def test_a_refused_subscription_is_reported(tmp_path, plugin, protocol):
    rules = {"defaultACLAccess": {"publishClientSend": True, "subscribe": False}}
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    config = (
        f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {tmp_path}/rules.json\n"
    )
    with Mosquitto(tmp_path, config) as broker:
        link, told = BrokerLink(broker.url, Mqtt(protocol=protocol), "agent"), []
        link.on_refusal = told.append
        link.subscribe("a/b", told.append)
        async with link.running():
            assert await link.send(Outgoing("a/c", b"1", qos=1))
    (problem,) = told
    assert "refuses reading a/b" in problem


async def test_two_sites_of_one_name_under_other_prefixes_do_not_drop_each_other(rig):
    (rig.folder / "other").mkdir()
    other = Rig(rig.folder / "other", rig.broker)
    rig.hear("other/test/agent/state")
    async with rig.plant(), rig.service():
        await eventually(rig.is_trading)
        async with other.service(mqtt={"url": rig.broker.url, "prefix": "other"}):
            await eventually(lambda: rig.heard["other/test/agent/state"])
            count = len(rig.messages("bess/setpoint"))
            await eventually(lambda: len(rig.messages("bess/setpoint")) > count + 3)
    assert "broker" not in {event.key for event in rig.rows("events")}


async def test_home_assistant_gets_statistics_and_loses_a_removed_asset(rig):
    topic = "homeassistant/device/plant_trader_test_9f86d0/config"
    rig.hear(topic)
    mqtt = {"url": rig.broker.url, "home_assistant": True}
    async with rig.plant():
        async with rig.service(mqtt=mqtt):
            await eventually(lambda: rig.heard[topic])
        async with rig.service(mqtt=mqtt, engines=[]):
            await eventually(lambda: len(rig.heard[topic]) == 4, 10)
    first, _, removal, last = (json.loads(config)["components"] for config in rig.heard[topic])
    classes = {entity["name"]: entity.get("state_class") for entity in last.values()}
    assert (classes["Price"], classes["Cost today"]) == ("measurement", "total")
    (gone,) = first.keys() - last.keys()
    assert (first[gone]["name"], removal[gone]) == ("genset setpoint", {"platform": "sensor"})


async def test_plant_sim_offers_the_realistic_plant_over_mqtt(rig):
    (behaviour := rig.folder / "behaviour.toml").write_text(
        "[meters.load]\nabsent = true\n[machines.bess]\nlag_seconds = 3\n"
    )
    site = write_site(rig.folder / "plant.toml")
    options = "--broker", rig.broker.url, "--behaviour", behaviour, "--every", 1
    rig.hear("plant/test/bess/telemetry", "plant/test/load/telemetry", "plant/test/bess/ack")
    async with rig.plant(simulate=False):
        process = await asyncio.create_subprocess_exec(*trader_command("plant-sim", site, *options))
        try:
            await eventually(lambda: rig.messages("bess/telemetry"))
            now = datetime.now(UTC)
            times = {
                "issued_at": now.isoformat(),
                "valid_until": (now + timedelta(minutes=1)).isoformat(),
            }
            await rig.publish("plant/test/bess/setpoint", {"id": "a", "power_kw": 50, **times})
            await eventually(lambda: rig.messages("bess/telemetry")[-1]["power_kw"] > 30)
        finally:
            process.terminate()
            await process.wait()
    powers_kw = [message["power_kw"] for message in rig.messages("bess/telemetry")]
    assert [kw for kw in powers_kw if kw][:2] == pytest.approx([14.2, 24.3], abs=0.6)
    assert rig.messages("bess/ack") == [{"id": "a", "status": "accepted"}]
    assert not rig.messages("load/telemetry")

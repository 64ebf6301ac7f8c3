"""The connection, mapped controllers, and the simulated controller."""

import asyncio
import json
import subprocess
from datetime import timedelta

import aiomqtt
import pytest

from adapters.mqtt.broker_link import BrokerLink
from adapters.mqtt.embedded_broker import LOOPBACK
from adapters.mqtt.link import Outgoing
from adapters.mqtt.mapping import read_number
from adapters.mqtt.settings import Mqtt
from adapters.settings import Secret
from tests.rig import eventually
from tests.servers import Mosquitto, program
from tests.support import ROOT
from trader.errors import InputError
from trader.inputs.market_time import iso


def make_certificates(folder):
    def openssl(name, *more):
        command = [program("openssl", "openssl"), "req", "-x509", "-nodes", "-newkey", "ec"]
        command += ["-pkeyopt", "ec_paramgen_curve:P-256", "-subj", f"/CN={name}"]
        command += ["-keyout", f"{name}.key", "-out", f"{name}.crt", *more]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    openssl("ca", "-addext", "keyUsage=keyCertSign")
    for name in ("server", "client"):
        leaf = "-addext", "basicConstraints=CA:FALSE", "-addext", f"subjectAltName=IP:{LOOPBACK}"
        openssl(name, "-CA", "ca.crt", "-CAkey", "ca.key", *leaf)


@pytest.fixture
def secured(tmp_path):
    make_certificates(tmp_path)
    passwd = program("mosquitto_passwd", "mosquitto")
    subprocess.run([passwd, "-b", "-c", tmp_path / "passwords", "agent", "made-up"], check=True)
    files = {
        "cafile": "ca.crt",
        "certfile": "server.crt",
        "keyfile": "server.key",
        "password_file": "passwords",
    }
    config = "".join(f"{option} {tmp_path / name}\n" for option, name in files.items())
    with Mosquitto(tmp_path, config + "require_certificate true\n") as mosquitto:
        yield mosquitto


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize("lacking", [None, "password", "cert_file", "ca_file"])
async def test_tls_client_certificate_and_password(
    secured, tmp_path, monkeypatch, protocol, lacking
):
    monkeypatch.setenv("PASSWORD", "made-up")
    files = {"ca_file": "ca.crt", "cert_file": "client.crt", "key_file": "client.key"}
    settings = {name: tmp_path / file for name, file in files.items()} | {
        "password": Secret(env="PASSWORD")
    }
    settings.pop(lacking, None)
    url = secured.url.replace("mqtt", "mqtts")
    async with BrokerLink(
        url, Mqtt(protocol=protocol, username="agent", **settings), "a"
    ).running() as link:
        assert await link.send(Outgoing("a/b", b"1", qos=1)) == (lacking is None)
        assert (link.problem is None) == (lacking is None)


async def test_the_last_will_says_offline(rig):
    async with rig.plant(simulate=False):
        link = BrokerLink(rig.broker.url, Mqtt(), "agent", "plant/test/agent/status")
        async with link.running():
            await eventually(lambda: rig.heard["plant/test/agent/status"] == [b"online"])
            link._client._client.socket().shutdown(2)
            await eventually(
                lambda: rig.heard["plant/test/agent/status"] == [b"online", b"offline", b"online"]
            )


async def test_under_mqtt_5_the_broker_drops_what_has_expired_for_an_absent_controller(broker):
    def controller():
        return aiomqtt.Client(LOOPBACK, broker.port, identifier="plc", clean_session=False)

    async with controller() as client:
        await client.subscribe("setpoint", qos=1)
    async with BrokerLink(broker.url, Mqtt(protocol="5"), "agent").running() as link:
        await link.send(Outgoing("setpoint", b"stale", qos=1, expiry_s=1))
        await asyncio.sleep(2.5)
        await link.send(Outgoing("setpoint", b"fresh", qos=1, expiry_s=600))
    async with controller() as client:
        assert (await anext(aiter(client.messages))).payload == b"fresh"


async def test_the_simulated_controller_rejects_old_setpoints_and_reverts(rig):
    rig.hear("plant/test/bess/ack")

    def setpoint(age_s, power_kw, life_s=2):
        issued = rig.clock.now() - timedelta(seconds=age_s)
        times = {"issued_at": iso(issued), "valid_until": iso(issued + timedelta(seconds=life_s))}
        return rig.publish("plant/test/bess/setpoint", {"id": "x", "power_kw": power_kw, **times})

    async with rig.plant():
        await asyncio.gather(
            setpoint(10, 5), setpoint(0, 500), setpoint(5, 7, 600), setpoint(0, 10)
        )
        await eventually(lambda: len(rig.messages("bess/ack")) == 4)
        await eventually(lambda: rig.power_kw("bess") == 0)
    answers = [(ack["status"], ack["power_kw"]) for ack in rig.messages("bess/ack")]
    assert [status for status, _ in answers] == ["rejected", "limited", "rejected", "accepted"]
    assert answers[-1][1] == 10


@pytest.mark.parametrize(
    ("payload", "path", "number"),
    [
        (b"-12.5", "", -12.5),
        (b"ON", "", 1),
        (b'{"a":[0,{"b":"7"}]}', "a.1.b", 7),
        (b'{"v":false}', "v", 0),
    ],
)
def test_reading_a_mapped_value(payload, path, number):
    assert read_number(payload, path) == number


@pytest.mark.parametrize(
    "payload", [b"", b'{"v":null}', b'{"v":NaN}', b'{"w":1}', b"5", b'{"v":[1]}', b"\xff"]
)
def test_a_mapped_value_that_is_not_there(payload):
    with pytest.raises(ValueError, match=r"."):
        read_number(payload, "v")


async def test_the_victron_example_against_a_stand_in(rig):
    text = (ROOT / "examples" / "victron-venus.toml").read_text()
    text = text.replace("mqtt://venus.local:1883", rig.broker.url).replace(
        "seconds = 30", "seconds = 0.2"
    )
    text = text.replace('zone = "DE-LU"', "interval_minutes = 60")
    text += f'[http]\nlisten = "{rig.address}"\n[[feeds]]\nsource = "file"\npath = "feed.csv"\n'
    rig.write_feed(rig.frame[["time", "da_price_eur_mwh"]])
    (path := rig.folder / "victron.toml").write_text(text)
    override = "W/PORTAL/hub4/0/Overrides/Setpoint"
    rig.hear(override)
    # A load of 1 kW. Of 7 kW of PV, 4 kW are exported and 2 kW charge, less losses of 150 W.
    values = {"Ac/Consumption/L1": 1000, "Ac/Consumption/L2": 0, "Ac/Consumption/L3": 0}
    values |= {"Ac/Grid/L1": -1000, "Ac/Grid/L2": -1500, "Ac/Grid/L3": -1500}
    values |= {f"Ac/PvOnGrid/L{phase}": 1000 for phase in (1, 2, 3)}
    values |= {
        "Ac/PvOnOutput/L1": 1000,
        "Ac/PvOnOutput/L2": None,
        "Dc/Pv": 3000,
        "Dc/Battery": 1850,
    }
    values = {f"{name}/Power": value for name, value in values.items()} | {"Dc/Battery/Soc": 90}

    def dump(_):
        for name, value in values.items():
            rig.publish(f"N/PORTAL/system/0/{name}", {"value": value})
        rig.publish("N/PORTAL/system/0/Ac/PvOnOutput/L3/Power", b"")

    rig._observer.subscribe("R/PORTAL/keepalive", dump)
    async with rig.plant(simulate=False):
        with pytest.raises(InputError, match="has_watchdog"):
            async with rig.service(path=path):
                pass
        path.write_text(text.replace("has_watchdog = false", "has_watchdog = true"))
        async with rig.service(path=path):
            await eventually(lambda: rig.heard[override])
            seen = {name: s.power_kw for name, s in rig.agent.dispatcher.telemetry.items()}
        assert seen == pytest.approx({"load": 1, "pv": 7, "battery": -2, "grid": -4})
        # Discharging 8 kW on top of the surplus of 6 kW exports 14.
        assert json.loads(rig.heard[override][0]) == {"value": -14000}
        await eventually(lambda: json.loads(rig.heard[override][-1]) == {"value": None})

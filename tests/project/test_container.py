"""The compose file, and its services' commands run directly. No container engine is needed."""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from itertools import product
from urllib.error import URLError
from urllib.request import Request, urlopen

import aiomqtt
import pytest
import yaml

from adapters.mqtt.broker_link import BrokerLink
from adapters.mqtt.embedded_broker import LOOPBACK, free_port
from adapters.mqtt.link import Outgoing
from adapters.mqtt.settings import Mqtt
from adapters.settings import Secret
from tests.rig import eventually
from tests.servers import Mosquitto, program, wait_until
from tests.support import ROOT, trader_command

DOCKERFILE = (ROOT / "Dockerfile").read_text()


def services(**variables):
    command = [
        program("docker-compose", "docker-compose"),
        "--profile",
        "pool",
        "--profile",
        "bridge",
        "config",
    ]
    env = {"PATH": os.environ["PATH"], **variables}
    return yaml.safe_load(subprocess.check_output(command, cwd=ROOT, env=env))["services"]


def test_the_compose_file_is_valid_and_listens_on_localhost_only():
    found = services()
    pools = {"shard-1", "shard-2", "pool-sim", "postgres"}
    assert set(found) == {"passwords", "mosquitto", "agent", "plant-sim", "bridge", *pools}
    ports = [port for service in found.values() for port in service.get("ports", [])]
    assert [str(port).startswith("127.0.0.1:") for port in ports] == [True] * 6
    assert found["agent"]["environment"]["TRADER_REPLAY"] == "synthetic"
    assert services(TRADER_REPLAY="")["agent"]["environment"]["TRADER_REPLAY"] == ""


class Stack:
    """The containers' paths and addresses, moved into a folder and onto loopback."""

    def __init__(self, folder):
        self.folder, self.services, self.http_port = (
            folder,
            services(TRADER_SPEED="50000"),
            free_port(),
        )
        for client in ("broker", "agent", "plant", "operator", "postgres"):
            (folder / "secrets" / client).mkdir(parents=True)
        (folder / "data").mkdir()
        (folder / "mosquitto" / "data").mkdir(parents=True)
        deploy = shutil.copytree(ROOT / "deploy", folder / "etc" / "deploy")
        self.broker_port = 0
        config = self.moved((deploy / "mosquitto.conf").read_text())
        self.members_port = free_port()
        config = config.replace("1884 0.0.0.0", f"{self.members_port} {LOOPBACK}")
        self.broker = Mosquitto(folder, re.sub("listener 1883.*", "", config))
        self.broker_port = self.broker.port
        (deploy / "site.toml").write_text(self.moved((deploy / "site.toml").read_text()))
        without_feeds = (deploy / "pool" / "pool.toml").read_text().partition("[[feeds]]")[0]
        (deploy / "pool" / "pool.toml").write_text(self.moved(without_feeds))
        (folder / "secrets" / "operator" / "members").write_text("north:made-up\n")
        (folder / "secrets" / "operator" / "members").chmod(0o600)
        subprocess.run(list(map(self.moved, self.services["passwords"]["entrypoint"])), check=True)

    def moved(self, text):
        text = re.sub(
            r"(?<![\w/])/(etc/deploy|secrets|mosquitto/data|data)\b", rf"{self.folder}/\1", text
        )
        text = text.replace("mosquitto:1883", f"{LOOPBACK}:{self.broker_port}")
        return re.sub(r"[\d.]+:8480", f"{LOOPBACK}:{self.http_port}", text)

    def start(self, name, **changes):
        service = self.services[name]
        variables = dict(re.findall(r"(TRADER_\w+)=(\S+)", DOCKERFILE)) | service.get(
            "environment", {}
        )
        env = os.environ | {key: self.moved(value) for key, value in variables.items()} | changes
        command = trader_command(*map(self.moved, service["command"]))
        return subprocess.Popen(
            command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )

    def client(self, name):
        password = (self.folder / "secrets" / name / "password").read_text()
        return aiomqtt.Client(LOOPBACK, self.broker_port, username=name, password=password)

    def is_ready(self):
        try:
            with urlopen(f"http://{LOOPBACK}:{self.http_port}/readyz"):
                return True
        except URLError:
            return False


@pytest.fixture
def stack(tmp_path):
    program("mosquitto_passwd", "mosquitto")
    stack = Stack(tmp_path)
    with stack.broker:
        yield stack


def test_the_services_trade_together(stack):
    with ExitStack() as running:
        plant, agent = (running.enter_context(stack.start(name)) for name in ("plant-sim", "agent"))
        for process in (plant, agent):
            running.callback(process.kill)
        wait_until(stack.is_ready, "the agent is ready")
        health_check = json.loads(re.search(r'CMD (\["python".*\])', DOCKERFILE)[1])
        subprocess.run([trader_command()[0], *map(stack.moved, health_check[1:])], check=True)
        first_day = next(line for line in agent.stderr if "2025-01-01: realized" in line)
        for process in (agent, plant):
            process.terminate()
            assert process.wait() == 0
        assert "provisional" not in first_day
        assert "SYNTHETIC" in agent.stdout.read()
    assert (stack.folder / "data" / "ledger.db").exists()


async def test_the_bridge_reads_until_it_is_told_to_command_and_mends_a_kill(stack):
    site, address = stack.folder / "etc/deploy/site.toml", f"{LOOPBACK}:{free_port()}"
    device = (
        f'[[devices]]\nprofile = "sungrow-sh"\nurl = "modbus://{address}"\nbattery = "battery"\n'
    )
    site.write_text(f"{site.read_text()}\n{device}")
    inverter = trader_command("plant-sim", site, "--inverter", "sungrow-sh", "--listen", address)

    async def hear(kind, is_it):
        async with asyncio.timeout(60):
            async for message in agent.messages:
                if message.topic.value.endswith(kind) and is_it(json.loads(message.payload)):
                    return

    async def answer_to_a_setpoint(status):
        await hear("telemetry", bool)
        times = {"issued_at": str(datetime.now(UTC)), "valid_until": "2200-01-01T00:00:00Z"}
        await agent.publish(
            "plant/demo/battery/setpoint", json.dumps({"id": "1", "power_kw": -7, **times})
        )
        await hear("ack", lambda ack: ack["status"] == status)

    with ExitStack() as running:

        def start(process):
            running.callback(running.enter_context(process).kill)
            return process

        start(subprocess.Popen(inverter, stderr=subprocess.DEVNULL))  # noqa: ASYNC220
        unconfirmed = start(stack.start("bridge", TRADER_READ_ONLY="false"))
        assert unconfirmed.wait() == 2
        assert "add accept_no_timer = true" in unconfirmed.stderr.read()
        site.write_text(f"{site.read_text()}accept_no_timer = true\n")
        for status, changes in (("rejected", {}), ("accepted", {"TRADER_READ_ONLY": "false"})):
            async with stack.client("agent") as agent:
                await agent.subscribe(
                    [(f"plant/demo/battery/{k}", 0) for k in ("ack", "telemetry")]
                )
                bridge = start(stack.start("bridge", **changes))
                await answer_to_a_setpoint(status)
                if changes:
                    await hear("telemetry", lambda own: abs(own["power_kw"] + 7) < 0.1)
                bridge.kill()
                assert "never been tried on real hardware" in bridge.stderr.read()
        bridge = start(stack.start("bridge"))
        assert any("back under its own control" in line for line in bridge.stderr)
        bridge.terminate()
        assert bridge.wait() == 0


def test_two_shards_share_the_pool_and_one_takes_over_when_the_other_is_killed(stack, postgres):
    ledger, ports = postgres.new_database(), [free_port(), free_port()]
    token = {"Authorization": f"Bearer {(stack.folder / 'secrets/agent/token').read_text()}"}

    def ask(port, path):
        try:
            with urlopen(Request(f"http://{LOOPBACK}:{port}/{path}", headers=token)) as reply:
                return reply.read().decode()
        except (URLError, ConnectionError):
            return ""

    def is_commanded(port, name):
        now = json.loads(ask(port, f"members/{name}/api/v1/now") or "{}")
        return now.get("attached") and now["setpoints"]

    def leads(port):
        return 'trader_shard_leads{site="demo-pool"} 1.0' in ask(port, "metrics")

    with ExitStack() as running:
        shards = [
            stack.start(f"shard-{n}", TRADER_LEDGER=ledger, TRADER_LISTEN=f"{LOOPBACK}:{port}")
            for n, port in enumerate(ports, 1)
        ]
        for process in (*shards, stack.start("pool-sim")):
            running.callback(running.enter_context(process).kill)
        for port, name in product(ports, ("north", "east", "south", "west")):
            wait_until(partial(is_commanded, port, name), f"{name} is commanded")
        for port in ports:
            wait_until(
                lambda p=port: re.search(r"shard_members{.*} [123]", ask(p, "metrics")), "two"
            )
        assert "north" not in ask(ports[0], "metrics") + ask(ports[1], "metrics")
        (leader,) = (number for number, port in enumerate(ports) if leads(port))
        shards[leader].kill()
        port = ports[1 - leader]
        for name in ("north", "east", "south", "west"):
            wait_until(partial(is_commanded, port, name), f"{name} is commanded again")
        wait_until(partial(leads, port), "the other shard leads")


async def test_a_members_login_cannot_speak_for_another_member(stack):
    login = {"username": "north", "password": "made-up", "identifier": "trader-east-agent"}
    async with (
        stack.client("operator") as operator,
        aiomqtt.Client(LOOPBACK, stack.members_port, **login) as north,
        stack.client("agent") as agent,
        asyncio.timeout(20),
    ):
        await operator.subscribe("pool/#")
        for topic in ("east/grid/telemetry", "north/battery/setpoint", "demo-pool/market/trades"):
            await north.publish(f"pool/{topic}", "forbidden", qos=1)
        await north.publish("pool/north/grid/telemetry", "allowed", qos=1)
        assert (await anext(aiter(operator.messages))).payload == b"allowed"
        await north.subscribe("pool/#")
        for name in ("east", "north"):
            await agent.publish(f"pool/{name}/battery/setpoint", name, qos=1)
        assert (await anext(aiter(north.messages))).payload == b"north"


async def test_each_client_may_write_only_its_own_topics(stack):
    with pytest.raises(aiomqtt.MqttError):
        async with aiomqtt.Client(LOOPBACK, stack.broker_port):
            pass
    async with (
        stack.client("operator") as operator,
        stack.client("plant") as plant,
        stack.client("agent") as agent,
    ):
        await operator.subscribe("plant/demo/#")
        for client, kind in ((plant, "setpoint"), (operator, "setpoint"), (agent, "telemetry")):
            await client.publish(f"plant/demo/battery/{kind}", "forbidden", qos=1)
        await agent.publish("plant/demo/battery/setpoint", "allowed", qos=1)
        assert (await anext(aiter(operator.messages))).payload == b"allowed"


@pytest.mark.parametrize(
    ("writer", "topic", "reader"),
    [
        ("agent", "plant/demo/market/bid", "party"),
        ("agent", "plant/demo/market/bid", "agent"),
        ("party", "plant/demo/market/trades", "agent"),
        ("agent", "plant/demo/market/receipt", "party"),
        ("agent", "homeassistant/device/x/config", "operator"),
        ("operator", "homeassistant/status", "agent"),
    ],
)
async def test_bids_trades_and_discovery_pass_the_shipped_permissions(stack, writer, topic, reader):
    async with (
        stack.client(reader) as reading,
        stack.client(writer) as writing,
        asyncio.timeout(20),
    ):
        await reading.subscribe(topic)
        await writing.publish(topic, "passed", qos=1)
        assert (await anext(aiter(reading.messages))).payload == b"passed"


async def test_a_retained_bid_outlasts_a_kill_of_the_broker(stack):
    password = Secret(file=stack.folder / "secrets" / "agent" / "password")
    settings = Mqtt(protocol="5", username="agent", password=password)
    async with BrokerLink(stack.broker.url, settings, "agent").running() as link:
        assert await link.send(Outgoing("plant/demo/market/bid", b"made-up bid", 1, True))
    saved = stack.folder / "mosquitto" / "data" / "mosquitto.db"
    await eventually(lambda: saved.exists() and b"made-up bid" in saved.read_bytes(), 30)
    stack.broker.stop()
    stack.broker.start()
    async with stack.client("party") as party, asyncio.timeout(20):
        await party.subscribe("plant/demo/market/bid")
        assert (await anext(aiter(party.messages))).payload == b"made-up bid"


def test_only_its_owner_may_read_a_secret(stack):
    modes = {path.name: path.stat().st_mode & 0o777 for path in stack.folder.glob("secrets/*/*")}
    assert modes == dict.fromkeys(["password", "passwords", "token", "pgpass", "members"], 0o600)


def test_it_plans_where_no_folder_can_hold_compiled_code(tmp_path):
    # Root may write anywhere, so the only place left for the cache is one that cannot exist.
    (tmp_path / "file").touch()
    env = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    program = "from plant_trader.service.warm_up import warm_up; print(warm_up(None))"
    assert b"stochastic" in subprocess.check_output([sys.executable, "-c", program], env=env)

"""Real Mosquitto and PostgreSQL, started on free loopback ports."""

import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import pytest

from adapters.mqtt.embedded_broker import LOOPBACK, free_port

IS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0


def program(name, package):
    folders = [
        os.environ["PATH"],
        "/usr/sbin",
        *map(str, Path("/usr/lib/postgresql").glob("*/bin")),
    ]
    if path := shutil.which(name, path=os.pathsep.join(folders)):
        return path
    pytest.skip(f"needs {name}, from Debian's package {package}")


def wait_until(condition, what, timeout_s=90):
    give_up = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < give_up, f"never happened: {what}"
        time.sleep(0.02)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


class Mosquitto:
    def __init__(self, folder, config="allow_anonymous true\n"):
        self.port, self._process = free_port(), None
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        self._config = folder / "mosquitto.conf"
        # As root it would drop to a user that cannot read the test's folder.
        user = "user root\n" if IS_ROOT else ""
        self._config.write_text(
            f"{user}set_tcp_nodelay true\nlistener {self.port} {LOOPBACK}\n{config}"
        )

    def start(self):
        command = [program("mosquitto", "mosquitto"), "-c", self._config]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_until(lambda: is_listening(self.port), "Mosquitto starts", 20)
        return self

    __enter__ = start

    def stop(self, *_):
        self._process.kill()
        self._process.wait()

    __exit__ = stop


class Postgres:
    def __init__(self, folder):
        self.port, self._data = free_port(), folder / "data"
        self._user = "postgres" if IS_ROOT else None  # it refuses to run as root
        self._count = 0
        program("initdb", "postgresql")
        if IS_ROOT:
            shutil.chown(folder, "postgres")
        self._run(
            "initdb", "-D", self._data, "-U", "trader", "-A", "trust", "-E", "UTF8", "--no-sync"
        )

    def start(self):
        options = f"-p {self.port} -h {LOOPBACK} -k '' -c timezone=Asia/Tokyo"
        self._run(
            "pg_ctl", "-D", self._data, "-o", options, "-l", self._data / "log", "-w", "start"
        )

    def stop(self):
        self._run("pg_ctl", "-D", self._data, "-m", "immediate", "stop")

    def new_database(self):
        self._count += 1
        self._run("createdb", "-h", LOOPBACK, "-p", self.port, "-U", "trader", f"d{self._count}")
        return f"postgresql://trader@{LOOPBACK}:{self.port}/d{self._count}"

    def _run(self, name, *arguments):
        command = [program(name, "postgresql"), *map(str, arguments)]
        subprocess.run(command, user=self._user, cwd="/", check=True, stdout=subprocess.DEVNULL)

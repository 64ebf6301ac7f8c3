"""Times a change of load to the battery's corrected setpoint, during a long bid and after it.

The agent is a process of its own behind Mosquitto, and this script is the plant.
"""

import asyncio
import json
import shutil
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from adapters.mqtt.broker_link import BrokerLink
from adapters.mqtt.embedded_broker import LOOPBACK, free_port
from adapters.mqtt.link import Incoming, Outgoing
from adapters.mqtt.settings import Mqtt
from adapters.simulation.synthetic import synthetic_history
from plant_trader.inputs.site_file import load_site_file
from plant_trader.runs.demo import DEMO_SITE
from trader.inputs.market_time import DAY, iso

BID_SECONDS = 40
PAUSE_S = 0.1


def prepare(folder: Path) -> Path:
    """A site where it is now about noon, whose bid is due and too hard to finish in time."""
    zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"
    (path := folder / "site.toml").write_text(
        DEMO_SITE.read_text().replace("Europe/Berlin", zone)
        + '[market]\ngate_time = "15:00"\nresults_time = "16:00"\n'
        + "[bidding]\nlead_minutes = 600\nscenarios = 80\nexact_commitment = true\n"
        + f"[control]\nbid_deadline_seconds = {BID_SECONDS}\n"
        + '[[feeds]]\nsource = "file"\npath = "feed.csv"\n'
    )
    site = load_site_file(path).site
    history = synthetic_history(site, site.calendar.day_of(datetime.now(UTC)) - 90 * DAY, 91, 1)
    frame = pd.DataFrame(history.columns)
    frame["time"] = pd.date_range(history.start, periods=len(frame), freq="15min")
    frame.to_csv(folder / "feed.csv", index=False)
    return path


class Plant:
    def __init__(self, url: str) -> None:
        self.link = BrokerLink(url, Mqtt(), "plant")
        self.battery_kw, self.load_kw = 0.0, 40.0
        self.moved = asyncio.Event()
        self.link.subscribe("plant/demo/battery/setpoint", self.on_setpoint)

    def on_setpoint(self, message: Incoming) -> None:
        power_kw = json.loads(message.payload)["power_kw"]
        if abs(power_kw - self.battery_kw) > 5:
            self.moved.set()
        self.battery_kw = power_kw

    def report(self) -> None:
        samples = {
            "load": {"power_kw": self.load_kw},
            "pv": {"power_kw": 0},
            "battery": {"power_kw": self.battery_kw, "soc": 0.5},
            "engine": {"power_kw": 0, "on": False},
            "grid": {"power_kw": self.load_kw - self.battery_kw},
        }
        for name, sample in samples.items():
            payload = json.dumps({"time": iso(datetime.now(UTC)), **sample}).encode()
            self.link.send(Outgoing(f"plant/demo/{name}/telemetry", payload))

    async def latencies_ms(self, seconds: float) -> list[float]:
        latencies, end = [], time.monotonic() + seconds
        while time.monotonic() < end:
            # Always towards the middle of the battery's range, so that it has room to answer.
            self.load_kw += -20 if self.battery_kw > 0 else 20
            self.moved.clear()
            sent = time.perf_counter()
            async with asyncio.timeout(30):
                while not self.moved.is_set():  # a meter goes on reporting
                    self.report()
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self.moved.wait(), 1)
            latencies.append(1000 * (time.perf_counter() - sent))
            for _ in range(2):  # the meters show the answer before the load steps again
                self.report()
                await asyncio.sleep(PAUSE_S / 2)
        return latencies


async def measure(folder: Path, url: str) -> dict[str, list[float]]:
    plant = Plant(url)
    options = "--plant", "mqtt", "--broker", url, "--listen", f"{LOOPBACK}:{free_port()}"
    command = sys.executable, "-m", "plant_trader", "run", prepare(folder), *options
    async with plant.link.running():
        agent = await asyncio.create_subprocess_exec(
            *command, "--ledger", folder / "ledger.db", stderr=asyncio.subprocess.PIPE
        )
        try:
            while b"serving" not in await agent.stderr.readline():
                assert agent.returncode is None
            for _ in range(30):
                plant.report()
                await asyncio.sleep(0.1)
            during = await plant.latencies_ms(BID_SECONDS - 10)
            waiting = asyncio.create_task(agent.stderr.readuntil(b"killed at its deadline"))
            await plant.latencies_ms(25)
            assert waiting.done(), "the bid ended early, so it was not being solved throughout"
            return {"during a bid": during, "with no bid": await plant.latencies_ms(30)}
        finally:
            agent.terminate()
            await agent.communicate()


async def main() -> None:
    mosquitto = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")
    if not mosquitto:
        sys.exit("needs Mosquitto")
    with TemporaryDirectory() as name:
        port, config = free_port(), Path(name, "mosquitto.conf")
        settings = f"listener {port} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\n"
        await asyncio.to_thread(config.write_text, settings + "log_dest none\n")
        broker = await asyncio.create_subprocess_exec(mosquitto, "-c", config)
        try:
            results = await measure(Path(name), f"mqtt://{LOOPBACK}:{port}")
        finally:
            broker.terminate()
            await broker.wait()
    for label, values in results.items():
        p50, p99 = np.percentile(values, [50, 99])
        print(
            f"{label}: {len(values)} steps, in ms p50 {p50:.1f}, p99 {p99:.1f}, "
            f"most {max(values):.1f}"
        )
    during, after = (np.percentile(values, 99) for values in results.values())
    print(f"p99 during a bid against without: {during / after:.2f}x")


if __name__ == "__main__":
    asyncio.run(main())

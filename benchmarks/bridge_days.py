"""A day of each profile through its simulated device, the bridge, Mosquitto and the agent.

Name profiles to run only those. With HOME_ASSISTANT_PYTHON, that route uses the real program.
"""

import logging
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from adapters.devices.settings import shipped_profiles
from adapters.mqtt.broker_link import BrokerLink
from adapters.mqtt.settings import Mqtt
from tests.devices.day import bench_for, missed_share
from tests.devices.home_assistant import REAL
from tests.servers import Mosquitto

# Each falls while the battery charges or discharges.
FAULTS_S = 7.25 * 3600 + 200, 13.25 * 3600 + 200, 19.25 * 3600 + 200


def day(kind: str) -> str:
    logging.disable()
    with TemporaryDirectory() as name, Mosquitto(folder := Path(name)) as broker:
        bench = bench_for(folder, kind)
        bench.patience_s = max(bench.patience_s, 0.001)
        bench._link = lambda _, *rest: BrokerLink(broker.url, *rest)
        bench._bridges_link = lambda: BrokerLink(broker.url, Mqtt(), "bridge")
        share = missed_share(bench, 96, FAULTS_S)
    alarms = Counter(key.partition(":")[0] for key in bench.raised())
    most = max(getattr(bench.inverter, "stored_writes", {}).values(), default=bench.stored_writes())
    label = kind + " (a stand-in)" * (kind == "home-assistant" and not REAL)
    cells = label, f"{share:.2%}", bench.stored_writes(), most, dict(alarms), bench.standing_alarms
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    print("| Profile | Missed | Stored writes | To one register | Alarms | Left standing |")
    print("|---" * 6 + "|")
    with ProcessPoolExecutor(3) as pool:  # each waits for the broker much of the time
        for line in pool.map(day, sys.argv[1:] or shipped_profiles()):
            print(line, flush=True)


if __name__ == "__main__":
    main()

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
from adapters.mqtt.link import Incoming, Outgoing
from adapters.mqtt.settings import Mqtt
from tests.devices.day import bench_for, missed_share
from tests.devices.home_assistant import REAL
from tests.servers import Mosquitto

# Each falls while the battery charges or discharges.
FAULTS_S = 7.25 * 3600 + 200, 13.25 * 3600 + 200, 19.25 * 3600 + 200


class Traffic:
    """Counts the messages that are with the broker, so that virtual time waits for them."""

    def __init__(self, url: str) -> None:
        self._url, self._links, self._in_flight = url, {}, Counter()

    def patience_s(self) -> float:
        is_connecting = not all(link.tried.is_set() for link in self._links.values())
        awaited = (
            self._in_flight[own] or own._sending for own in self._links.values() if own._client
        )
        return 0.2 if is_connecting or any(awaited) else 0.0

    def link(self, _: str, settings: Mqtt, name: str, *rest: object) -> BrokerLink:
        link = self._links[name] = BrokerLink(self._url, settings, name, *rest)
        send, deliver = link.send, link.deliver

        def sending(message: Outgoing) -> object:
            listening = (own for own in self._links.values() if own._client and link._client)
            self._in_flight.update(own for own in listening if message.topic in own.handlers)
            return send(message)

        def delivering(topic: str, message: Incoming) -> None:
            self._in_flight[link] = max(self._in_flight[link] - 1, 0)
            deliver(topic, message)

        link.send, link.deliver = sending, delivering
        return link


def day(kind: str) -> str:
    logging.disable()
    with TemporaryDirectory() as name, Mosquitto(folder := Path(name)) as broker:
        bench = bench_for(folder, kind)
        traffic, own_s = Traffic(broker.url), bench.patience_s()
        bench.patience_s = lambda: max(own_s, traffic.patience_s())
        bench._link, bench._bridges_link = traffic.link, lambda: traffic.link("", Mqtt(), "bridge")
        share = missed_share(bench, 96, FAULTS_S)
    alarms = Counter(key.partition(":")[0] for key in bench.raised())
    most = max(getattr(bench.inverter, "stored_writes", {}).values(), default=bench.stored_writes())
    label = kind + " (a stand-in)" * (kind == "home-assistant" and not REAL)
    cells = label, f"{share:.2%}", bench.stored_writes(), most, dict(alarms), bench.standing_alarms
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    print("| Profile | Missed | Stored writes | To one register | Alarms | Left standing |")
    print("|---" * 6 + "|")
    with ProcessPoolExecutor(2) as pool:
        for line in pool.map(day, sys.argv[1:] or shipped_profiles()):
            print(line, flush=True)


if __name__ == "__main__":
    main()

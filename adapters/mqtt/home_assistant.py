"""Announces the agent's state and its pause switch to Home Assistant."""

import json
import re
from hashlib import sha256
from typing import Any

from adapters.mqtt.contract import Topics
from adapters.mqtt.link import Incoming, Link, Outgoing
from trader.site import Site
from trader.site.names import HEAT


class Announcer:
    def __init__(self, site: Site, topics: Topics, discovery_prefix: str, link: Link) -> None:
        self._link, self._config = link, discovery(site, topics)
        self._topic = f"{discovery_prefix}/device/{identifier(site.name)}/config"
        link.on_connect.append(self._announce)
        link.subscribe(f"{discovery_prefix}/status", self._on_status)
        link.subscribe(self._topic, self._on_config)

    def _announce(self, **changes: object) -> None:
        self._link.send(Outgoing(self._topic, json.dumps(self._config | changes).encode(), 1, True))

    def _on_status(self, message: Incoming) -> None:
        if message.payload == b"online":
            self._announce()

    def _on_config(self, message: Incoming) -> None:
        """Home Assistant drops an entity only when it is announced with nothing but a platform."""
        if not message.retained:
            return
        components = self._config["components"]
        try:
            earlier = json.loads(message.payload)["components"].items()
            gone = {key: {"platform": c["platform"]} for key, c in earlier if key not in components}
        except (ValueError, LookupError, TypeError, AttributeError):
            return
        if gone:
            self._announce(components=components | gone)
            self._announce()


def identifier(name: str) -> str:
    """Home Assistant allows fewer characters than a name may hold, so a digest tells them apart."""
    return (
        f"plant_trader_{re.sub('[^a-zA-Z0-9]', '_', name)}_{sha256(name.encode()).hexdigest()[:6]}"
    )


def discovery(site: Site, topics: Topics) -> dict[str, Any]:
    components: dict[str, dict[str, object]] = {}

    def add(platform: str, name: str, template: str, **more: object) -> None:
        key = identifier(f"{site.name} {name}")
        components[key] = {
            "platform": platform,
            "unique_id": key,
            "name": name,
            "state_topic": topics.of("agent", "state"),
            "value_template": f"{{{{ {template} }}}}",
            **more,
        }

    def on_off(condition: str) -> str:
        return f"'ON' if {condition} else 'OFF'"

    power = {"unit_of_measurement": "kW", "device_class": "power", "state_class": "measurement"}
    add("switch", "Paused", on_off("value_json.paused"), command_topic=topics.of("agent", "pause"))
    add("binary_sensor", "Alarm", on_off("value_json.alarms"), device_class="problem")
    add("sensor", "Mode", "value_json.mode")
    add("sensor", "Position", "value_json.position_kw", **power)
    price = {"unit_of_measurement": f"{site.currency}/MWh", "state_class": "measurement"}
    add("sensor", "Price", "value_json.da_price_eur_mwh", **price)
    cost = {
        "unit_of_measurement": site.currency,
        "device_class": "monetary",
        "state_class": "total",
    }
    cost["last_reset_value_template"] = "{{ value_json.day_start }}"
    add("sensor", "Cost today", "value_json.realized_today_eur", **cost)
    add("binary_sensor", "Cost is provisional", on_off("value_json.provisional_intervals_today"))
    for name in site.controlled_names:
        add("sensor", f"{name} setpoint", f"value_json.setpoints_kw.get('{name}')", **power)
    if site.heat:
        for name in (HEAT, *site.heat_names):
            label = "Heat delivered" if name == HEAT else f"{name} heat"
            add("sensor", label, f"value_json.heat_kw.get('{name}')", **power)
    for store in site.heat_stores:
        template = f"(100 * value_json.soc['{store.name}']) | round(1)"
        add(
            "sensor",
            f"{store.name} charge",
            template,
            unit_of_measurement="%",
            state_class="measurement",
        )
    return {
        "device": {
            "identifiers": [identifier(site.name)],
            "name": site.name,
            "model": "plant-trader",
        },
        "origin": {"name": "plant-trader"},
        "availability_topic": topics.of("agent", "status"),
        "components": components,
    }

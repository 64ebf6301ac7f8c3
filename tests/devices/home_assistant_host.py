"""Starts the real Home Assistant on loopback. Its own Python runs this, with a folder and a port.

It prints a token once it is ready. The plain `hass` command would bind every interface.
"""

import asyncio
import sys
from datetime import timedelta

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.auth.models import TOKEN_TYPE_LONG_LIVED_ACCESS_TOKEN
from homeassistant.setup import async_setup_component

CONFIG = {
    "input_number": {
        "setpoint": {"min": -5, "max": 5, "step": 0.01, "initial": 0, "unit_of_measurement": "kW"}
    },
    "input_select": {"mode": {"options": ["Own control", "Forced"]}},
}


async def main(folder, port):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    config = CONFIG | {"http": {"server_host": ["127.0.0.1"], "server_port": port}}
    for name in ("homeassistant", "http", "websocket_api", *CONFIG):
        assert await async_setup_component(hass, name, config), name

    async def report(call):
        for entity, (state, unit) in call.data.items():
            hass.states.async_set(entity, state, {"unit_of_measurement": unit})

    async def force(call):
        hass.states.async_set("sensor.forced", repr(call.data["power"]))

    hass.services.async_register("plant", "report", report)
    hass.services.async_register("plant", "force", force)
    user = await hass.auth.async_create_user("bridge", group_ids=["system-admin"])
    lasting = await hass.auth.async_create_refresh_token(
        user,
        client_name="bridge",
        token_type=TOKEN_TYPE_LONG_LIVED_ACCESS_TOKEN,
        access_token_expiration=timedelta(days=1),
    )
    await hass.async_start()
    sys.stdout.write(hass.auth.async_create_access_token(lasting) + "\n")
    sys.stdout.flush()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], int(sys.argv[2])))

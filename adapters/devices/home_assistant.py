"""Reads and writes a profile's points as entities of Home Assistant, over its websocket."""

import asyncio
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any

import aiohttp
from yarl import URL

from adapters.devices.formula import Value, is_known
from adapters.devices.profile import Profile
from adapters.devices.transport import TIMEOUT_S, RefusedError, UnreachableError

_IN_WATTS = {"mW": 1e-3, "W": 1.0, "kW": 1e3, "MW": 1e6, "Wh": 1.0, "kWh": 1e3, "MWh": 1e6}
_SWITCHED = ("switch", "input_boolean")
_HEARTBEAT_S = 10.0
_FAILURES = aiohttp.ClientError, OSError, TimeoutError, ValueError, LookupError, TypeError


@dataclass
class _Entity:
    state: str
    attributes: dict[str, Any]
    changed_s: float

    @property
    def factor(self) -> float:
        return _IN_WATTS.get(self.attributes.get("unit_of_measurement", ""), 1.0)


class HomeAssistant:
    def __init__(self, url: str, token: str, profile: Profile) -> None:
        self._url, self._token, self._points = URL(url) / "api/websocket", token, profile.points
        self._entities: dict[str, _Entity] = {}
        self._answers: dict[int, asyncio.Future[Any]] = {}
        self._session: aiohttp.ClientSession | None = None
        self._listening: asyncio.Task[None] | None = None
        self.problems: dict[str, str] = {}

    async def open(self, names: Collection[str]) -> None:
        await self.close()
        self._session, self._numbers = aiohttp.ClientSession(), count(1)
        self._entities, self._has_states = {}, asyncio.Event()
        wanted = sorted({entity for name in names if (entity := self._points[name].entity)})
        try:
            async with asyncio.timeout(2 * TIMEOUT_S):
                self._socket = await self._session.ws_connect(self._url, heartbeat=_HEARTBEAT_S)
                await self._socket.receive_json()
                await self._socket.send_json({"type": "auth", "access_token": self._token})
                if (await self._socket.receive_json())["type"] != "auth_ok":
                    raise UnreachableError("Home Assistant refuses the token; make a new one")
                self._listening = asyncio.create_task(self._listen())
                await self._ask({"type": "subscribe_entities", "entity_ids": wanted})
                await self._has_states.wait()
        except (*_FAILURES, RefusedError) as error:
            problem = str(error) or "no reply"
            raise UnreachableError(f"no connection ({problem}); check its address") from None

    async def close(self) -> None:
        if self._listening:
            self._listening.cancel()
            await asyncio.gather(self._listening, return_exceptions=True)
        if self._session:
            await self._session.close()
        self._session = self._listening = None

    async def read(self, names: Collection[str]) -> dict[str, Value]:
        self._check_open()
        return {name: self._value(name) for name in names}

    async def write(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            point = self._points[name]
            domain, service, data = (
                (*point.service.split("."), _whole(value))
                if point.service
                else self._call_for(name, value)
            )
            call = {"domain": domain, "service": service, "service_data": data}
            try:
                await self._ask({"type": "call_service", **call})
            except RefusedError as error:
                raise RefusedError(f"it refuses {domain}.{service} for {name} ({error})") from None

    def holds(self, name: str, value: Any, present: Value) -> bool:  # noqa: ANN401
        _, service, data = self._call_for(name, value)
        if service == "set_value":
            wanted = data["value"] * self._entity(name).factor * self._points[name].factor
            return not isinstance(present, str) and math.isclose(wanted, present, abs_tol=1e-6)
        return bool(present == data.get("option", float(service == "turn_on")))

    def _check_open(self) -> None:
        if not self._listening or self._listening.done():
            raise UnreachableError("the connection was lost")

    async def _ask(self, message: Mapping[str, object]) -> None:
        self._check_open()
        number = next(self._numbers)
        answer = self._answers[number] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(2 * TIMEOUT_S):
                await self._socket.send_json({"id": number, **message})
                result = await answer
        except _FAILURES:
            raise UnreachableError("no reply") from None
        finally:
            del self._answers[number]
        if not result.get("success"):
            raise RefusedError(result.get("error", {}).get("message", "no reason was given"))

    async def _listen(self) -> None:
        with suppress(*_FAILURES):
            async for frame in self._socket:
                message = frame.json()
                if message["type"] == "event":
                    self._take(message["event"])
                elif (answer := self._answers.get(message["id"])) and not answer.done():
                    answer.set_result(message)

    def _take(self, event: Mapping[str, Any]) -> None:
        """Whole states come first, and then only what is added, changed or removed."""
        now_s = asyncio.get_running_loop().time()
        for name, whole in event.get("a", {}).items():
            self._entities[name] = _Entity(whole["s"], whole.get("a", {}), now_s)
        for name, change in event.get("c", {}).items():
            entity, added = self._entities[name], change.get("+", {})
            entity.state, entity.changed_s = added.get("s", entity.state), now_s
            entity.attributes |= added.get("a", {})
        for name in event.get("r", ()):
            self._entities.pop(name, None)
        self._has_states.set()

    def _entity(self, name: str) -> _Entity:
        """A call to an entity that is missing would be reported as a success."""
        entity_id = self._points[name].entity or ""
        if not (entity := self._entities.get(entity_id)):
            raise RefusedError(f"there is no entity {entity_id}; name yours as entities.{name}")
        if entity.state == "unavailable":
            raise RefusedError(f"{entity_id} is unavailable")
        return entity

    def _value(self, name: str) -> Value:
        point = self._points[name]
        try:
            entity = self._entity(name)
            age_s = asyncio.get_running_loop().time() - entity.changed_s
            if entity.state == "unknown":
                raise RefusedError(f"{point.entity} is unknown")
            if age_s > (point.max_age_seconds or math.inf):
                raise RefusedError(f"{point.entity} has stopped changing")
        except RefusedError as error:
            self.problems[name] = str(error)
            return math.nan
        self.problems.pop(name, None)
        if "options" in entity.attributes:
            return entity.state
        try:
            return float(entity.state) * entity.factor * point.factor
        except ValueError:
            return {"on": 1.0, "off": 0.0}.get(entity.state, entity.state)

    def _call_for(self, name: str, value: Value) -> tuple[str, str, dict[str, Any]]:
        point, entity = self._points[name], self._entity(name)
        domain, data = (point.entity or "").partition(".")[0], {"entity_id": point.entity}
        if domain in _SWITCHED:
            return domain, "turn_off" if value in (0, "off") else "turn_on", data
        if domain in ("select", "input_select"):
            return domain, "select_option", data | {"option": str(value)}
        if domain not in ("number", "input_number") or isinstance(value, str):
            raise RefusedError(f"{point.entity} cannot be set to {value}")
        low, high = entity.attributes.get("min", -math.inf), entity.attributes.get("max", math.inf)
        step = entity.attributes.get("step") or 1.0
        wanted = round(value / point.factor / entity.factor / step) * step
        if (number := round(min(max(wanted, low), high), 6)) * value <= 0 < abs(wanted):
            raise RefusedError(f"{point.entity} takes only {low:g} to {high:g}, and not {wanted:g}")
        return domain, "set_value", data | {"value": number}


def _whole(data: Mapping[str, Any]) -> dict[str, Any]:
    """Many services take only whole numbers."""
    return {
        key: int(value)
        if isinstance(value, float) and is_known(value) and value.is_integer()
        else value
        for key, value in data.items()
    }

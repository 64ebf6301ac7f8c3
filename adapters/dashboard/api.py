"""The dashboard's page, and version 1 of its JSON API."""

import asyncio
import json
import math
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import partial
from typing import Annotated, TypeVar

from aiohttp import web
from pydantic import AwareDatetime, BaseModel, Field, ValidationError
from sqlalchemy.exc import DBAPIError

from adapters.clocks import WallClock
from adapters.dashboard.live import known_ahead, present_state
from adapters.dashboard.open_orders import open_orders
from adapters.dashboard.pages import POLICY, dashboard_page, static_files
from adapters.dashboard.view import LedgerView
from adapters.handover.messages import HandSettlement, settle_by_hand
from adapters.mqtt.contract import Message, first_problem
from adapters.status import switch_pause
from adapters.web.access import Access
from trader.agent import Agent
from trader.errors import InputError
from trader.site.outages import Outage

Result = TypeVar("Result")
Body = TypeVar("Body", bound=BaseModel)
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_MONEY_KEEPS_S = 30.0
_OWN_ORIGIN_ONLY = "script-src 'self'; connect-src 'self'; frame-ancestors 'none'"
_HEADERS = {
    "Content-Security-Policy": f"{POLICY}; {_OWN_ORIGIN_ONLY}",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class _Override(Message):
    asset: Annotated[str, Field(max_length=64)]
    power_kw: float
    minutes: Annotated[float, Field(ge=0, le=1440)]


class _Withdrawal(Message):
    asset: Annotated[str, Field(max_length=64)]
    start: AwareDatetime | None = None
    end: AwareDatetime | None = None
    available_kw: float | None = None
    direction: Annotated[str, Field(max_length=16)] | None = None


class _Confirmation(Message):
    alarm: Annotated[str, Field(max_length=500)]


@dataclass
class Dashboard:
    view: LedgerView
    access: Access
    agent: Agent | None = None
    mode: str = ""
    feeds: Mapping[str, datetime | None] = field(default_factory=dict)

    # One thread for all browsers, so that however many there are, control keeps its share.
    reader: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1))
    forward: Handler | None = None  # to the shard that runs its agent

    def __post_init__(self) -> None:
        self._money: tuple[float, asyncio.Future[str]] | None = None

    def add_to(self, application: web.Application) -> None:
        async def itself(_: web.Request) -> Dashboard:
            return self

        add_routes(application, "", itself, has_agents=self.agent is not None)

    def _read(self, work: Callable[[], Result]) -> asyncio.Future[Result]:
        return asyncio.get_running_loop().run_in_executor(self.reader, work)

    async def _json(self, work: Callable[[], object]) -> web.Response:
        return web.json_response(text=await self._read(lambda: json.dumps(work(), allow_nan=False)))

    async def _run(self, _: web.Request) -> web.Response:
        own = {"attached": self.agent is not None, "takes_actions": bool(self.access.token)}
        return await self._json(lambda: self.view.run() | own)

    async def _now(self, _: web.Request) -> web.Response:
        if self.agent:
            state = present_state(self.agent, self.mode, self.feeds)
            return web.json_response(state | {"run": self.view.run_id})
        return await self._json(partial(self.view.last_state, WallClock().now()))

    async def _events(self, _: web.Request) -> web.Response:
        return await self._json(self.view.events)

    async def _costs(self, _: web.Request) -> web.Response:
        loop = asyncio.get_running_loop()
        if not self._money or (
            self._money[1].done() and (loop.time() > self._money[0] or self._money[1].exception())
        ):
            self._money = (
                math.inf,
                self._read(lambda: json.dumps(self.view.money(), allow_nan=False)),
            )
        pending = self._money[1]
        try:
            return web.json_response(text=await asyncio.shield(pending))
        finally:
            self._money = min(self._money[0], loop.time() + _MONEY_KEEPS_S), self._money[1]

    async def _day(self, request: web.Request) -> web.Response:
        try:
            day = date.fromisoformat(request.match_info["day"])
        except ValueError:
            day = date.min
        if not 1980 <= day.year <= 2200:
            raise InputError("that is no day; write it like 2025-06-02")
        ahead = known_ahead(self.agent) if self.agent else None
        return await self._json(lambda: self.view.days(day, ahead)[0])

    async def _csv(self, _: web.Request) -> web.Response:
        return web.Response(text=await self._read(self.view.intervals_csv), content_type="text/csv")

    async def _switch(self, _: web.Request, paused: bool) -> web.Response:
        assert self.agent
        return web.json_response(await switch_pause(self.agent, paused))

    async def _pause_breaks(self, _: web.Request) -> web.Response:
        assert self.agent
        return web.json_response({"breaks": self.agent.broken_by_a_pause()})

    async def _open_orders(self, _: web.Request) -> web.Response:
        assert self.agent
        return web.json_response(open_orders(self.agent))

    async def _settle(self, request: web.Request) -> web.Response:
        assert self.agent
        word = await _body(request, HandSettlement, "settlement")
        return web.json_response({"stored": await settle_by_hand(self.agent, word)})

    async def _confirm(self, request: web.Request) -> web.Response:
        assert self.agent
        word = await _body(request, _Confirmation, "confirmation")
        return web.json_response({"stored": await self.agent.vouch(word.alarm)})

    async def _override(self, request: web.Request) -> web.Response:
        assert self.agent
        wish = await _body(request, _Override, "override")
        stored = await self.agent.override(
            wish.asset, wish.power_kw, timedelta(minutes=wish.minutes)
        )
        return web.json_response({"stored": stored})

    async def _announce_outage(self, request: web.Request) -> web.Response:
        assert self.agent
        outage = await _body(request, Outage, "outage")
        return web.json_response({"stored": await self.agent.announce_outage(outage)})

    async def _withdraw_outages(self, request: web.Request) -> web.Response:
        assert self.agent
        wish = await _body(request, _Withdrawal, "withdrawal")
        stored = await self.agent.withdraw_outages(**dict(wish))
        return web.json_response({"stored": stored})


Find = Callable[[web.Request], Awaitable[Dashboard]]
Method = Callable[[Dashboard, web.Request], Awaitable[web.StreamResponse]]
_READS: dict[str, Method] = {
    "run": Dashboard._run,
    "now": Dashboard._now,
    "events": Dashboard._events,
    "money": Dashboard._costs,
    "days/{day}": Dashboard._day,
    "intervals.csv": Dashboard._csv,
}
_READS_OF_AN_AGENT: dict[str, Method] = {
    "orders": Dashboard._open_orders,
    "pause": Dashboard._pause_breaks,
}
_ACTIONS: dict[str, Method] = {
    "pause": partial(Dashboard._switch, paused=True),
    "resume": partial(Dashboard._switch, paused=False),
    "override": Dashboard._override,
    "orders/settle": Dashboard._settle,
    "confirm": Dashboard._confirm,
    "outages": Dashboard._announce_outage,
    "outages/withdraw": Dashboard._withdraw_outages,
}


def add_routes(application: web.Application, prefix: str, find: Find, has_agents: bool) -> None:
    """The page and the API under a prefix. `find` gives the dashboard that a request is for."""
    routes = [web.get(f"{prefix}/", _page), web.get(f"{prefix}/static/{{name}}", _static)]
    groups = (web.get, _READS), (web.get, _READS_OF_AN_AGENT), (web.post, _ACTIONS)
    for route, methods in groups if has_agents else groups[:1]:
        for path, method in methods.items():
            handler = partial(serve, find, method, methods is not _READS)
            routes.append(route(f"{prefix}/api/v1/{path}", handler))
    application.add_routes(routes)


async def serve(
    find: Find, method: Method, needs_agent: bool, request: web.Request
) -> web.StreamResponse:
    response: web.StreamResponse
    try:
        dashboard = await find(request)
        access = dashboard.access
        (access.allow_action if request.method == "POST" else access.allow_reading)(request)
        if dashboard.forward:
            response = await dashboard.forward(request)
        elif needs_agent and not dashboard.agent:
            raise web.HTTPConflict(text="no agent is running for this site at the moment")
        elif needs_agent and request.query.get("mode", dashboard.mode) != dashboard.mode:
            raise web.HTTPConflict(text=f"the agent now runs in the mode {dashboard.mode}")
        else:
            response = await method(dashboard, request)
    except web.HTTPError as error:
        response = web.json_response({"error": error.text}, status=error.status)
        response.headers.update({k: v for k, v in error.headers.items() if k == "Location"})
    except InputError as error:
        response = web.json_response({"error": str(error)}, status=422)
    except DBAPIError:
        response = web.json_response({"error": "the ledger cannot be read"}, status=503)
    response.headers.update(_HEADERS)
    return response


async def _page(_: web.Request) -> web.Response:
    return web.Response(text=dashboard_page(), content_type="text/html", headers=_HEADERS)


async def _static(request: web.Request) -> web.FileResponse:
    if not (path := static_files().get(request.match_info["name"])):
        raise web.HTTPNotFound
    return web.FileResponse(path, headers=_HEADERS)


async def _body(request: web.Request, model: type[Body], what: str) -> Body:
    try:
        return model.model_validate_json(await request.read())
    except ValidationError as error:
        raise InputError(f"the {what} is malformed ({first_problem(error)})") from None
